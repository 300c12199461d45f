"""A journal on disk: JSON lines, appended under a lock, each flushed before the next run."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import stat
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal

from samcal.errors import FileError, UsageError
from samcal.run.journal.records import MAGIC, Contents, RunRecord, parse, run_record
from samcal.space.features.space import Space
from samcal.textfiles import PathLike, decode, unicode_encoding

_AT_ONCE = 256  # records
_OPENING = json.dumps({MAGIC: 0}).removesuffix("0}").encode()


def read_journal(path: PathLike) -> Contents:
    """Without locking or changing it, so a run in progress can be looked at."""
    with _translating("read", path), _open(path, "rb") as file:
        encoding = unicode_encoding(file.read(400))
        file.seek(0)
        lines: Iterator[bytes] = iter(file)
        if not encoding.startswith("utf-8"):
            lines = iter((decode(file.read()) or "").encode().splitlines(keepends=True))
        contents = parse(str(path), (line for line in lines if _whole(line)))
    if contents is None:
        raise FileError(f"{path} is empty, or is not a samcal journal")
    return contents


def is_journal(path: PathLike) -> bool:
    with _translating("read", path), _open(path, "rb") as file:
        head = file.read(400)
    return MAGIC in head.decode(unicode_encoding(head), "ignore").partition("\n")[0]


class Journal:
    def __init__(self, path: PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"journal must be a path, not {path!r}")
        self.path = Path(path)
        self._where = self.path.absolute()  # the black box may change the current folder
        self._file: BinaryIO | None = None
        self._size = 0  # of the whole lines; anything after them is a torn line
        self._ended = True
        self._left: int | None = None

    def load(self, space: Space) -> Contents | None:
        """Take the lock, and read what there is. Nothing is changed before the first append."""
        with _translating("open", self.path):
            file = self._lock()
            try:
                if not unicode_encoding(file.read(400)).startswith("utf-8"):
                    raise FileError(f"{self.path} is not UTF-8, so it cannot be added to")
                file.seek(0)
                return parse(str(self.path), self._lines(file), space)
            except BaseException:
                self.release()
                raise

    def start_over(self) -> None:
        """Let the next append replace what there is."""
        self._size, self._ended = 0, True

    def append(self, records: list[dict[str, Any] | RunRecord], contents: Contents) -> None:
        """Empties `records` once they are written. If that fails, it can be called again."""
        with _translating("write", self.path):
            file = self._file or self._lock()
            if os.fstat(file.fileno()).st_size != self._size:
                file.truncate(self._size)
            size = os.lseek(file.fileno(), self._size, os.SEEK_SET)
            for data in itertools.chain([b"\n"] * (not self._ended), _pieces(records, contents)):
                written = 0
                while written < len(data):
                    written += os.write(file.fileno(), data[written:])
                size += written
            self._size, self._ended, records[:] = size, True, []
            os.fsync(file.fileno())

    def release(self) -> None:
        """Let others use the file. A later append takes the lock again."""
        if self._file is not None:
            self._left = os.fstat(self._file.fileno()).st_size
            self._unlock()
            self._file = None

    def _lock(self) -> BinaryIO:
        self._where.parent.mkdir(parents=True, exist_ok=True)
        real = Path(os.path.realpath(self._where))
        if not self._where.exists():
            real.touch()
            _sync_folders(real)
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(_open(self._where, "r+b"))
            if (unlock := _try_lock(file, real)) is None:
                raise FileError(f"{self.path} is in use by another run")
            stack.callback(_in_process, os.getpid(), unlock)
            if self._left not in (None, os.fstat(file.fileno()).st_size):
                raise FileError(f"{self.path} was changed by another run; open it again")
            self._file, self._unlock = file, weakref.finalize(self, stack.pop_all().close)
        return file

    def _lines(self, file: BinaryIO) -> Iterator[bytes]:
        for line in filter(_whole, file):
            self._size, self._ended = self._size + len(line), line.endswith(b"\n")
            yield line
        if not self._size:
            file.seek(0)
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise FileError(f"{self.path} is not a samcal journal")


def _pieces(records: list[dict[str, Any] | RunRecord], contents: Contents) -> Iterator[bytes]:
    """A few at a time, since the lines of many known runs are far larger than their rows."""
    for start in range(0, len(records), _AT_ONCE):
        piece = records[start : start + _AT_ONCE]
        spelt = (run_record(contents, own) if isinstance(own, RunRecord) else own for own in piece)
        yield b"".join(json.dumps(record).encode() + b"\n" for record in spelt)


def _try_lock(file: BinaryIO, path: Path) -> Callable[[], None] | None:
    """What releases the lock, or None if another run has it.

    With `flock` it is on the journal itself, where every version of samcal looks. Windows would
    let nobody read a locked file, so there it is on one beside it.
    """
    import filelock

    if filelock.has_fcntl:
        locked = filelock.lock_descriptor(file.fileno(), blocking=False)
        return (lambda: filelock.unlock_descriptor(file.fileno())) if locked else None
    lock = filelock.FileLock(f"{path}.lock", thread_local=False)
    try:
        lock.acquire(timeout=0.2)  # long enough to clear away that of a run that was killed
    except filelock.Timeout:
        return None
    return lock.release


def _in_process(owner: int, unlock: Callable[[], None]) -> None:
    if os.getpid() == owner:  # a forked worker shares the lock, and must not give it up
        unlock()


def _sync_folders(path: Path) -> None:
    """A new file survives a power cut only if its name does, and those of any new folders."""
    for folder in path.parents:
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:  # not every system can
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            os.fsync(descriptor)


def _whole(line: bytes) -> bool:
    """Only the last line can lack its newline. If it was cut inside its record, it is dropped."""
    if not line.endswith(b"\n"):
        try:
            json.loads(line)
        except (ValueError, RecursionError):
            return False
    return True


def _open(path: PathLike, mode: Literal["rb", "r+b"]) -> BinaryIO:
    """A pipe or a device could block. For a folder, `open` has its own error."""
    if stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
        raise FileError(f"{path} is not a regular file")
    return open(path, mode)


@contextlib.contextmanager
def _translating(verb: str, path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(f"cannot {verb} {path}: {error.strerror}") from error
