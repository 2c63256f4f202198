"""Tools for writing fast Numba kernels: threads and short vectors."""
