"""A journal on disk: JSON lines, appended under a lock, each flushed before the next run.

A `Recorder` changes a journal in memory and in its `JournalFile` together.
"""

from __future__ import annotations

import contextlib
import json
import os
import stat
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Literal, TypeVar

from samcal.boxes.description import BoxDescription
from samcal.errors import FileError, UsageError, failing_to
from samcal.run.journal.lines import MAGIC, Line, parts_line, read_lines, run_line, start_line
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.interface import Request
from samcal.search.why.parts import PartPath, Parts
from samcal.textfiles import PathLike, decode, unicode_encoding

_Item = TypeVar("_Item")

_HEAD_BYTES = 400  # enough to tell the encoding, and to hold the start of the first line
# Lines are spelt a few at a time, since those of many known runs are far larger than their rows.
_LINES_AT_ONCE = 256
_OPENING = json.dumps({MAGIC: 0}).removesuffix("0}").encode()  # the first bytes of every journal
_LOCK_WAIT_SECONDS = 0.2  # long enough to clear away the lock file of a run that was killed


def read_journal(path: PathLike) -> Journal:
    """Read a journal without locking or changing it, so that a run in progress can be looked at."""
    with failing_to("read", path), _open(path, "rb") as file:
        encoding = unicode_encoding(file.read(_HEAD_BYTES))
        file.seek(0)
        lines: Iterable[bytes] = file
        if not encoding.startswith("utf-8"):
            lines = (decode(file.read()) or "").encode().splitlines(keepends=True)
        journal = read_lines(str(path), filter(_is_whole, lines))
    if journal is None:
        raise FileError(f"{path} is empty, or is not a samcal journal")
    return journal


def is_journal(path: PathLike) -> bool:
    if not os.path.isfile(path):
        return False
    with failing_to("read", path), _open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    return MAGIC in head.decode(unicode_encoding(head), "ignore").partition("\n")[0]


def journal_of_two_sides(path: object) -> Journal | None:
    """Read a path if it is a journal that `why` began. A long one of `learn` is not parsed."""
    if not isinstance(path, str | os.PathLike) or not is_journal(path):
        return None
    with open(path, "rb") as file:
        has_sides = any(line.startswith(b'{"start"') and b'"question": ' in line for line in file)
    return read_journal(path) if has_sides else None


class Recorder:
    """Each method makes one kind of change to the journal, and writes the line that says so."""

    def __init__(
        self, journal: Journal, file: JournalFile | None = None, opening_lines: Sequence[Line] = ()
    ) -> None:
        """Hold the `opening_lines` back until the first `save`, or the first change."""
        self.journal = journal
        self.file = file
        # Lines wait here until they are on disk, so that an interrupt loses none.
        self._unsaved: list[Line | RunRecord] = list(opening_lines)

    def add_runs(self, records: Sequence[RunRecord]) -> None:
        for record in records:
            self.journal.add(record)
        self.save(*records)

    def describe_box(self, box: BoxDescription) -> None:
        self.journal.box = box
        self.save(start_line(self.journal))

    def open(self, path: PartPath, parts: Parts) -> None:
        self.journal.open(path, parts)
        self.save(parts_line(path, parts))

    def promise(self, request: Request) -> None:
        """Record that a point was handed out, for an answer on another day."""
        if request.row not in self.journal.promised:
            self.journal.promised[request.row] = request.role
            self.save({"asked": self.journal.space.decode(request.row), "role": request.role})

    def withdraw(self, is_unwanted: Callable[[RunRecord], bool]) -> None:
        """Take back every run that `is_unwanted`."""
        unwanted = enumerate(map(is_unwanted, self.journal.records))
        # The last goes first, so that the indexes of the others stay as they are.
        indexes = sorted((index for index, goes in unwanted if goes), reverse=True)
        for index in indexes:
            self.journal.withdraw(index)
        self.save(*({"undo": index} for index in indexes))

    def undo(self, forget_promises: bool = False) -> RunRecord | None:
        """Take back the last run that was paid for, and return it. Return None if there is none."""
        for index in reversed(range(len(self.journal.records))):
            if self.journal.records[index].role != "known":
                record = self.journal.withdraw(index, forget_promises)
                self.save({"undo": index, "alone": True} if forget_promises else {"undo": index})
                return record
        return None

    def keep_result(self, result: dict[str, Any]) -> None:
        if self.journal.result != result:
            self.save({"result": result})
            self.journal.result = result

    def save(self, *new_lines: Line | RunRecord) -> None:
        """Write these lines, and any that wait. A stored result stands only as the last line."""
        if self.file and (new_lines or self._unsaved):
            self.journal.result = None
            self._unsaved += new_lines
            self.file.append(self._unsaved, self._spell)

    def close(self) -> None:
        if self.file:
            self.file.release()

    def _spell(self, line: Line | RunRecord) -> Line:
        return run_line(self.journal, line) if isinstance(line, RunRecord) else line


