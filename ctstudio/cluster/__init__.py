"""Reconstructing on the workers of a Dask cluster. Dask is optional, and is imported only on connecting."""
