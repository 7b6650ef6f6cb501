"""LAS and LAZ, handled as bytes so that nothing but the coordinates changes. Start with `layout`."""
