"""The *room* of a suspect: how many rules may hold at a run that clears it.

These stand apart from the kernels, so that reading them does not load Numba.
"""

NO_RULE, ONE_RULE, ANY_RULES = 0, 1, 2
