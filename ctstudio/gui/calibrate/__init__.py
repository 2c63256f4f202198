"""Measuring the scanner, and keeping that as a profile."""
