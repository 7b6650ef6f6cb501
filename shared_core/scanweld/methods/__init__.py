"""From a method's name to its code, in `align`, `adjust` or `papers`. Start with `rigid`."""
