"""Growing a tree from answers, by bisection."""
