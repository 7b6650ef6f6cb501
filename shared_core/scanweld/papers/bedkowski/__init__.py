"""Będkowski et al.: ICP with a regular grid for the neighbour search. Start with `icp`."""
