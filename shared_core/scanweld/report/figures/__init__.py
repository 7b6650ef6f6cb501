"""The pictures of the reports, drawn with matplotlib. Start with `drawing`."""
