"""Two folders or two git revisions, and the changes between them.

`listing` reads a folder as a tree of entries, and `git` does so for commits. `changes` compares two
trees, `pair` mixes them, and `patches` writes a mixture as a diff. `side` and `revisions` offer all
that to the rest of samcal.
"""
