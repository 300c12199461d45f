"""The parts of a change: the hunks of a file, the entries of a list, the versions of a package."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

# The name of a change, then the name of one of its parts, then of a part of that, and so on.
PartPath: TypeAlias = tuple[str, ...]


class Parts(NamedTuple):
    """What a change, or a part of one, is made of. Making all the parts makes the whole."""

    names: tuple[str, ...] = ()
    # For each part, the identifiers in its text. They only hint at what to run next.
    words: tuple[frozenset[str], ...] = ()
    # Whether the parts are steps, as versions are: a step is never made without those before it.
    ordered: bool = False
    note: str = ""  # for the user, if parts that were asked for cannot be had
    # Whether the first part is the empty block that holds the others, and so comes with any.
    framed: bool = False
    # For each part, the records that it is a key of, by their full names. A record is tried
    # whole first, as its keys may run only together. Like the words, this only chooses runs.
    records: tuple[tuple[str, ...], ...] = ()
    # Whether they are the hunks of a source file in a tree, of which a patch holds none in part.
    are_hunks: bool = False
    # For the files of a step between two commits, the good and the bad value of each as a feature.
    values: tuple[tuple[str | None, str | None], ...] = ()
