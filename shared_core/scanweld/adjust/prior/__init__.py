"""What is known of a trajectory's error before any match. Start with `drift`."""
