"""What is kept on disk so that the user's files can be put back, whatever happens to samcal."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import itertools
import json
import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import filelock

from samcal.errors import FileError
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Ownership,
    State,
    create,
    folders_of,
    is_within,
    parents_of,
    remove_all,
    state_folder,
    state_of,
    sync,
)
from samcal.workspaces.git import run_git

_LOG_NAME = "log.jsonl"
# A file with several names on another file system than the record's is held by a link in here.
_LINKS_IN_THE_ROOT = ".samcal-links"


class Record:
    """The folder that holds the originals of one *place*: a file or a folder of the user's.

    Paths are relative to the *root*, which is the place, or the folder of a place that is a file.
    The log has a line for the place, one for each original, and one for each entry written.

    Two rules make it safe to be killed at any moment. A copy is on the disk before its line is, and
    a line is on the disk before the user's file is touched. So a path holds its original, or an
    entry of the log, or else something that samcal did not write, which is called *foreign*.

    The log is locked while a samcal works on the place. A record with no lock is *abandoned*.
    """

    def __init__(self, folder: str) -> None:
        """Read a record. Call this only while `records_locked`."""
        self.folder = folder
        self.originals_folder = f"{folder}/originals"
        self.place = self.root = ""  # These stay empty if samcal was killed before it began.
        self.checked_out: str | None = None  # what git had there at the start
        self.originals: Contents = {}
        self.ownerships: dict[str, Ownership] = {}
        self.written: defaultdict[str, set[State | None]] = defaultdict(set)
        self._log = open(f"{folder}/{_LOG_NAME}", "a+b")  # noqa: SIM115
        self.is_in_use = not filelock.lock_descriptor(self._log.fileno(), blocking=False)
        self._log.seek(0)
        *whole_lines, _ = self._log.read().split(b"\n")
        for line in whole_lines:
            self._take_in(line)

    @classmethod
    def begin(cls, place: str, root: str) -> Record:
        """Make the record of a place. Call this only while `records_locked`."""
        record = cls(tempfile.mkdtemp(prefix=_batch_prefix(), dir=_records_folder()))
        os.mkdir(record.originals_folder)
        os.mkdir(f"{record.folder}/links")
        record._append([{"place": place, "root": root, "checked_out": checked_out_in(root)}])
        sync_folders(parents_of(record.originals_folder))
        return record

    @property
    def is_discarded(self) -> bool:
        return not os.path.exists(f"{self.folder}/{_LOG_NAME}")

    def overlaps(self, place: str) -> bool:
        return bool(self.place) and (is_within(place, self.place) or is_within(self.place, place))

    def save(self, originals: Contents) -> None:
        """Copy these entries from the place, and log them as what is to be put back."""
        lines = []
        for path, entry in originals.items():
            if entry and entry.kind is not Kind.FOLDER:
                self._copy(path, entry)
            original = entry and [entry.kind, entry.mode, entry.digest, entry.size]
            target = os.fsdecode(entry.data) if entry else ""
            ownership = entry and Ownership.of(f"{self.root}/{path}")
            lines.append(
                {"path": path, "original": original, "target": target, "ownership": ownership}
            )
        copied = [path for path, entry in originals.items() if entry and entry.kind is Kind.FILE]
        # One pass at the end is quicker, since the first call writes most of the files.
        for path in copied:
            _sync(f"{self.originals_folder}/{path}")
        sync_folders(f"{self.originals_folder}/{folder}" for folder in ("", *folders_of(copied)))
        self._append(lines)

    def log_writes(self, contents: Contents) -> None:
        """Log these entries, before they are written."""
        self._append(
            {"path": path, "written": state_of(entry)}
            for path, entry in contents.items()
            if state_of(entry) not in self.written[path]
        )

    def is_foreign(self, path: str, entry: Entry) -> bool:
        """Tell whether an entry that is at a path is neither its original nor one of samcal's."""
        is_original = entry.state == state_of(self.originals[path])
        # Mixtures are not synced, which would be slow, so a power cut can leave one empty.
        is_torn = entry.kind is Kind.FILE and entry.size == 0 and bool(self.written[path])
        return not (is_original or is_torn or entry.state in self.written[path])

    def links_to(self, path: str) -> tuple[str, str]:
        """Return the two places where a hard link to the user's very file may be."""
        name = hashlib.sha256(os.fsencode(path)).hexdigest()
        return f"{self.folder}/links/{name}", f"{self._links_in_the_root}/{name}"

    @property
    def _links_in_the_root(self) -> str:
        return f"{self.root}/{_LINKS_IN_THE_ROOT}-{os.path.basename(self.folder)}"

    def discard(self) -> None:
        """Delete the record. The log goes first, so that half a record is never acted on."""
        if self.root:
            remove_all(self._links_in_the_root)
        os.unlink(f"{self.folder}/{_LOG_NAME}")
        sync_folders([self.folder])
        with contextlib.suppress(OSError):  # Another samcal may tidy up the rest.
            remove_all(self.folder)

    def release(self) -> None:
        self._log.close()

    def _copy(self, path: str, entry: Entry) -> None:
        copy = f"{self.originals_folder}/{path}"
        os.makedirs(os.path.dirname(copy), exist_ok=True)
        create(copy, entry)
        if entry.kind is not Kind.FILE:
            return
        in_the_record, in_the_root = self.links_to(path)
        original = f"{self.root}/{path}"
        try:
            os.link(original, in_the_record)
        except OSError:
            with contextlib.suppress(OSError):
                if os.lstat(original).st_nlink > 1:
                    os.makedirs(self._links_in_the_root, mode=0o700, exist_ok=True)
                    os.link(original, in_the_root)

    def _append(self, members: Iterable[dict[str, Any]]) -> None:
        lines = [json.dumps(line).encode() for line in members]
        if not lines:
            return
        self._log.write(b"\n".join(lines) + b"\n")
        self._log.flush()
        sync(self._log.fileno())
        for line in lines:
            self._take_in(line)

    def _take_in(self, line: bytes) -> None:
        try:
            members = json.loads(line)
        except ValueError:
            return  # A power cut tore it, so nothing was done on the strength of it.
        if "place" in members:
            self.place, self.root = members["place"], members["root"]
            self.checked_out = members.get("checked_out")
        elif "written" in members:
            self.written[members["path"]].add(members["written"] and tuple(members["written"]))
        elif members["original"] is None:
            self.originals[members["path"]] = None
        else:
            path, (kind, mode, digest, size) = members["path"], members["original"]
            source = f"{self.originals_folder}/{path}" if kind == Kind.FILE else ""
            target = os.fsencode(members["target"])
            self.originals[path] = Entry(Kind(kind), mode, digest, size, source, target)
            if members.get("ownership"):
                self.ownerships[path] = Ownership(*members["ownership"])


