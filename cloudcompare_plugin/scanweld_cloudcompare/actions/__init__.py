"""What the menu's entries do. Start with `align`."""
