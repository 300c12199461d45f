"""This package reads constraints, and checks, finds and draws the points that they allow.

`domain.py` is the way in. `parser.py` and `comparisons.py` turn a constraint's text into a formula
of `formulas.py`. Then `clauses.py` checks points, `solver.py` finds them and `draws.py` draws them.
"""
