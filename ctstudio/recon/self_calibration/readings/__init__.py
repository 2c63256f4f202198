"""Mending the readings, which needs no image: the detector's faults, the tube's output and the axis."""
