"""Find the changes between a good and a bad file, and write the files that lie between.

`pair` is what the rest of samcal sees. It has `formats` choose how to compare the texts: `keys`
compares JSON, TOML, YAML, INI, XML and lock files, and `text` all else. Both ask `packages` for the
version that a change sets. `diffs` writes a mixture as a patch.
"""

from samcal.sides.files.diffs import unified_diff
from samcal.sides.files.formats import FORMATS
from samcal.sides.files.pair import FilePair, pair_of, read_pair

__all__ = ["FORMATS", "FilePair", "pair_of", "read_pair", "unified_diff"]
