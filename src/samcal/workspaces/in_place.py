"""Writes mixtures over the user's files, once their originals are safe."""

from __future__ import annotations

import contextlib
import os
import posixpath
import threading
from collections.abc import Collection, Iterator

from samcal.errors import FileError, UsageError
from samcal.space.wording import printable
from samcal.workspaces.entries import (
    BYTECODE_FOLDER,
    Contents,
    as_file_error,
    folders_of,
    is_folder,
    is_real_folder,
    parents_of,
    state_of,
    walk,
)
from samcal.workspaces.interface import Files, Layout, Place, Say, Workspace
from samcal.workspaces.originals import Record, records_locked
from samcal.workspaces.restoring import (
    GuardedFiles,
    despite_interrupts,
    recover_overlapping,
    restore_place,
)
from samcal.workspaces.writing import Writer


class InPlace(Workspace):
    """Holds a place from the saving of its originals until they are back.

    A *bystander* is a file that is no change, in a folder that has to go: a plug-in's log, say. It
    is saved like an original, and is there whenever its folder is.
    """

    def __init__(self, place: Place) -> None:
        super().__init__(place)
        if place.is_a_file and not os.path.isfile(place.path):
            raise UsageError(f"--in-place writes over {place.path}, which is no ordinary file")
        self._say: Say = print
        self._opened: tuple[Record, GuardedFiles] | None = None
        self._is_closing = False
        self._has_written = False
        self._bystanders: set[str] = set()
        self._mutex = threading.Lock()  # A run's thread writes, and the main thread restores.

    def open(self, say: Say) -> None:
        self._say = say
        place = self.place
        failure = f"the originals of {place.path} cannot be saved"
        with as_file_error(failure), records_locked() as records:
            recover_overlapping(records, [place.path], say)
            record = Record.begin(place.path, place.root)
            self._opened = record, GuardedFiles(record, say)
        say(
            f"Changing {printable(place.path)} in place. Do not edit it until samcal ends.\n"
            f"The originals are saved in {printable(record.originals_folder)}\n"
            "If samcal is killed, `samcal restore` puts them back."
        )

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        contents = files.contents
        if self.place.git_folders:  # Under other rules, `git clean` would delete ignored files.
            contents = {
                path: entry
                for path, entry in contents.items()
                if posixpath.basename(path) != ".gitignore"
            }
        is_reused = self._has_written and not fresh
        with self._mutex:
            self._write(contents, every_file=not is_reused)
        yield Layout({self.place.placeholder: self.place.path}, is_reused=is_reused)

    def _write(self, contents: Contents, every_file: bool) -> None:
        """Make the place hold a mixture. Writing `every_file` has a build begin again from them."""
        if self._opened is None or self._is_closing:
            raise InterruptedError("the originals are already back")
        record, files = self._opened
        self._save_originals(contents)
        for folder, entry in sorted(contents.items()):
            must_go = self.place.clears_folders or entry is not None
            if must_go and not is_folder(entry) and is_folder(files.entry_at(folder)):
                self._save_bystanders(folder, record, files)

        wanted = record.originals | contents
        for path in self._bystanders:
            holders = [contents[folder] for folder in parents_of(path) if folder in contents]
            wanted[path] = record.originals[path] if all(map(is_folder, holders)) else None
        outdated = {
            path: entry
            for path, entry in wanted.items()
            if (every_file and path in contents)
            or state_of(files.entry_at(path)) != state_of(entry)
        }
        record.log_writes(outdated)
        self._has_written = True
        files.replace(outdated)

    def close(self) -> None:
        """Put the originals back, however often the user presses Ctrl-C meanwhile."""
        despite_interrupts(self._restore)

    def _restore(self) -> None:
        with self._mutex:
            self._is_closing = True
            if self._opened is None:
                return
            record, files = self._opened
            restore_place(record, files, after_crash=False)
            record.release()
            self._opened = None
        if record.originals:
            self._say(f"Restored {printable(self.place.path)}.")
        if self._has_written:
            self._say(
                "Whatever the command built or installed is still from the last mixture. "
                "Run it again before you trust those files."
            )

    def _save_originals(self, paths: Collection[str]) -> None:
        """Save what some paths hold, unless that has been done."""
        assert self._opened
        record, files = self._opened
        new_paths = sorted({*paths, *folders_of(paths)} - record.originals.keys())
        for folder in {os.path.dirname(f"{self.place.root}/{path}") for path in new_paths}:
            if is_real_folder(folder) and not os.access(folder, os.W_OK):
                raise FileError(f"--in-place cannot write in {folder}, which is read-only")
        if new_paths:
            record.save({path: files.entry_at(path) for path in new_paths})

    def _save_bystanders(self, folder: str, record: Record, files: GuardedFiles) -> None:
        root = self.place.root
        bystanders: Contents = {}
        for inner in walk(f"{root}/{folder}", {BYTECODE_FOLDER}):
            path = f"{folder}/{inner}"
            if path in record.originals or (entry := files.entry_at(path)) is None:
                continue
            holders = [record.originals[up] for up in parents_of(path) if up in record.originals]
            if all(map(is_folder, holders)):
                bystanders[path] = entry
            elif not is_folder(entry):  # Its folder is samcal's, so it has no place to go back to.
                files.keep_edited(path, entry)
                Writer(root).remove(path)
        record.save(bystanders)
        self._bystanders.update(bystanders)
