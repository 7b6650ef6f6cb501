"""From trajectory files to one `Trajectory` on the clouds' clock and grid, and back. Start with `files`."""
