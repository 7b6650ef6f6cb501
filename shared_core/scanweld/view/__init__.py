"""What shows a survey to the eye: slices, and pictures from above. Start with `slices`, then `rasters`."""
