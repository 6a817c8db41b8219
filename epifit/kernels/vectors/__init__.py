"""A numba type for 16 numbers at once, and its arithmetic."""
