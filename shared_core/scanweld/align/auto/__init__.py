"""The default rigid method: coarse, then fine, then the weak directions. Start with `registration`."""
