"""Distances between clouds or passes, measured apart from any solver. Start with `comparison`."""
