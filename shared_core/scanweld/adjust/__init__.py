"""A correction over time: DMPs, ties, surface matches, the solver, and applying the result."""
