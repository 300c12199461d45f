"""A program as a black box."""
