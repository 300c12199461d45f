"""Workspaces, which put the files of a mixture where a program finds them.

A *place* is the user's file or folder for which mixtures stand in. A side says what `Files` a
mixture has there, a workspace lays them out for one run, and the `Layout` says how the program gets
at them.

| kind | the program sees the mixture | files |
| --- | --- | --- |
| overlay | at the user's own path, in a mount namespace of its own | `views`, `namespace` |
| copy | in a scratch folder | `views`, `copies` |
| in place | in the user's own files, which are put back | `in_place`, `originals` |

All of them read and write by means of `entries`. Every start of samcal imports this file, so it
imports those late.
"""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from samcal.errors import UsageError
from samcal.space.wording import printable

if TYPE_CHECKING:
    from samcal.workspaces.entries import Contents

Say: TypeAlias = Callable[[str], None]  # tells the user something

# Python would keep bytecode there by its path, where no workspace could tell that it is stale.
_BYTECODE_ELSEWHERE = "PYTHONPYCACHEPREFIX"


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
    """Lays out mixtures for one place. A cluster's worker never opens or closes one."""

    def __init__(self, place: Place, say: Say) -> None:
        self.place = place
        self.say = say

    def open(self) -> None:  # noqa: B027
        """Begin to guard the user's files, if runs can reach them."""

    @abstractmethod
    def lay_out(self, files: Files, fresh: bool) -> AbstractContextManager[Layout]:
        """Put a mixture there for one run. Unless it is to be `fresh`, builds are incremental."""

    def close(self) -> None:  # noqa: B027
        """Tidy up. This is called however the runs end, even if `open` failed half way."""


class Use(NamedTuple):
    """What the user has said about how mixtures are to be reached."""

    in_place: bool = False
    argv: Sequence[str] = ()  # of the command; none if a person makes the runs

    def asks_for_path(self, place: Place) -> bool:
        """Tell whether a mixture is handed over by its path, which anybody must be able to open."""
        placeholder = re.compile(rf"(?<!\$)\{{{place.placeholder}\}}")
        return not self.argv or any(map(placeholder.search, self.argv))


class Workspaces:
    """The workspaces of one search, by the keys of their sides. A worker makes its own."""

    def __init__(self, use: Use) -> None:
        self.use = use
        self._name = os.urandom(8)
        self._by_key: dict[str, Workspace] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_a_worker, (self.use, self._name)

    @contextlib.contextmanager
    def opened(self, places: Mapping[str, Place], say: Say) -> Iterator[None]:
        from samcal.workspaces.entries import as_file_error

        unasked = [place for place in places.values() if not self.use.asks_for_path(place)]
        if len(unasked) > 1:
            raise UsageError("beside a folder or a revision, the command needs {file}")
        with contextlib.ExitStack() as stack:
            stack.callback(self._by_key.clear)
            for key, place in places.items():
                with as_file_error(f"no mixture of {place.path} can be laid out"):
                    self._by_key[key] = _workspace_for(place, self.use, say)
                stack.callback(self._by_key[key].close)
                self._by_key[key].open()
            yield

    @contextlib.contextmanager
    def lay_out(
        self, key: str, place_of: Callable[[], Place | None], files: Files, fresh: bool, clean: bool
    ) -> Iterator[Layout]:
        """Lay out a side's files for one run, and if `clean` without those built before."""
        with self._lock:
            if key not in self._by_key:
                place = place_of()
                assert place
                self._by_key[key] = _workspace_for(place, self.use, say=lambda line: None)
            workspace = self._by_key[key]
            if clean and not self.use.in_place:
                files = files._replace(
                    contents=dict.fromkeys(workspace.place.built()) | files.contents
                )
        with workspace.lay_out(files, fresh) as layout:
            yield Layout(variables={_BYTECODE_ELSEWHERE: None}).joined(layout)


@functools.lru_cache(maxsize=2)  # A worker is not told when a search ends.
def _on_a_worker(use: Use, _name: bytes) -> Workspaces:
    return Workspaces(use)


def _workspace_for(place: Place, use: Use, say: Say) -> Workspace:
    """Return a workspace in which the command sees mixtures, or say why there can be none."""
    from samcal.workspaces.copies import Copies, CopyOfFile
    from samcal.workspaces.in_place import InPlace
    from samcal.workspaces.views import MountedFile, NoOverlayError, Overlay

    if use.in_place:
        return InPlace(place, say)
    if use.asks_for_path(place):
        return CopyOfFile(place, say) if place.is_a_file else Copies(place, say)
    why_not = "this system has no overlays"
    kinds = (Overlay, MountedFile) if place.is_a_file else (Overlay,)
    for kind in kinds if sys.platform == "linux" else ():
        try:
            workspace = kind(place, say)
        except NoOverlayError as error:
            why_not = str(error)
        else:
            say(f"Each run sees its mixture at {printable(place.path)}, in a private overlay.")
            return workspace
    if place.git_folders:  # The program runs in it, and so finds a copy by itself.
        return Copies(place, say, why_not, use.argv)
    raise UsageError(
        f"no mixture can be shown at {place.path}, since {why_not}. Put {{{place.placeholder}}} "
        "in the command where its path goes, or add --in-place"
    )
