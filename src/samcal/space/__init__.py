"""This package describes a black box's inputs, and functions from those inputs to labels.

Nothing in it does I/O. Start with `features/space.py`, which teaches the terms that the rest uses.

- `features/` has the inputs, the tests on them, and the regions that tests mark out.
- `constraints/` says which points are allowed, and finds and draws such points.
- `trees/` and `rule_lists/` have the two forms in which a function is written down.
"""