@contextlib.contextmanager
def records_locked(to_begin_one: bool = False) -> Iterator[list[Record]]:
    """Yield all records, while no other samcal makes or reads one.

    Unless one is there or is to be begun, nothing is written.
    """
    folder = _records_folder()
    if not to_begin_one and not glob.glob("*", root_dir=folder):
        yield []
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError as error:
        raise FileError(
            f"no originals can be saved in {folder}: {error.strerror}; set XDG_STATE_HOME"
        ) from error
    with filelock.FileLock(f"{folder}.lock"), contextlib.ExitStack() as stack:
        records = []
        for name in sorted(os.listdir(folder)):
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):  # just discarded
                records.append(Record(f"{folder}/{name}"))
                stack.callback(records[-1].release)
        yield records


def checked_out_in(folder: str) -> str:
    """Return the commit and the branch of the working tree around a folder, if there is one."""
    arguments = ["rev-parse", "HEAD", "--symbolic-full-name", "HEAD"]
    try:
        return os.fsdecode(run_git(arguments, folder, os.environ))
    except FileError:
        return ""


def keep(path: str, entry: Entry, batch: str = "") -> str:
    """Copy a file or link to where it stays until the user deletes it. Return the copy's path."""
    folder = kept_folder(batch or f"{_batch_prefix()}{os.getpid()}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    for version in itertools.count(1):
        copy = f"{folder}/{version}/{path}"
        with contextlib.suppress(FileExistsError, NotADirectoryError):
            os.makedirs(os.path.dirname(copy), exist_ok=True)
            create(copy, entry, durable=True)
            break
    sync_folders(parents_of(copy))
    return copy


def keep_patch(patch: bytes) -> str:
    """Store a patch where it stays until the user deletes it. Return its path."""
    return keep("undo.patch", Entry(Kind.FILE, mode=0o600).with_content(patch))


def kept_folder(batch: str) -> str:
    return f"{state_folder()}/kept/{batch}"


def sync_folders(folders: Iterable[str]) -> None:
    """Make the names in these folders survive a power cut."""
    for folder in folders:
        with contextlib.suppress(OSError):  # Not every file system can.
            _sync(folder)


def _sync(location: str) -> None:
    descriptor = os.open(location, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def _batch_prefix() -> str:
    return time.strftime("%Y%m%d-%H%M%S-")


def _records_folder() -> str:
    return f"{state_folder()}/in-place"
