"""Paths, encodings, and outputs that appear whole or not at all. Start with `outputs`."""
