"""What is at one path of a tree: a file, a symbolic link or a folder.

Writes entries into a folder so that build tools notice, and never through a symbolic link.
"""

from __future__ import annotations

import contextlib
import enum
import errno
import hashlib
import os
import shutil
import stat
import sys
import time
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


# An entry is made under this name beside its path, and then renamed, so it is never half there.
STAGED_NAME = ".samcal-staged"

# The make that comes with macOS compares whole seconds.
_TICK_NANOSECONDS = 10**9 if sys.platform == "darwin" else 1
_LONGEST_TICK_SECONDS = 2.5  # FAT has the coarsest timestamps, of two seconds.
_POLL_SECONDS = 0.001


class Ownership(NamedTuple):
    """Who may use a file, beyond what its mode says. A service must still be able to read it."""

    user: int
    group: int
    attributes: dict[str, str]  # the extended ones, such as access lists, in hexadecimal

    @classmethod
    def of(cls, location: str) -> Ownership:
        status = os.lstat(location)
        attributes = {}
        if sys.platform == "linux" and not stat.S_ISLNK(status.st_mode):
            with contextlib.suppress(OSError):
                for name in os.listxattr(location):
                    attributes[name] = os.getxattr(location, name).hex()
        return cls(status.st_uid, status.st_gid, attributes)

    def give_to(self, location: str) -> None:
        """Set as much of this as we are allowed to."""
        status = os.lstat(location)
        with contextlib.suppress(OSError):
            os.chown(location, self.user, self.group, follow_symlinks=False)
            if stat.S_ISREG(status.st_mode):  # A change of owner clears the set-user-id bit.
                os.chmod(location, stat.S_IMODE(status.st_mode))
        for name, value in self.attributes.items():
            with contextlib.suppress(OSError):
                os.setxattr(location, name, bytes.fromhex(value), follow_symlinks=False)


class Writer:
    """Writes one batch of entries, each of which looks newer than all that was there before.

    No timestamp is ever put in the future, where `make` would warn and rebuild at every run.
    """

    def __init__(self, root: str, *, durable: bool = False) -> None:
        self._root = root
        self._durable = durable  # whether each file must be on the disk before it gets its name
        self._clock_has_ticked = False

    def put(self, path: str, entry: Entry, ownership: Ownership | None = None) -> None:
        """Write an entry over any file or link at its path. Its folder must exist."""
        location = self._locate(path)
        if entry.kind is Kind.FOLDER:
            os.mkdir(location, entry.mode | stat.S_IRWXU)
            os.chmod(location, entry.mode | stat.S_IRWXU)  # whatever the umask is
            if ownership:
                ownership.give_to(location)
            return
        staged = _free_staged_name(location)
        try:
            create(staged, entry, durable=self._durable)
            if ownership:
                ownership.give_to(staged)
            self._commit(staged, location)
        finally:
            _unlink(staged)

    def put_link_to(self, path: str, source: str) -> None:
        """Make a path another name of the file `source`, with its owner and its attributes."""
        location = self._locate(path)
        staged = _free_staged_name(location)
        try:
            os.link(source, staged)
            self._commit(staged, location)
        finally:
            _unlink(staged)

    def remove(self, path: str) -> None:
        """Remove a file or link, or a folder that has nothing in it but bytecode."""
        location = self._locate(path)
        if is_real_folder(location):
            if os.listdir(location) == [BYTECODE_FOLDER]:
                remove_all(f"{location}/{BYTECODE_FOLDER}")
            os.rmdir(location)
        else:
            _unlink(location)
            _forget_bytecode(location)

    def _locate(self, path: str) -> str:
        if not is_reachable(self._root, path):
            raise OSError(errno.ENOTDIR, f"a folder on the way to {path} is gone, or is a link")
        return f"{self._root}/{path}"

    def _commit(self, staged: str, location: str) -> None:
        if self._clock_has_ticked:
            os.utime(staged, follow_symlinks=False)
        else:
            await_clock_tick(staged)
            self._clock_has_ticked = True
        _forget_bytecode(location)
        os.replace(staged, location)


def create(location: str, entry: Entry, *, durable: bool = False) -> None:
    """Make a new file or link. Fail if anything is there, even a link."""
    if entry.kind is Kind.LINK:
        os.symlink(entry.data, location)
        return
    descriptor = os.open(location, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with open(descriptor, "wb") as file:
        file.writelines(entry.chunks())
        file.flush()
        os.fchmod(descriptor, entry.mode)
        if durable:
            sync(descriptor)


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk. On macOS, `fsync` only hands it to the disk's cache."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        with contextlib.suppress(OSError):  # Not every file system can.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def await_clock_tick(location: str) -> None:
    """Touch a file until its timestamp moves on. A file system's clock advances in steps."""

    def touch() -> int:
        os.utime(location, follow_symlinks=False)
        return os.lstat(location).st_mtime_ns // _TICK_NANOSECONDS

    first, deadline = touch(), time.monotonic() + _LONGEST_TICK_SECONDS
    while touch() == first and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


def remove_all(location: str) -> None:
    """Remove a file, a link, or a folder with all that it holds, even if that is read-only."""
    if not is_real_folder(location):
        _unlink(location)
        return
    os.chmod(location, stat.S_IRWXU)
    for parent, names, _ in os.walk(location):
        for name in names:
            if is_real_folder(f"{parent}/{name}"):
                os.chmod(f"{parent}/{name}", stat.S_IRWXU)
    shutil.rmtree(location)


def _unlink(location: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.unlink(location)


def _free_staged_name(location: str) -> str:
    staged = f"{os.path.dirname(location)}/{STAGED_NAME}"
    _unlink(staged)
    return staged


def _forget_bytecode(location: str) -> None:
    """Delete a module's cached bytecode.

    Python checks only the size and the whole second of the source, so it would miss an edit of
    equal size within one second.
    """
    folder, name = os.path.split(location)
    cache = f"{folder}/{BYTECODE_FOLDER}"
    if name.endswith(".py") and is_real_folder(cache):
        for cached in os.listdir(cache):
            if cached.startswith(name.removesuffix("py")) and cached.endswith(".pyc"):
                _unlink(f"{cache}/{cached}")
