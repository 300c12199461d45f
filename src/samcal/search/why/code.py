"""What is known of two ends that are trees of source code, beyond their changes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

WORKING_TREE = "working tree"  # stands where a commit's id would, for the uncommitted edits
_STEP_SEPARATOR = ".."


class Commits(NamedTuple):
    """The history between two revisions."""

    good: str
    bad: str
    # Each commit that the bad end has and the good one lacks, after its parents.
    parents: Mapping[str, tuple[str, ...]]
    merge_bases: tuple[str, ...] = ()  # if the good end is no ancestor of the bad one


class Code(NamedTuple):
    """Two folders have nothing to add. For two revisions, the files are named as changes are."""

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
