"""The search of `why`: one minimal cause between a good point and a bad one. It needs no Numba."""
