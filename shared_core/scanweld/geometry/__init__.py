"""Rigid motions, neighbour search, voxels, local shape and robust losses. Start with `rigid`."""
