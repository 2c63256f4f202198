"""Projections as scanners and other programs store them. Each module surveys one kind, and reads no frame yet."""
