"""Reads and writes the disk.

An *entry* is what lies at one path: a file, a symbolic link or a folder. A *tree* has the entries
of a folder by their *paths*, which are relative to its *root*. A *location* is an absolute path.

No link is ever followed, and what is written looks new to build tools.
"""

from __future__ import annotations

import contextlib
import enum
import errno
import glob
import hashlib
import os
import shutil
import stat
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import filelock
import platformdirs

from samcal.errors import FileError

_CHUNK_BYTES = 2**20
_MOST_TEXT_BYTES = 16 * 2**20  # A larger file is treated like a binary one, and never diffed.
BYTECODE_FOLDER = "__pycache__"

# What `lstat` tells of a path. It differs after anything has been done to a file.
Signature: TypeAlias = tuple[int, ...]
# An entry's kind, permissions and digest. Two with the same state are the same to a program.
State: TypeAlias = tuple[str, int, str]

# An entry is made under this name beside its path, and then renamed, so it is never half there.
STAGED_NAME = ".samcal-staged"

# The make that comes with macOS compares whole seconds.
_TICK_NANOSECONDS = 10**9 if sys.platform == "darwin" else 1
_LONGEST_TICK_SECONDS = 2.5  # FAT has the coarsest timestamps, of two seconds.
_POLL_SECONDS = 0.001

_JOURNAL_START = b'{"samcal_journal"'
_SCRATCH_PREFIX = "samcal-copies-"


class Kind(enum.StrEnum):
    FILE = "file"
    LINK = "link"
    FOLDER = "folder"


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
        return self.kind, 0 if self.kind is Kind.FOLDER else self.mode, self.digest

    def read(self) -> bytes:
        return b"".join(self.chunks())

    def chunks(self) -> Iterator[bytes]:
        """Yield the content. Raise `OSError` at its end if the file on disk has been edited."""
        if not self.source:
            yield self.data
            return
        digest = _new_digest(self.size)
        with open(self.source, "rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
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


def text_bytes(entry: Entry | None) -> bytes | None:
    """Return the content of a text file or link, or None for anything else."""
    if entry is None or is_folder(entry) or entry.size > _MOST_TEXT_BYTES:
        return None
    content = entry.read()
    return None if b"\0" in content else content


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
    with open(location, "rb", buffering=0) as file:
        digest = hashlib.file_digest(file, lambda: _new_digest(status.st_size))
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


def walk(
    root: str, skipped_names: Collection[str] = (), enters: Callable[[str], object] = bool
) -> Iterator[str]:
    """Yield every path in a folder, each folder before what it holds.

    `enters` is asked about a folder after that has been yielded, and by default enters all.
    """
    prefixes = [""]
    while prefixes:
        prefix = prefixes.pop()
        for child in list(os.scandir(f"{root}/{prefix}")):
            if child.name not in skipped_names:
                path = prefix + child.name
                yield path
                if child.is_dir(follow_symlinks=False) and enters(path):
                    prefixes.append(f"{path}/")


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

    def put(
        self, path: str, entry: Entry, ownership: Ownership | None = None, link: str | None = None
    ) -> None:
        """Write an entry over any file or link at its path. Its folder must exist.

        A `link` is a file that holds the entry already, and gets the path as another name.
        """
        location = self._locate(path)
        if entry.kind is Kind.FOLDER:
            os.mkdir(location, entry.mode | stat.S_IRWXU)
            os.chmod(location, entry.mode | stat.S_IRWXU)  # whatever the umask is
            if ownership:
                ownership.give_to(location)
            return
        staged = f"{os.path.dirname(location)}/{STAGED_NAME}"
        _unlink(staged)
        try:
            if link:
                os.link(link, staged)
            else:
                create(staged, entry, durable=self._durable)
                if ownership:
                    ownership.give_to(staged)
            if self._clock_has_ticked:
                os.utime(staged, follow_symlinks=False)
            else:
                await_clock_tick(staged)
                self._clock_has_ticked = True
            _forget_bytecode(location)
            os.replace(staged, location)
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


def state_folder() -> str:
    """Return the folder in which samcal keeps journals and saved originals."""
    return str(platformdirs.user_state_path("samcal"))


def without_outputs(root: str, paths: Iterable[str], outputs: Collection[str]) -> list[str]:
    """Drop the journals and the `outputs`, which grow during a search and are no changes."""
    inner_outputs = [output for output in outputs if output != root and is_within(output, root)]

    def is_output(location: str) -> bool:
        return any(is_within(location, output) for output in inner_outputs) or _is_journal(location)

    return [path for path in paths if not is_output(f"{root}/{path}")]


def _is_journal(location: str) -> bool:
    try:
        if not stat.S_ISREG(os.lstat(location).st_mode):
            return False
        with open(location, "rb", buffering=0) as file:
            return file.read(len(_JOURNAL_START)) == _JOURNAL_START
    except OSError:
        return False  # Reading the tree will report it.


class Scratch:
    """A private temporary folder. One that a killed samcal left is removed by the next."""

    def __init__(self, parent: str | None = None) -> None:
        parent = parent or tempfile.gettempdir()
        _remove_abandoned(parent)
        self.root, descriptor = _new_locked_folder(parent)
        weakref.finalize(self, _remove, self.root, descriptor, os.getpid())

    def new_folder(self) -> str:
        return tempfile.mkdtemp(prefix="", dir=self.root)

    def snapshot(self, entry: Entry) -> Entry:
        """Return an entry whose content stays at hand, whatever becomes of the user's file."""
        if not entry.source or entry.source.startswith(self.root + "/"):
            return entry
        copy = f"{self.root}/{entry.digest}"
        if not os.path.exists(copy):
            create(copy, entry._replace(mode=0o600))
        return entry._replace(source=copy)


def _new_locked_folder(parent: str) -> tuple[str, int]:
    """Make a folder, and return it with the descriptor that holds its lock."""
    while True:  # Until it is locked, another samcal may take the folder for abandoned.
        root = os.path.realpath(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent))
        with contextlib.suppress(FileNotFoundError):
            descriptor = os.open(root, os.O_RDONLY)
            with contextlib.suppress(OSError):  # Where nobody can lock it, nobody removes it.
                filelock.lock_descriptor(descriptor, blocking=True)
            if os.path.isdir(root):
                return root, descriptor
            os.close(descriptor)


def _remove(root: str, descriptor: int, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # A forked process shares the folder, and must leave it.
        with contextlib.suppress(OSError):
            remove_all(root)
    os.close(descriptor)


def _remove_abandoned(parent: str) -> None:
    for root in glob.glob(f"{glob.escape(parent)}/{_SCRATCH_PREFIX}*"):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            descriptor = os.open(root, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            is_ours = os.fstat(descriptor).st_uid == os.getuid()
            if is_ours and filelock.lock_descriptor(descriptor, blocking=False):
                remove_all(root)
