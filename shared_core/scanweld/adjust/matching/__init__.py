"""Surface matches as observations: find pairs of patches, and weigh them. Start with `search`, then `weighting`."""
