"""The strategy for when no depth is given, so that the size of the answer is left open."""
