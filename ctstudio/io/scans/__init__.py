"""Projections as scanners and other programs store them: a module for each format, and the reading that all share."""
