"""Compare files by key: a reader for each format, and one comparison for them all.

A reader (`*_keys`) gives a tree of `entries`. `comparing` walks two such trees, asking `matching`
which members belong together and `layout` what stands between them. `documents` adds what holds
for whole files: `locks` joins the places of a package, `npm_trees` keeps npm's lock file valid, and
`manifests` finds versions.
"""
