"""Catches a command that writes over one of the two files, as `cp {file} app.json` does."""

from __future__ import annotations

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from samcal.errors import BlackBoxError
from samcal.sides.folders.entries import Entry, Kind, read_entry
from samcal.sides.folders.listing import as_file_error
from samcal.sides.folders.writing import Writer
from samcal.sides.in_place.record import keep
from samcal.space.wording import printable


class OverwriteWatch:
    """Remembers the user's files, and looks at them after each run.

    A file that holds a mixture is put back, and the search stops. Any other edit may be the user's,
    so it stays, and a copy of the original is kept.
    """

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._say: Callable[[str], None] = print
        self._originals: dict[str, Entry] = {}  # by real path
        self._mixtures: set[str] = set()  # their digests
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return OverwriteWatch, ([],)  # A worker watches nothing; the client looks at the end.

    def start(self, say: Callable[[str], None]) -> None:
        self._say = say
        for location in map(os.path.realpath, self._paths):
            with as_file_error(f"cannot read {location}"):
                entry = read_entry(location)
                if entry and entry.kind is Kind.FILE:
                    self._originals[location] = entry.with_content(entry.read())

    @contextlib.contextmanager
    def during_run(self, mixture: bytes) -> Iterator[None]:
        """Raise at the end of a run that has put a mixture in place of a file."""
        self._mixtures.add(Entry(Kind.FILE).with_content(mixture).digest)
        try:
            yield
        finally:
            overwritten = self.put_back()
        if overwritten:
            raise BlackBoxError(
                f"the command wrote a mixture over {overwritten[0]}, which samcal has put back. "
                "For a program that reads a fixed path, give that as --bad-file, add --in-place, "
                "and leave the copying out of the command"
            )

    def put_back(self) -> list[str]:
        """Restore the files that hold a mixture, or a link to one, and return their paths."""
        overwritten = []
        with self._lock:
            for location, original in list(self._originals.items()):
                current = read_entry(os.path.realpath(location))
                if current and current.digest == original.digest and not os.path.islink(location):
                    continue
                if current and current.digest in self._mixtures:
                    folder, name = os.path.split(location)
                    Writer(folder, durable=True).put(name, original)
                    overwritten.append(location)
                else:
                    self._keep_original(location)
        return overwritten

    def _keep_original(self, location: str) -> None:
        batch = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
        copy = keep(os.path.basename(location), self._originals.pop(location), batch)
        self._say(
            f"Note: {printable(location)} has changed since the search began. What it held then "
            f"is kept as {printable(copy)}. If the command writes there, use --in-place."
        )
