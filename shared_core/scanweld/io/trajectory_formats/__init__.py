"""One module per trajectory format. Each reads a `Recording`, and some write it back corrected."""
