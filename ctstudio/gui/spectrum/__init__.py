"""Step 2: the beam and the detector's response."""
