"""The growing of a tree from facts, one bisection at a time."""
