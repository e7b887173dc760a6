"""Moments of a process with a memory, from the exact Laplace transforms of its kernels."""
