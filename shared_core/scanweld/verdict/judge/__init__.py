"""Measure a correction on raw points, apart from the solver, and find where it did harm. Start with `judgement`."""
