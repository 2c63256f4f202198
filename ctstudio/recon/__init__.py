"""Analytic and statistical reconstruction. `methods` lists what users can choose."""
