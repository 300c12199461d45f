"""Compare files by key: a reader for each format, and one comparison for them all.

A reader (`*_keys`) gives a tree of `entries`. `comparing` finds the changes between two such trees,
asking `matching` which members belong together, and `layout` the text around them. `locks` joins
the places of a package, and `npm_trees` keeps npm's lock file valid.
"""
