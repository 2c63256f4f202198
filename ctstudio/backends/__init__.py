"""Projectors and solver kernels. Each back end is one folder, and `registry` lists them."""
