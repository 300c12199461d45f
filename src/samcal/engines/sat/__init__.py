"""The method of the paper: a CNF of the trees, model counters and SAT."""
