"""Set up the scanners' calibration, which the joint method then estimates. Start with `telling`, then `initial`."""
