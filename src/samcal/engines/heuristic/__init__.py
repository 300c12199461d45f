"""Kernels that guess: a small tree, the places where a theory may fail, and a point in many.

The *room* of a suspect is how many rules may hold at a run that clears it (see `suspects`). Its
values stand here, apart from the kernels, so that reading them does not load Numba.
"""

NO_RULE, ONE_RULE, ANY_RULES = 0, 1, 2
