"""Rigid motions, neighbour search, voxels and local shape. Knows no files."""
