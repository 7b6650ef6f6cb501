"""One cloud of any format, read or written as a whole. Start with `whole`."""
