"""The tools in QGIS's window: sections, and picking. Start with `tools`."""
