"""Scatter by Monte Carlo photon transport. `scatter_field` is the way in."""
