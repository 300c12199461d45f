"""Use a fitted model as a black box, with its features read from its data where that is given."""
