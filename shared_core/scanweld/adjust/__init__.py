"""A correction over time for a mobile survey. Start with `adjustment`, which calls the folders here in turn."""
