"""Surveyed points as observations, with a test for blunders. Start with `adjustment`."""
