"""samcal's own folders: a temporary one that nothing outlives, and the one for its state."""

from __future__ import annotations

import contextlib
import glob
import os
import tempfile
import weakref

import filelock
import platformdirs

from samcal.workspaces.entries import Entry, create, remove_all

_PREFIX = "samcal-copies-"


def state_folder() -> str:
    """Return the folder in which samcal keeps journals and saved originals."""
    return str(platformdirs.user_state_path("samcal"))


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
        root = os.path.realpath(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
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
    for root in glob.glob(f"{glob.escape(parent)}/{_PREFIX}*"):
        with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
            descriptor = os.open(root, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            stack.callback(os.close, descriptor)
            is_ours = os.fstat(descriptor).st_uid == os.getuid()
            if is_ours and filelock.lock_descriptor(descriptor, blocking=False):
                remove_all(root)
