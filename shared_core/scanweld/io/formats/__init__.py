"""The cloud formats that are read whole, each with `read` and `write`. Start with `contents`."""
