"""This package describes a black box's inputs, and functions from those inputs to labels.

Nothing in it does I/O. Start with `features.py`, which teaches the terms that the rest uses.

- `features.py`, `reals.py`, `values.py`, `stand_ins.py` and `versions.py` have the inputs.
- `regions.py` and `row_sets.py` have sets of points, and `constraints/` says which are allowed.
- `theories.py` has trees and rule lists. `named.py`, `tree.py` and `tables.py` give them to users.
- `explanation.py` reads the causes of each label from a theory, by `cover.py` and `ordering.py`.
- `wording.py` puts names, values and tests into words.
"""
