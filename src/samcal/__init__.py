"""Find the decision tree inside a black box in few runs, and prove it."""
