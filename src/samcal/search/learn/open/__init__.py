"""The search with no depth, and what it does once its answer stands."""
