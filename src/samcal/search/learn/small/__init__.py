"""Fitting, checking and proving over a dozen yes-or-no tests, in plain NumPy.

With so few tests, an array can hold a number for every cube, and whole-array operations are about
as quick as the compiled kernels. So a small problem never waits for Numba to load or to compile.

    lattice.py   numbers the points and cubes, and moves values between them
    fitting.py   finds a smallest tree that fits
    proof.py     finds what other trees within a depth could still say, and asks about it
    hunter.py    aims checks by the same prior as the general hunter
"""
