"""One module per trajectory format. Start with `recording`, which each of them reads into."""
