"""Features, tests, constraints and trees: plain values, no I/O."""
