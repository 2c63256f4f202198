"""Frozen descriptions of scans and volumes, checked when they are made."""