class JournalFile:
    """The file of a journal that is being added to. One process at a time can hold it."""

    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"journal must be a path, not {path!r}")
        self.path = Path(path)
        self._absolute_path = self.path.absolute()  # the black box may change the current folder
        self._file: BinaryIO | None = None
        self._whole_bytes = 0  # anything after them is a line that was cut off
        self._ends_in_newline = True
        self._bytes_at_release: int | None = None

    def load(self) -> Journal | None:
        """Take the lock, and read what there is. Nothing is changed before the first append."""
        with failing_to("open", self.path):
            file = self._lock()
            try:
                if not unicode_encoding(file.read(_HEAD_BYTES)).startswith("utf-8"):
                    raise FileError(f"{self.path} is not UTF-8, so it cannot be added to")
                file.seek(0)
                return read_lines(str(self.path), self._whole_lines(file))
            except BaseException:
                self.release()
                raise

    def start_over(self) -> None:
        """Let the next append replace what there is."""
        self._whole_bytes, self._ends_in_newline = 0, True

    def append(self, items: list[_Item], spell: Callable[[_Item], Line]) -> None:
        """Write a line for each item, and empty `items`. If it fails, it can be called again."""
        with failing_to("write", self.path):
            descriptor = (self._file or self._lock()).fileno()
            if os.fstat(descriptor).st_size != self._whole_bytes:
                os.ftruncate(descriptor, self._whole_bytes)
            size = os.lseek(descriptor, self._whole_bytes, os.SEEK_SET)
            if not self._ends_in_newline:
                size += _write_all(descriptor, b"\n")
            for start in range(0, len(items), _LINES_AT_ONCE):
                lines = map(spell, items[start : start + _LINES_AT_ONCE])
                text = "".join(json.dumps(line) + "\n" for line in lines)
                size += _write_all(descriptor, text.encode())
            # One statement, so that no interrupt can leave an item both written and waiting.
            self._whole_bytes, self._ends_in_newline, items[:] = size, True, []
            os.fsync(descriptor)

    def release(self) -> None:
        """Let others use the file. A later append takes the lock again."""
        if self._file is not None:
            self._bytes_at_release = os.fstat(self._file.fileno()).st_size
            self._unlock()
            self._file = None

    def _lock(self) -> BinaryIO:
        """Open the file for this process alone, and create it if there is none."""
        self._absolute_path.parent.mkdir(parents=True, exist_ok=True)
        real_path = Path(os.path.realpath(self._absolute_path))
        if not self._absolute_path.exists():
            real_path.touch(0o600)
            _sync_folders(real_path)
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(_open(self._absolute_path, "r+b"))
            unlock = _try_lock(file, real_path)
            if unlock is None:
                raise FileError(f"{self.path} is in use by another run")
            stack.callback(_unlock_if_owner, os.getpid(), unlock)
            if self._bytes_at_release not in (None, os.fstat(file.fileno()).st_size):
                raise FileError(f"{self.path} was changed by another run; open it again")
            self._unlock = weakref.finalize(self, stack.pop_all().close)
            self._file = file
        return file

    def _whole_lines(self, file: BinaryIO) -> Iterator[bytes]:
        """Yield the lines that were not cut off, and note where they end."""
        for line in filter(_is_whole, file):
            self._whole_bytes += len(line)
            self._ends_in_newline = line.endswith(b"\n")
            yield line
        if not self._whole_bytes:
            # The file will be overwritten, so it must be empty or the stump of a journal.
            file.seek(0)
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise FileError(f"{self.path} is not a samcal journal")


def _write_all(descriptor: int, data: bytes) -> int:
    written = 0
    while written < len(data):
        written += os.write(descriptor, data[written:])
    return written


def _try_lock(file: BinaryIO, path: Path) -> Callable[[], None] | None:
    """Lock a journal. Return what releases the lock, or None if another run has it.

    With `flock` the lock is on the journal itself, where every version of samcal looks. Windows
    would let nobody read a locked file, so there it is on a file beside it.
    """
    import filelock

    if filelock.has_fcntl:
        if not filelock.lock_descriptor(file.fileno(), blocking=False):
            return None
        return lambda: filelock.unlock_descriptor(file.fileno())
    lock = filelock.FileLock(f"{path}.lock", thread_local=False)
    try:
        lock.acquire(timeout=_LOCK_WAIT_SECONDS)
    except filelock.Timeout:
        return None
    return lock.release


def _unlock_if_owner(owner_pid: int, unlock: Callable[[], None]) -> None:
    """Release a lock, unless this is a forked worker, which shares it and must leave it be."""
    if os.getpid() == owner_pid:
        unlock()


def _sync_folders(path: Path) -> None:
    """Make a new file's name, and those of any new folders, survive a power cut."""
    for folder in path.parents:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:  # not every system can
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            os.fsync(descriptor)


def _is_whole(line: bytes) -> bool:
    """Tell whether a line is complete. Only the last can lack its newline, or be cut short."""
    if not line.endswith(b"\n"):
        try:
            json.loads(line)
        except (ValueError, RecursionError):
            return False
    return True


def _open(path: PathLike, mode: Literal["rb", "r+b"]) -> BinaryIO:
    """Open a file, but not a pipe or a device, which could block. A folder has its own error."""
    if stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
        raise FileError(f"{path} is not a regular file")
    return open(path, mode)
