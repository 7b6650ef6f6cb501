"""Whole jobs from files to files, which the command line and both plugins call. Start with `adjust`."""
