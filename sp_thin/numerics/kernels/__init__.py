"""The only numba code: serial kernels that release the GIL."""
