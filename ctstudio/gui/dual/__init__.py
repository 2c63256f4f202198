"""Two energies: the pair of scans, the tissue classes, and what a result holds."""
