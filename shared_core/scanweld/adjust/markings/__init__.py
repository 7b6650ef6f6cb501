"""Road markings as ties between passes. Start with `adjustment`."""
