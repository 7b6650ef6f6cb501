"""Scanweld's own versioned files: corrections, DMPs and ties. Start with `corrections`."""
