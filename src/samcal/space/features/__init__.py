"""This package has a black box's inputs, the tests on them, and the regions they mark out."""
