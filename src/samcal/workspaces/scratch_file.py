"""Gives each mixture of two files to the program as a file in a scratch folder of its own."""

from __future__ import annotations

import contextlib
import os
import tempfile
import threading
import time
from collections.abc import Iterator

from samcal.errors import BlackBoxError
from samcal.space.wording import printable
from samcal.workspaces import Files, Layout, Place, Say, Workspace
from samcal.workspaces.entries import Entry, Kind, Writer, as_file_error, create, read_entry
from samcal.workspaces.originals import keep


class ScratchFile(Workspace):
    """Also catches a command that writes over one of the two files, as `cp {file} app.json` does.

    A file that holds a mixture after a run is put back, and the search stops. Any other edit may be
    the user's, so it stays, and a copy of the original is kept.
    """

    def __init__(self, place: Place) -> None:
        super().__init__(place)
        self._say: Say = print
        self._originals: dict[str, Entry] = {}  # by real path
        self._mixtures: set[str] = set()  # their digests
        self._lock = threading.Lock()

    def open(self, say: Say) -> None:
        self._say = say
        for location in (self.place.path, *self.place.other_files):
            with as_file_error(f"cannot read {location}"):
                entry = read_entry(location)
                if entry and entry.kind is Kind.FILE:
                    self._originals[location] = entry.with_content(entry.read())

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        (entry,) = files.contents.values()
        assert entry
        self._mixtures.add(entry.digest)
        with tempfile.TemporaryDirectory(prefix="samcal-", ignore_cleanup_errors=True) as folder:
            path = f"{folder}/{self.place.copy_name}"
            create(path, entry)
            try:
                yield Layout({"file": path}, scratch_paths={path: "{file}", folder: "{dir}"})
            finally:
                overwritten = self._put_back()
        if overwritten:
            raise BlackBoxError(
                f"the command wrote a mixture over {overwritten[0]}, which samcal has put back. "
                "For a program that reads a fixed path, give that as --bad-file, and leave {file} "
                "and the copying out of the command"
            )

    def close(self) -> None:
        self._put_back()

    def _put_back(self) -> list[str]:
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
            f"is kept as {printable(copy)}."
        )
