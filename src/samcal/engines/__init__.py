"""The engines, which keep the trees that fit the answers and pick what to ask next.

`protocol` says what a search needs of an engine. `exact` has the default engine, and `sat` the
method of the paper and the check of a proof. `heuristic` has kernels that guess and prove nothing.
`jit` says how kernels are compiled.
"""
