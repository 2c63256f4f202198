"""Projections as scanners and other programs store them. A module surveys each kind, and reads no frame yet."""
