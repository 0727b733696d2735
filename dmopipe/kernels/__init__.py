"""What numba kernels are built from: compiling and caching, vectors of 16 floats, and interpolation."""
