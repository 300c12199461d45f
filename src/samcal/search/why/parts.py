"""What a black box can tell `why` about the inside of its changes, as plain values.

A change has parts: the hunks of a file, the entries of a list, the versions of a package. Two trees
of source code may also have a history.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

# The name of a change, then the name of one of its parts, then of a part of that, and so on.
PartPath: TypeAlias = tuple[str, ...]
WORKING_TREE = "working tree"  # stands where a commit's id would, for the uncommitted edits
_STEP_SEPARATOR = ".."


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


class Commits(NamedTuple):
    """The history between two revisions."""

    good: str
    bad: str
    # Each commit that the bad end has and the good one lacks, after its parents.
    parents: Mapping[str, tuple[str, ...]]
    merge_bases: tuple[str, ...] = ()  # if the good end is no ancestor of the bad one


class Code(NamedTuple):
    """What is known of two trees of source code, beyond their changes.

    Two folders have nothing to add. For two revisions, the files are named as changes are.
    """

    commits: Commits | None = None
    uncommitted: tuple[str, ...] = ()  # the files in which the bad end differs from HEAD
    untracked: tuple[str, ...] = ()
    scripts: tuple[str, ...] = ()  # the files that the command names
    has_ignored_files: bool = False


class Step(NamedTuple):
    """From a revision that passes to a later one that fails; mostly a commit and its parent.

    Its name can begin a path, and its files are then its parts.
    """

    base: str
    top: str

    @property
    def name(self) -> str:
        return f"{self.base}{_STEP_SEPARATOR}{self.top}"

    @classmethod
    def named(cls, name: str) -> Step | None:
        base, separator, top = name.partition(_STEP_SEPARATOR)
        return cls(base, top) if separator else None
