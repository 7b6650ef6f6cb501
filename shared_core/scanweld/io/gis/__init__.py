"""Layers for a GIS: vectors and rasters. Start with `geojson`."""
