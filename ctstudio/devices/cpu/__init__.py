"""The processor that every machine has, through Numba."""
