"""Writes mixtures over the user's files once their originals are safe, and puts those back.

`originals` has the *record* that makes this safe, and says when an entry is *foreign*.
"""

from __future__ import annotations

import contextlib
import logging
import os
import posixpath
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.space.wording import counted, printable
from samcal.workspaces import Files, Layout, Place, Say, Workspace
from samcal.workspaces.entries import (
    BYTECODE_FOLDER,
    STAGED_NAME,
    Contents,
    Entry,
    Kind,
    State,
    Writer,
    as_file_error,
    entry_in,
    folders_of,
    is_folder,
    is_real_folder,
    parents_of,
    read_entry,
    remove_all,
    state_of,
    walk,
    without_outputs,
)
from samcal.workspaces.originals import (
    Record,
    checked_out_in,
    keep,
    kept_folder,
    records_locked,
    sync_folders,
)


class InPlace(Workspace):
    """Holds a place from the saving of its originals until they are back.

    A *bystander* is a file that is no change, in a folder that has to go: a plug-in's log, say. It
    is saved like an original, and is there whenever its folder is. What samcal itself writes to,
    such as a journal, is never moved, and so its folder stays.
    """

    def __init__(self, place: Place, say: Say) -> None:
        super().__init__(place, say)
        if place.is_a_file and not os.path.isfile(place.path):
            raise UsageError(f"--in-place writes over {place.path}, which is no ordinary file")
        self._files: _GuardedFiles | None = None  # while it is open
        self._is_closing = False
        self._has_written = False
        self._bystanders: set[str] = set()
        self._mutex = threading.Lock()  # A run's thread writes, and the main thread restores.

    def open(self) -> None:
        place = self.place
        failure = f"the originals of {place.path} cannot be saved"
        with as_file_error(failure), records_locked(to_begin_one=True) as records:
            _recover_overlapping(records, [place.path], self.say)
            record = Record.begin(place.path, place.root)
            self._files = _GuardedFiles(record, self.say)
        self.say(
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
            if self._files is None or self._is_closing:
                raise InterruptedError("the originals are already back")
            self._write(self._files, contents, every_file=not is_reused)
        yield Layout({self.place.placeholder: self.place.path}, is_reused=is_reused)

    def _write(self, files: _GuardedFiles, contents: Contents, every_file: bool) -> None:
        """Make the place hold a mixture. Writing `every_file` has a build begin again from them."""
        record = files.record
        new_paths = sorted({*contents, *folders_of(contents)} - record.originals.keys())
        for folder in {os.path.dirname(f"{record.root}/{path}") for path in new_paths}:
            if is_real_folder(folder) and not os.access(folder, os.W_OK):
                raise FileError(f"--in-place cannot write in {folder}, which is read-only")
        if new_paths:
            record.save({path: entry_in(record.root, path) for path in new_paths})
        for folder, entry in sorted(contents.items()):
            # Git leaves a folder that has ignored files. A plug-in's goes with all that is in it.
            must_go = not self.place.git_folders or entry is not None
            if must_go and not is_folder(entry) and is_folder(entry_in(record.root, folder)):
                self._save_bystanders(folder, files)

        wanted = record.originals | contents
        for path in self._bystanders:
            holders = [contents[folder] for folder in parents_of(path) if folder in contents]
            wanted[path] = record.originals[path] if all(map(is_folder, holders)) else None
        outdated = {
            path: entry
            for path, entry in wanted.items()
            if (every_file and path in contents)
            or state_of(entry_in(record.root, path)) != state_of(entry)
        }
        record.log_writes(outdated)
        self._has_written = True
        files.replace(outdated)

    def close(self) -> None:
        """Put the originals back, however often the user presses Ctrl-C meanwhile."""
        _despite_interrupts(self._restore)

    def _restore(self) -> None:
        with self._mutex:
            self._is_closing = True
            files = self._files
            if files is None:
                return
            files.restore(after_crash=False)
            files.record.release()
            self._files = None
        if files.record.originals:
            self.say(f"Restored {printable(self.place.path)}.")
        if self._has_written:
            self.say(
                "Whatever the command built or installed is still from the last mixture. "
                "Run it again before you trust those files."
            )

    def _save_bystanders(self, folder: str, files: _GuardedFiles) -> None:
        record, root = files.record, self.place.root
        bystanders: Contents = {}
        paths = (f"{folder}/{inner}" for inner in walk(f"{root}/{folder}", {BYTECODE_FOLDER}))
        for path in without_outputs(root, paths, self.place.skipped):
            if path in record.originals or (entry := entry_in(record.root, path)) is None:
                continue
            holders = [record.originals[up] for up in parents_of(path) if up in record.originals]
            if all(map(is_folder, holders)):
                bystanders[path] = entry
            elif not is_folder(entry):  # Its folder is samcal's, so it has no place to go back to.
                files.keep_edited(path, entry)
                Writer(root).remove(path)
        record.save(bystanders)
        self._bystanders.update(bystanders)


class _GuardedFiles:
    """The user's files that a record covers. Whatever is foreign is kept before it is replaced."""

    def __init__(self, record: Record, say: Say) -> None:
        self.record = record
        self._root = record.root
        self._say = say
        self._batch = os.path.basename(record.folder)
        self._kept: dict[str, set[State]] = {}  # the versions of each path

    def replace(self, contents: Contents, *, durable: bool = False) -> None:
        """Make some paths hold these entries. A folder that is to go stays if it is not empty."""
        writer = Writer(self._root, durable=durable)
        for path in sorted(contents, reverse=True):
            if contents[path] is None or is_folder(contents[path]):
                self._make_way(path, contents[path], writer)
        for path, entry in sorted(contents.items()):
            if entry is None or (is_folder(entry) and is_real_folder(f"{self._root}/{path}")):
                continue
            self._make_way(path, entry, writer)
            ownership = self.record.ownerships.get(path)
            writer.put(path, entry, ownership, self._intact_link(path, entry))

    def restore(self, *, after_crash: bool) -> None:
        """Put the originals back and delete the record, or else say where the originals are."""
        record = self.record
        failure = (
            f"the originals of {record.place} are safe in {record.originals_folder}, and "
            "`samcal restore` tries again, but they could not be put back"
        )
        with as_file_error(failure):
            if not record.is_discarded:
                self._restore(after_crash)

    def _restore(self, after_crash: bool) -> None:
        """Do that in a way that may be repeated if it is cut short.

        An edit made during a search is of a mixture, or by the program, so it gives way to the
        original. One made after a crash is the user's latest work, so it stays.
        """
        originals = self.record.originals
        for staged in {os.path.join(os.path.dirname(path), STAGED_NAME) for path in originals}:
            with contextlib.suppress(OSError):
                Writer(self._root).remove(staged)
        if after_crash and self.record.checked_out not in (None, checked_out_in(self._root)):
            self._leave_other_checkout()
            return
        outdated: Contents = {}
        staying: set[str] = set()
        for path, original in sorted(originals.items()):
            current = entry_in(self._root, path)
            is_foreign = current is not None and self.record.is_foreign(path, current)
            if (is_foreign and after_crash) or not staying.isdisjoint(parents_of(path)):
                self._leave(path, original)
                if not is_folder(current):
                    staying.add(path)
            elif state_of(current) != state_of(original) or self.record.written[path]:
                outdated[path] = original
        self.replace(outdated, durable=True)
        for path, original in outdated.items():
            if original and original.kind is Kind.FOLDER:
                os.chmod(f"{self._root}/{path}", original.mode)
        sync_folders(f"{self._root}/{folder}" for folder in ("", *folders_of(outdated)))
        self.record.discard()
        versions = sum(map(len, self._kept.values()))
        if versions:
            folder = printable(kept_folder(self._batch))
            self._say(f"Kept {counted(versions, 'edited version')} of your files in {folder}")

    def _make_way(self, path: str, entry: Entry | None, writer: Writer) -> None:
        """Keep what is foreign at a path, and remove what an entry cannot be renamed over."""
        current = entry_in(self._root, path)
        if current is None or (is_folder(current) and is_folder(entry)):
            return
        location = f"{self._root}/{path}"
        if not is_folder(current):
            if self.record.is_foreign(path, current):
                self.keep_edited(path, current)
            if entry is None or is_folder(entry):
                writer.remove(path)
        elif entry is None:
            with contextlib.suppress(OSError):
                writer.remove(path)
        else:
            for inner in walk(location, {BYTECODE_FOLDER}):
                inner_entry = read_entry(f"{location}/{inner}")
                if inner_entry and not is_folder(inner_entry):
                    self.keep_edited(f"{path}/{inner}", inner_entry)
            remove_all(location)

    def keep_edited(self, path: str, entry: Entry) -> None:
        """Keep a copy of something that samcal did not write, and say so once for each path."""
        versions = self._kept.setdefault(path, set())
        if entry.state in versions:
            return
        copy = keep(path, entry, self._batch)
        if not versions:
            self._say(
                f"Note: {printable(path)} was edited during the search, by you or by the command. "
                f"That version is kept as {printable(copy)}"
            )
        versions.add(entry.state)

    def _leave(self, path: str, original: Entry | None) -> None:
        """Leave what the user put at a path after a crash, and keep the original for them."""
        if is_folder(original):
            return
        line = f"{printable(f'{self._root}/{path}')} was edited meanwhile, and stays as it is now."
        if original is None:
            self._say(f"{line} It did not exist before the search.")
            return
        copy = keep(path, original, self._batch)
        self._say(
            f"{line} It may still hold a mixture, so compare it with your original, which is kept "
            f"as {printable(copy)}"
        )

    def _leave_other_checkout(self) -> None:
        """Leave all files to the branch or commit that is there now, and keep the originals."""
        lines = [
            f"Git has another branch or commit in {printable(self._root)} by now, so its files "
            "stay as they are; `git status` shows any rest of a mixture. Your originals are kept:"
        ]
        for path, original in sorted(self.record.originals.items()):
            if original and not is_folder(original):
                lines.append(f"    {printable(keep(path, original, self._batch))}")
        self.record.discard()
        self._say("\n".join(lines))

    def _intact_link(self, path: str, entry: Entry) -> str | None:
        """Return a hard link to the user's very file, if the entry is its unchanged original."""
        if entry.kind is not Kind.FILE or entry is not self.record.originals[path]:
            return None
        link = next(filter(os.path.exists, self.record.links_to(path)), None)
        if link is None or (linked := read_entry(link)) is None:
            return None
        if linked.state != entry.state:  # Something has the file open, or has another name for it.
            self.keep_edited(path, linked)
            return None
        return link


def _despite_interrupts(action: Callable[[], None]) -> None:
    """Repeat an action until no signal cuts it short."""
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            return action()


class Recovery(NamedTuple):
    """What became of all the records."""

    restored: int
    errors: list[FileError]


def restore_abandoned(say: Say) -> Recovery:
    """Restore every place that a killed samcal left."""
    restored, errors = 0, []
    with records_locked() as records:
        for record in records:
            try:
                restored += _recover(record, say)
            except FileError as error:
                errors.append(error)
    return Recovery(restored, errors)


def make_readable(places: Iterable[str]) -> None:
    """Make sure that these places hold the user's own files, and no mixture."""
    with records_locked() as records:
        _recover_overlapping(records, list(places), logging.getLogger("samcal").warning)


def _recover_overlapping(records: list[Record], places: Collection[str], say: Say) -> None:
    """Restore the abandoned records that bear on some places, and refuse if one is in use."""
    for record in records:
        is_litter = not record.originals and not record.is_in_use
        if is_litter or any(record.overlaps(os.path.realpath(place)) for place in places):
            _recover(record, say)


def _recover(record: Record, say: Say) -> bool:
    """Restore a record's place. Return whether there was anything to restore."""
    if record.is_in_use:
        raise FileError(
            f"another samcal is at work on {record.place} with --in-place; "
            "it restores the files when it ends, or when you press Ctrl-C there"
        )
    if not record.originals:
        record.discard()
        return False
    if not os.path.isdir(record.root):
        raise FileError(
            f"{record.root} is gone, so its originals stay in {record.originals_folder}; "
            f"if you do not need them, delete {record.folder}"
        )
    files = _GuardedFiles(record, say)
    _despite_interrupts(lambda: files.restore(after_crash=True))
    if record.checked_out in (None, checked_out_in(record.root)):
        say(f"Restored {printable(record.place)}, which an earlier samcal had left changed.")
    return True
