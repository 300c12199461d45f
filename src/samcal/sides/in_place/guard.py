"""Writes mixtures over the user's files, once their originals are safe."""

from __future__ import annotations

import os
import threading
from collections.abc import Collection
from dataclasses import dataclass

from samcal.errors import FileError
from samcal.sides.folders.entries import (
    Contents,
    State,
    folders_of,
    is_folder,
    is_real_folder,
    parents_of,
    state_of,
)
from samcal.sides.folders.listing import BYTECODE_FOLDER, as_file_error, walk
from samcal.sides.folders.writing import Writer
from samcal.sides.in_place.record import Record, records_locked
from samcal.sides.in_place.restoring import (
    Place,
    Say,
    despite_interrupts,
    recover_overlapping,
    restore_place,
)
from samcal.space.wording import printable


@dataclass(frozen=True)
class Target:
    """Where mixtures are to be written."""

    place: str  # the file or folder, as an absolute path without symbolic links
    root: str  # the folder to which the paths are relative
    paths: Collection[str]  # all that a mixture may write or remove
    expected: dict[str, State]  # what some of them held when the sides were read
    # Whether a folder that a mixture lacks must go even if it holds other files, as a plug-in's
    # must. Git leaves such a folder, whose ignored files may be many.
    clears_folders: bool = True


class Guard:
    """Holds a place from the saving of its originals until they are back.

    A *bystander* is a file that is no change, in a folder that has to go: a plug-in's log, say. It
    is saved like an original, and is there whenever its folder is.
    """

    def __init__(self, target: Target, say: Say) -> None:
        self._target = target
        self._say = say
        self._opened: tuple[Record, Place] | None = None
        self._is_closing = False
        self._has_written = False
        self._bystanders: set[str] = set()
        self._mutex = threading.Lock()  # A run's thread writes, and the main thread restores.

    def open(self) -> None:
        """Save the originals. Call `close` afterwards, even if this fails."""
        target = self._target
        with as_file_error(f"the originals of {target.place} cannot be saved"):
            with records_locked() as records:
                recover_overlapping(records, [target.place], self._say)
                record = Record.begin(target.place, target.root)
                place = Place(record, self._say)
                self._opened = record, place
            paths = sorted({*target.paths, *folders_of(target.paths)})
            originals = {path: place.entry_at(path) for path in paths}
            self._check(originals)
            record.save(originals)
        self._say(
            f"Changing {printable(target.place)} in place. Do not edit it until samcal ends.\n"
            f"The originals are saved in {printable(record.originals_folder)}\n"
            "If samcal is killed, `samcal restore` puts them back."
        )

    def write(self, contents: Contents) -> None:
        """Make the place hold a mixture. Only the paths that hold something else are written."""
        with self._mutex:
            if self._opened is None or self._is_closing:
                raise InterruptedError("the originals are already back")
            record, place = self._opened
            for folder, entry in sorted(contents.items()):
                must_go = self._target.clears_folders or entry is not None
                if must_go and not is_folder(entry) and is_folder(place.entry_at(folder)):
                    self._save_bystanders(folder, record, place)

            wanted = dict(contents)
            for path in self._bystanders:
                holders = [contents[folder] for folder in parents_of(path) if folder in contents]
                wanted[path] = record.originals[path] if all(map(is_folder, holders)) else None
            outdated = {
                path: entry
                for path, entry in wanted.items()
                if state_of(place.entry_at(path)) != state_of(entry)
            }
            record.log_writes(outdated)
            self._has_written = True
            place.replace(outdated)

    def close(self) -> None:
        """Put the originals back, however often the user presses Ctrl-C meanwhile."""
        despite_interrupts(self._restore)

    def _restore(self) -> None:
        with self._mutex:
            self._is_closing = True
            if self._opened is None:
                return
            record, place = self._opened
            restore_place(record, place, after_crash=False)
            record.release()
            self._opened = None
        if record.originals:
            self._say(f"Restored {printable(self._target.place)}.")
        if self._has_written:
            self._say(
                "Whatever the command built or installed is still from the last mixture. "
                "Run it again before you trust those files."
            )

    def _check(self, originals: Contents) -> None:
        root = self._target.root
        for path, state in self._target.expected.items():
            if state_of(originals[path]) != state:
                raise FileError(f"{root}/{path} was edited while samcal read it; try again")
        for folder in sorted({os.path.dirname(f"{root}/{path}") for path in self._target.paths}):
            if is_real_folder(folder) and not os.access(folder, os.W_OK):
                raise FileError(f"--in-place cannot write in {folder}, which is read-only")

    def _save_bystanders(self, folder: str, record: Record, place: Place) -> None:
        root = self._target.root
        bystanders: Contents = {}
        for inner in walk(f"{root}/{folder}", {BYTECODE_FOLDER}):
            path = f"{folder}/{inner}"
            if path in record.originals or (entry := place.entry_at(path)) is None:
                continue
            holders = [record.originals[up] for up in parents_of(path) if up in record.originals]
            if all(map(is_folder, holders)):
                bystanders[path] = entry
            elif not is_folder(entry):  # Its folder is samcal's, so it has no place to go back to.
                place.keep_edited(path, entry)
                Writer(root).remove(path)
        record.save(bystanders)
        self._bystanders.update(bystanders)
