"""Scratch copies of a tree, which go from one mixture to the next with few writes."""

from __future__ import annotations

import contextlib
import glob
import os
import stat
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import TypeAlias

import filelock

from samcal.sides.folders.entries import Contents, Entry, Kind, Tree, is_folder, state_of
from samcal.sides.folders.writing import Writer, await_clock_tick, create, remove_all

_PREFIX = "samcal-copies-"

# What `lstat` tells of a file. It differs after anything has been done to the file.
_Signature: TypeAlias = tuple[int, int, int, int]


class Workspace:
    """A private temporary folder. One that a killed samcal left is removed by the next."""

    def __init__(self) -> None:
        _remove_abandoned_workspaces()
        self.root, descriptor = _new_locked_folder()
        weakref.finalize(self, _remove_workspace, self.root, descriptor, os.getpid())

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


def _new_locked_folder() -> tuple[str, int]:
    """Make a folder, and return it with the descriptor that holds its lock."""
    while True:  # Until it is locked, another samcal may take the folder for abandoned.
        root = os.path.realpath(tempfile.mkdtemp(prefix=_PREFIX))
        with contextlib.suppress(FileNotFoundError):
            descriptor = os.open(root, os.O_RDONLY)
            with contextlib.suppress(OSError):  # Where nobody can lock it, nobody removes it.
                filelock.lock_descriptor(descriptor, blocking=True)
            if os.path.isdir(root):
                return root, descriptor
            os.close(descriptor)


def _remove_workspace(root: str, descriptor: int, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # A forked process shares the folder, and must leave it.
        with contextlib.suppress(OSError):
            remove_all(root)
    os.close(descriptor)


def _remove_abandoned_workspaces() -> None:
    for root in glob.glob(f"{glob.escape(tempfile.gettempdir())}/{_PREFIX}*"):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            descriptor = os.open(root, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            is_ours = os.fstat(descriptor).st_uid == os.getuid()
            if is_ours and filelock.lock_descriptor(descriptor, blocking=False):
                remove_all(root)


class ScratchCopy:
    """One folder that is made to hold one mixture after another.

    A *source* is an entry of the mixture. A *product* is anything else that a run has left, such as
    an object file. Products stay, so that builds are incremental. A source that a run has edited or
    deleted is written again. If that is a shared one, it may be generated from the others, so those
    are written again after it: the varying sources are always the newer ones.

    `make` does not notice that a source is gone. So when one is removed, so is each product that
    has been written since that source arrived, as only those can have been built from it.
    """

    def __init__(self, root: str, shared: Tree) -> None:
        self.root = root
        self._shared = shared  # the sources of every mixture
        self._sources: Tree = {}
        self._signatures: dict[str, _Signature] = {}  # of each file and link, as it was written
        self._arrivals: dict[str, int] = {}  # the time, for each source that is not shared

    def update(self, varying: Contents) -> None:
        """Make the folder hold the shared entries and these."""
        wanted = self._shared | {path: entry for path, entry in varying.items() if entry}
        intact, products = self._survey()
        self._remove_stale_products(wanted, products)

        outdated = wanted.keys() - intact
        has_damage = bool(self._sources) and not outdated.isdisjoint(self._shared)
        for path, entry in varying.items():
            differs = state_of(entry) != state_of(self._sources.get(path))
            if differs or path in products or (has_damage and not is_folder(entry)):
                outdated.add(path)
        # Only paths that the survey reached are removed, and the deepest first, so that none of
        # them leads through a link.
        for path in sorted(outdated, reverse=True):
            self._signatures.pop(path, None)
            if path in intact or path in products:
                remove_all(f"{self.root}/{path}")
        to_write = outdated & wanted.keys()
        for batch in (to_write - varying.keys(), to_write & varying.keys()):
            writer = Writer(self.root)
            for path in sorted(batch):
                self._write(path, wanted[path], writer)
        self._sources = wanted
        # Whatever the run now does to a source gives it a later timestamp than its signature has.
        await_clock_tick(os.path.dirname(self.root))

    def _survey(self) -> tuple[set[str], dict[str, int]]:
        """Return the sources that are as we left them, and the time of everything else."""
        if not os.path.isdir(self.root) or os.path.islink(self.root):
            remove_all(self.root)
            os.mkdir(self.root)
        intact, products = set(), {}
        for path, status in _walk_with_status(self.root):
            if stat.S_ISDIR(status.st_mode):
                is_intact = is_folder(self._sources.get(path))
            else:
                is_intact = self._signatures.get(path) == _signature(status)
            if is_intact:
                intact.add(path)
            else:
                products[path] = status.st_ctime_ns
        return intact, products

    def _remove_stale_products(self, wanted: Tree, products: dict[str, int]) -> None:
        arrivals = [self._arrivals.pop(path) for path in self._arrivals.keys() - wanted.keys()]
        if not arrivals:
            return
        earliest = min(arrivals)
        for path in sorted(products, reverse=True):
            if products[path] >= earliest:
                with contextlib.suppress(OSError):  # A folder stays if it has older products.
                    Writer(self.root).remove(path)

    def _write(self, path: str, entry: Entry, writer: Writer) -> None:
        location = f"{self.root}/{path}"
        if not self._sources and path in self._shared and entry.source:
            # As with `cp -p`, generated files that were up to date stay so.
            create(location, entry)
            original = os.stat(entry.source)
            os.utime(location, ns=(original.st_atime_ns, original.st_mtime_ns))
        else:
            writer.put(path, entry)
        if entry.kind is not Kind.FOLDER:
            status = os.lstat(location)
            self._signatures[path] = _signature(status)
            if path not in self._shared:
                self._arrivals.setdefault(path, status.st_ctime_ns)


def _signature(status: os.stat_result) -> _Signature:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _walk_with_status(root: str) -> Iterator[tuple[str, os.stat_result]]:
    """Yield every path in a folder with its status, and unlock the folders that a run locked."""
    prefixes = [""]
    while prefixes:
        prefix = prefixes.pop()
        folder = f"{root}/{prefix}"
        if not os.access(folder, os.R_OK | os.W_OK | os.X_OK):
            os.chmod(folder, stat.S_IRWXU)
        descriptor = os.open(folder, os.O_RDONLY)  # which saves resolving each whole path
        try:
            for name in os.listdir(descriptor):
                status = os.stat(name, dir_fd=descriptor, follow_symlinks=False)
                yield prefix + name, status
                if stat.S_ISDIR(status.st_mode):
                    prefixes.append(f"{prefix}{name}/")
        finally:
            os.close(descriptor)


class ScratchCopies:
    """As many copies as there are runs at once. Each is lent to one run at a time."""

    def __init__(self, workspace: Workspace, name: str, shared: Tree) -> None:
        self._workspace = workspace
        self._name = name  # of each copy's folder, since some tools go by it
        self._shared = shared
        self._idle: list[ScratchCopy] = []
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def holding(self, varying: Contents) -> Iterator[str]:
        """Yield a folder that has the shared entries and these."""
        with self._lock:
            copy = self._idle.pop() if self._idle else None
        if copy is None:
            copy = ScratchCopy(f"{self._workspace.new_folder()}/{self._name}", self._shared)
        copy.update(varying)  # If this fails, the copy is in no known state and is not used again.
        try:
            yield copy.root
        finally:
            with self._lock:
                self._idle.append(copy)

    def remove(self) -> None:
        """Remove the copies that no run is using."""
        with self._lock, contextlib.suppress(OSError):
            while self._idle:
                remove_all(os.path.dirname(self._idle.pop().root))
