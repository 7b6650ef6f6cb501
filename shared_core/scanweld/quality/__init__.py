"""Differences between clouds and passes, figures, and the report."""
