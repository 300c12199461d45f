"""The exact engine: a recurrence over cubes, on compiled kernels.

Read `engine` first, and then `cubes`, which defines the terms and the storage. `table` drives the
upward pass (`upward`, or `sweep` and `folded` in a large table). `rivals` drives the downward pass
(`downward` and `contradiction`). `grid` and `climb` turn its result into a point. `endgame` and
`scan` finish the proofs in which nearly every cube stays alive.
"""
