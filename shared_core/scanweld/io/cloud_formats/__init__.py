"""The cloud formats that are read whole. Each module has `read` and `write`."""
