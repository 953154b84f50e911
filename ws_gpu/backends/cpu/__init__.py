"""The tuned back end for host memory: numba kernels and SciPy's FFT."""
