"""The CUDA back end: our own kernels, compiled and launched through CuPy."""
