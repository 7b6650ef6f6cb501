"""What several methods look for in a cloud: the ground, poles and vegetation. Start with `ground`."""
