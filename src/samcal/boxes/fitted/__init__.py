"""A fitted model as a black box."""
