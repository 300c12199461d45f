"""Kernels that guess: a small tree where the exact engine is too costly, and where it may fail."""
