"""Find the changes between a good and a bad file, and write the files that lie between.

A mixture is spliced from the two texts and never written anew from parsed values, so whatever is
not changed stays as it was spelt. The modules, in the order in which a file goes through them:

- `saved` turns bytes into text, and `formats` chooses how to compare it.
- `keys` compares JSON, TOML, YAML, INI, XML and lock files. `text` compares all else.
- Both use `aligning` to pair things up, `value_lists` to find the entries of a value, and
  `packages` to find versions. Both build a `splice`, from which mixtures are written.
- `pair` is what the rest of samcal sees, and `diffs` writes a mixture as a patch.
"""

from samcal.sides.files.diffs import unified_diff
from samcal.sides.files.formats import FORMATS
from samcal.sides.files.pair import FileChange, FilePair, Where, pair_of, read_pair
from samcal.sides.files.splice import FilePackage

__all__ = [
    "FORMATS",
    "FileChange",
    "FilePackage",
    "FilePair",
    "Where",
    "pair_of",
    "read_pair",
    "unified_diff",
]
