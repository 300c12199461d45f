"""The inputs of a black box, the tests on them, and the regions that tests mark out."""
