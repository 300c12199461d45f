"""What is at one path of a tree: a file, a symbolic link or a folder."""

from __future__ import annotations

import contextlib
import enum
import errno
import hashlib
import os
import stat
from collections.abc import Collection, Iterable, Iterator
from typing import IO, NamedTuple, TypeAlias

from samcal.errors import FileError

_CHUNK_BYTES = 2**20
FOLDER_MODE = 0o755
BYTECODE_FOLDER = "__pycache__"

# What `lstat` tells of a path. It differs after anything has been done to a file.
Signature: TypeAlias = tuple[int, ...]


class Kind(enum.StrEnum):
    FILE = "file"
    LINK = "link"
    FOLDER = "folder"


class State(NamedTuple):
    """Two entries are the same to a program if they have the same state."""

    kind: Kind
    mode: int
    digest: str


class Entry(NamedTuple):
    """A file, link or folder. The content of a link is its target."""

    kind: Kind
    mode: int = 0  # the permissions; a link has none
    digest: str = ""  # of the content, as git computes it
    size: int = 0
    source: str = ""  # the file on disk that has the content, unless `data` has it
    data: bytes = b""

    @property
    def state(self) -> State:
        # A folder's permissions are used to make it, and are never a change.
        return State(self.kind, 0 if self.kind is Kind.FOLDER else self.mode, self.digest)

    def read(self) -> bytes:
        return b"".join(self.chunks())

    def chunks(self) -> Iterator[bytes]:
        """Yield the content. Raise `OSError` at its end if the file on disk has been edited."""
        if not self.source:
            yield self.data
            return
        digest = _new_digest(self.size)
        with open(self.source, "rb") as file:
            for chunk in _chunks_of(file):
                digest.update(chunk)
                yield chunk
        if digest.hexdigest() != self.digest:
            raise OSError(errno.ESTALE, f"{self.source} was edited after samcal had read it")

    def with_content(self, data: bytes) -> Entry:
        digest = _new_digest(len(data))
        digest.update(data)
        return Entry(self.kind, self.mode, digest.hexdigest(), len(data), data=data)


# The entries of a folder at every depth. Paths are relative, with / between their names.
Tree: TypeAlias = dict[str, Entry]
# What some paths are to hold. None means that nothing is there.
Contents: TypeAlias = dict[str, Entry | None]


def state_of(entry: Entry | None) -> State | None:
    return None if entry is None else entry.state


def is_folder(entry: Entry | None) -> bool:
    return entry is not None and entry.kind is Kind.FOLDER


def read_entry(location: str) -> Entry | None:
    """Read what is at a path on disk. Return None for nothing, or for a socket, pipe or device."""
    try:
        status = os.lstat(location)
    except (FileNotFoundError, NotADirectoryError):
        return None
    mode = stat.S_IMODE(status.st_mode)
    if stat.S_ISDIR(status.st_mode):
        return Entry(Kind.FOLDER, mode)
    if stat.S_ISLNK(status.st_mode):
        return Entry(Kind.LINK).with_content(os.fsencode(os.readlink(location)))
    if not stat.S_ISREG(status.st_mode):
        return None
    digest = _new_digest(status.st_size)
    with open(location, "rb", buffering=0) as file:
        for chunk in _chunks_of(file):
            digest.update(chunk)
    return Entry(Kind.FILE, mode, digest.hexdigest(), status.st_size, location)


def entry_in(root: str, path: str) -> Entry | None:
    """Read what a tree on disk has at a path, without following any link on the way."""
    return read_entry(f"{root}/{path}") if is_reachable(root, path) else None


def signature_of(status: os.stat_result) -> Signature:
    if stat.S_ISDIR(status.st_mode):  # whose times change with whatever comes and goes in it
        return status.st_ino, status.st_mode
    return status.st_ino, status.st_mode, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def signature_at(location: str) -> Signature | None:
    try:
        return signature_of(os.lstat(location))
    except OSError:
        return None


def walk(root: str, skipped_names: Collection[str] = ()) -> Iterator[str]:
    """Yield every path in a folder, each folder before what it holds. Follow no link."""
    prefixes = [""]
    while prefixes:
        prefix = prefixes.pop()
        with os.scandir(f"{root}/{prefix}") as children:
            for child in children:
                if child.name in skipped_names:
                    continue
                yield prefix + child.name
                if child.is_dir(follow_symlinks=False):
                    prefixes.append(f"{prefix}{child.name}/")


@contextlib.contextmanager
def as_file_error(what_failed: str) -> Iterator[None]:
    """Turn an error of the system into one of samcal's that begins with these words."""
    try:
        yield
    except OSError as error:
        where = f" ({os.fsdecode(error.filename)})" if error.filename else ""
        raise FileError(f"{what_failed}: {error.strerror or error}{where}") from error


def parents_of(path: str) -> Iterator[str]:
    """Yield the folders that hold a path of a tree, the nearest first."""
    while path := path.rpartition("/")[0]:
        yield path


def folders_of(paths: Iterable[str]) -> set[str]:
    """Return every folder that holds one of these paths."""
    folders: set[str] = set()
    for path in paths:
        for parent in parents_of(path):
            if parent in folders:
                break
            folders.add(parent)
    return folders


def is_reachable(root: str, path: str) -> bool:
    """Tell whether each folder on the way to a path exists, and is no symbolic link."""
    return all(is_real_folder(f"{root}/{parent}") for parent in parents_of(path))


def is_real_folder(location: str) -> bool:
    try:
        return stat.S_ISDIR(os.lstat(location).st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return False


def is_within(location: str, folder: str) -> bool:
    """Tell whether an absolute path is a folder, or lies in it."""
    return location == folder or location.startswith(folder.rstrip("/") + "/")


def _new_digest(size: int) -> hashlib._Hash:
    return hashlib.sha1(b"blob %d\0" % size, usedforsecurity=False)


def _chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK_BYTES):
        yield chunk
