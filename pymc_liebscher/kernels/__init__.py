"""Numba kernels, imported on first use."""
