"""The exact engine: a recurrence over cubes, on compiled kernels.

Read `engine` first, and then `grid` and `cubes`, which define the terms and the storage. `table` is
the upward pass, which `sweep` speeds up in a large table. `rivals` drives the `downward` pass, and
`climb` turns its result into a point. `endgame` finishes the proofs in which nearly every cube
stays alive.
"""
