"""Sparse least squares over knots and global unknowns. Start with `unknowns`, then `observations`."""
