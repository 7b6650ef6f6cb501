"""The parts that all rigid methods share. Start with `loop`."""
