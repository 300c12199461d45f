"""Two folders or two git revisions, the changes between them, and scratch copies of mixtures.

`listing` and `git` read each end as a tree of `entries`. `changes` compares two trees, `pair` mixes
them, `patches` writes a mixture as a diff, and `scratch` puts one on disk by means of `writing`.
"""
