"""The first pass: a stream of points becomes planar patches. Start with `reduction`."""
