"""Clouds and trajectories that belong together, streamed by the block. Start with `opening`."""
