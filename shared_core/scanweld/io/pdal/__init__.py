"""PDAL pipelines, as inputs and as results. Start with `pipelines`."""
