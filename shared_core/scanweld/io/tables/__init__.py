"""Delimited text, and the control table and matrix that are written in it. Start with `reading`."""
