"""This package has decision trees: their nodes, and the public `Tree` that is made of them."""
