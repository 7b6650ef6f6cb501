"""The default method of `adjust`. Start with `method`, whose first function is the whole of it."""
