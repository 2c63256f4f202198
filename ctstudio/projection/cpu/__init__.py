"""The Numba back end. docs/projectors.md describes its model and its error bounds."""
