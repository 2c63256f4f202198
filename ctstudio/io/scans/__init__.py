"""Projections as scanners and other programs store them: a survey of each kind, and the reading that all share."""
