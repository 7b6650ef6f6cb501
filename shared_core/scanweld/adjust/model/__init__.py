"""What an adjustment is about: the correction, its route, its passes and the outcome. Start with `corrections`."""
