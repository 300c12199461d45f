"""This package has decision trees, in two forms.

Searches hold the numbered form of `nodes.py`. Users see the named form of `branches.py`, wrapped in
the `Tree` of `tree.py`. `translation.py` converts between the two.
"""
