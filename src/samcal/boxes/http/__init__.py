"""A web service as a black box."""
