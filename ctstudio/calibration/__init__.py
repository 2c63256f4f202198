"""Measuring a scanner from its own scans: the beam, the geometry, the detector and the scatter."""
