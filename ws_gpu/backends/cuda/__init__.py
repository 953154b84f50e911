"""The back end for NVIDIA GPUs: CUDA kernels and cuFFT, through CuPy."""
