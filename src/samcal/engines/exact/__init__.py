"""The exact engine: a recurrence over cubes, on compiled kernels."""
