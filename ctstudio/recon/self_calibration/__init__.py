"""Estimating what the description of a scan leaves out or gets wrong, from the scan itself."""
