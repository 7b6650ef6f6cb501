"""One rigid motion between two clouds: one ICP loop, and one module per paper."""
