"""Reference systems: grids, units and time bases. Start with `frame` and `clock`."""
