"""Step 1: the projections and their geometry."""
