"""Chooses the kind of workspace for each place, and keeps them for as long as there are runs."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from samcal.errors import UsageError
from samcal.search.interface import Freshness
from samcal.workspaces.interface import Files, Layout, Place, Say, Workspace

# Python would keep bytecode there by its path, where no workspace could tell that it is stale.
_BYTECODE_ELSEWHERE = "PYTHONPYCACHEPREFIX"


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
        self._built: dict[str, list[str]] = {}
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
                    self._by_key[key] = _workspace_for(place, self.use)
                stack.callback(self._by_key[key].close)
                self._by_key[key].open(say)
            yield

    @contextlib.contextmanager
    def lay_out(
        self, key: str, place_of: Callable[[], Place | None], files: Files, freshness: Freshness
    ) -> Iterator[Layout]:
        with self._lock:
            if key not in self._by_key:
                place = place_of()
                assert place
                self._by_key[key] = _workspace_for(place, self.use)
            workspace = self._by_key[key]
            if freshness is Freshness.CLEAN and not self.use.in_place:
                if key not in self._built:
                    self._built[key] = list(workspace.place.built())
                files = files._replace(contents=dict.fromkeys(self._built[key]) | files.contents)
        with workspace.lay_out(files, fresh=freshness is not Freshness.REUSED) as layout:
            yield Layout(variables={_BYTECODE_ELSEWHERE: None}).joined(layout)


@functools.lru_cache(maxsize=2)  # A worker is not told when a search ends.
def _on_a_worker(use: Use, _name: bytes) -> Workspaces:
    return Workspaces(use)


def _workspace_for(place: Place, use: Use) -> Workspace:
    """Return a workspace in which the command sees mixtures, or say why there can be none."""
    from samcal.workspaces.copies import Copies
    from samcal.workspaces.in_place import InPlace
    from samcal.workspaces.overlay import MountedFile, NoOverlayError, Overlay
    from samcal.workspaces.scratch_file import ScratchFile

    if use.in_place:
        return InPlace(place)
    if use.asks_for_path(place):
        return ScratchFile(place) if place.is_a_file else Copies(place, None, use.argv)
    for kind in (Overlay, MountedFile) if place.is_a_file else (Overlay,):
        try:
            return kind(place)
        except NoOverlayError as error:
            why_not = str(error)
    if place.subfolder is not None:  # The program runs in it, and so finds a copy by itself.
        return Copies(place, why_not, use.argv)
    raise UsageError(
        f"no mixture can be shown at {place.path}, since {why_not}. Put {{{place.placeholder}}} "
        "in the command where its path goes, or add --in-place"
    )
