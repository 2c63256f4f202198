"""Measuring a scanner's beam from a scan of a known object."""
