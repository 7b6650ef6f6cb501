"""Measured motions between two moments, and the windows that they are measured in. Start with `tie`."""
