"""Numba kernels. `sweep` calls the stages in the other files, a block of pixels at a time."""
