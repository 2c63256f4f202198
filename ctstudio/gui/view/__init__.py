"""Step 6: slices, 3-D, regions and profiles."""
