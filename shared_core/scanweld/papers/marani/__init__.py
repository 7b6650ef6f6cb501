"""Marani et al.: ICP without what only one of two scans can see. Start with `deletion_mask`."""
