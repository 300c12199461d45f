"""What every workspace offers, and what it is told about the user's files."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from samcal.workspaces.entries import Contents

Say: TypeAlias = Callable[[str], None]  # tells the user something


@dataclass(frozen=True, kw_only=True)
class Place:
    """The user's file or folder, in whose stead a program is to see mixtures."""

    path: str  # absolute, and without symbolic links
    root: str  # the folder to which a mixture's paths are relative: this one, or the file's
    placeholder: str  # by which a command can ask for the mixture's path, as "dir" for {dir}
    copy_name: str  # what a copy is called, since some programs go by a name or its ending
    # The paths of the user's own files. Anything else there has been built or installed.
    sources: Collection[str] = ()
    other_files: Sequence[str] = ()  # absolute paths that no run may overwrite either
    skipped: Collection[str] = ()  # absolute paths inside it that do not belong to it
    # For a repository: the folder below the root in which the program runs, "" at the top; and
    # the folder with its HEAD and index, followed by any other that git writes to.
    subfolder: str | None = None
    git_folders: Sequence[str] = ()
    # Lists the files that may have been built from the bad side before the search.
    built: Callable[[], Iterable[str]] = tuple

    @property
    def is_a_file(self) -> bool:
        return self.path != self.root

    @property
    def clears_folders(self) -> bool:
        """Tell whether a folder that a mixture lacks goes with all that is in it, as a plug-in's.

        Git leaves such a folder if it has ignored files.
        """
        return not self.git_folders


class Files(NamedTuple):
    """How a mixture departs from the place. All other paths are as the user has them."""

    contents: Contents
    git_files: Contents  # in the first of the git folders, so that a commit is checked out


@dataclass(frozen=True)
class Layout:
    """How a program gets at a mixture that has been laid out."""

    placeholders: Mapping[str, str] = field(default_factory=dict)  # as in {"file": "/tmp/x/a.ini"}
    variables: Mapping[str, str | None] = field(default_factory=dict)  # None unsets one
    flags: Sequence[str] | None = None  # the arguments that come first in {flags}
    folder: str | None = None  # where the program runs, if not in the current folder
    # What to write in the program's output for each path that differs between runs, as "{dir}".
    scratch_paths: Mapping[str, str] = field(default_factory=dict)
    enter: Callable[[], None] | None = None  # what a new process must call to see the mixture
    relocated: Callable[[str], str] | None = None  # makes a text name a copy, and not the original
    is_reused: bool = False  # whether it may hold what an earlier run has built

    def joined(self, other: Layout) -> Layout:
        """Return how a program gets at this mixture and at another side's."""
        return Layout(
            {**self.placeholders, **other.placeholders},
            {**self.variables, **other.variables},
            self.flags if other.flags is None else other.flags,
            other.folder or self.folder,
            {**self.scratch_paths, **other.scratch_paths},
            other.enter or self.enter,
            other.relocated or self.relocated,
            other.is_reused or self.is_reused,
        )

    def applied_to(
        self, argv: Sequence[str], variables: Mapping[str, str | None]
    ) -> tuple[list[str], dict[str, str | None]]:
        """Return the arguments of a run, and its changes to the variables that it inherits."""
        changes = {**self.variables, **variables}
        if self.relocated is None:
            return list(argv), changes
        for name, value in {**os.environ, **changes}.items():
            changes[name] = value and self.relocated(value)
        return list(map(self.relocated, argv)), changes


class Workspace(ABC):
    """`lay_out` is called only between `open` and `close`."""

    def __init__(self, place: Place) -> None:
        self.place = place

    @abstractmethod
    def open(self, say: Say) -> None:
        """Get ready for the first run, and say where the mixtures will be."""

    @abstractmethod
    def lay_out(self, files: Files, fresh: bool) -> AbstractContextManager[Layout]:
        """Put a mixture there for one run. Unless it is to be `fresh`, builds are incremental."""

    @abstractmethod
    def close(self) -> None:
        """Undo `open`. This is called however the runs end, even if `open` failed half way."""
