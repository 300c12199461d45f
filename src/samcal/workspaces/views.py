"""Private *views* of the user's tree, which go from one mixture to the next with few writes.

A view is a copy, for which see `copies`, or a *layer*: an overlay that is mounted on the user's own
path, in a namespace that only the program enters (Linux).
"""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import subprocess
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path

import platformdirs
import psutil

from samcal.workspaces import Files, Layout, Place, Say, Workspace
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Scratch,
    Signature,
    State,
    Writer,
    await_clock_tick,
    create,
    entry_in,
    folders_of,
    is_folder,
    is_reachable,
    is_real_folder,
    is_within,
    remove_all,
    signature_at,
    state_of,
    walk,
)

_SCRIPT = str(Path(__file__).with_name("namespace.py"))
# On a folder of the upper layer, these say that it hides or stands for one of the lower.
_FOLDER_MARKS = (".overlay.opaque", ".overlay.redirect")


class View(ABC):
    """The user's tree as one run at a time sees it. Nothing done to it reaches the real one.

    What a run builds stays for the next, but for two cases in which the view is reset: the run has
    edited or deleted a source, or the next mixture lacks a file, which `make` would not notice.
    """

    location: str  # at which samcal itself reaches the view's root
    git_location: str  # and its git folder

    def __init__(self, place: Place, scratch: str) -> None:
        self.place = place
        self.scratch = scratch  # a folder of its own
        self._is_used = False
        self._written: dict[str, tuple[State | None, Signature | None]] = {}
        self._git_files: Contents = {}

    @abstractmethod
    def reset(self) -> None:
        """Make the view hold just what the user's tree does."""

    @abstractmethod
    def layout(self, is_reused: bool) -> Layout:
        """Say how a program gets at the view."""

    @abstractmethod
    def has_edited_sources(self, but_for: Contents) -> bool:
        """Tell whether a run has touched any source beside these paths."""

    @abstractmethod
    def sources_edited_outside(self) -> set[str]:
        """Return the sources in which the view shows what the user has done since the start."""

    def adapted(self, path: str, entry: Entry) -> Entry:
        """Return an entry as it must be written here, to mean what it does in the user's tree."""
        return entry

    def remove(self) -> None:
        remove_all(self.scratch)

    def show(self, files: Files, fresh: bool) -> Layout:
        """Make the view hold a mixture."""
        earlier_paths = self._written.keys() - files.contents.keys()
        wanted = {path: entry_in(self.place.root, path) for path in earlier_paths} | files.contents
        is_reused = self._is_used and not fresh and self._can_go_on_to(wanted)
        if self._is_used and not is_reused:
            self.reset()
            self._written, self._git_files = {}, {}
            wanted = files.contents
        self._is_used = True
        # A file is written at first even if the user's is the same, so that it is built again.
        self._write(
            {
                path: entry
                for path, entry in wanted.items()
                if path not in self._written or self._written[path][0] != state_of(entry)
            }
        )
        if files.git_files != self._git_files:
            users = {name: entry_in(self.place.git_folders[0], name) for name in self._git_files}
            for name, entry in (users | files.git_files).items():
                if entry:
                    Writer(self.git_location).put(name, entry)
            self._git_files = files.git_files
        # Whatever the run now does to a file gives it a later time than its signature has.
        await_clock_tick(self.scratch)
        return self.layout(is_reused)

    def _can_go_on_to(self, wanted: Contents) -> bool:
        absent = {path for path, (state, _) in self._written.items() if state is None}
        for path in wanted.keys() - absent:
            location = f"{self.location}/{path}"
            if wanted[path] is None and not is_real_folder(location) and signature_at(location):
                return False
        for path, (_, signature) in self._written.items():
            if signature_at(f"{self.location}/{path}") != signature:
                return False
        return not self.has_edited_sources(but_for=wanted)

    def _write(self, contents: Contents) -> None:
        writer = Writer(self.location)
        for path in sorted(contents, reverse=True):
            entry, location = contents[path], f"{self.location}/{path}"
            if not is_reachable(self.location, path):
                continue
            if not is_real_folder(location):
                if entry is None or is_folder(entry):
                    writer.remove(path)
            elif entry is None and self.place.git_folders:
                with contextlib.suppress(OSError):  # As with git, it stays if it holds anything.
                    writer.remove(path)
            elif not is_folder(entry):
                remove_all(location)
        for path, entry in sorted(contents.items()):
            if entry and not (is_folder(entry) and is_real_folder(f"{self.location}/{path}")):
                writer.put(path, self.adapted(path, entry))
        for path, entry in contents.items():
            self._written[path] = state_of(entry), signature_at(f"{self.location}/{path}")


class Views(Workspace):
    """As many views as there are runs at once. Each is lent to one run at a time."""

    def __init__(self, place: Place, say: Say) -> None:
        super().__init__(place, say)
        self._idle: list[View] = []
        self._lock = threading.Lock()

    @abstractmethod
    def _new_view(self) -> View:
        """Return a view that holds what the user's tree does."""

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        with self._lock:
            view = self._idle.pop() if self._idle else None
        view = view or self._new_view()
        with contextlib.ExitStack() as on_failure:  # after which it is in no known state
            on_failure.callback(view.remove)
            yield view.show(files, fresh)
            for path in sorted(view.sources_edited_outside() - files.contents.keys()):
                raise OSError(
                    errno.ESTALE, f"{self.place.root}/{path} was edited during the search"
                )
            on_failure.pop_all()
        with self._lock:
            self._idle.append(view)

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            while self._idle:
                self._idle.pop().remove()


class NoOverlayError(OSError):
    """This system, or this place, allows no overlay. The text is a clause that says why."""


class _Namespace:
    """Mounts that last until `close`, or until samcal is killed. See `namespace.py`."""

    def __init__(self, sources_by_target: Mapping[str, str]) -> None:
        arguments = [path for pair in sources_by_target.items() for path in pair]
        self._holder = subprocess.Popen(
            [sys.executable, "-I", "-S", _SCRIPT, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd="/",
            start_new_session=True,  # so that a signal to samcal's group leaves it to tidy up
        )
        self._descriptors: list[int] = []
        self._setns = ctypes.CDLL(None).setns
        self.root = f"/proc/{self._holder.pid}/root"  # below which samcal sees the mounts too
        assert self._holder.stdout
        if (complaint := self._holder.stdout.readline()) != b"\n":
            self.close()
            raise NoOverlayError(f"this system allows {os.fsdecode(complaint).strip()}")
        for kind in ("user", "mnt"):
            theirs = f"/proc/{self._holder.pid}/ns/{kind}"
            if os.readlink(theirs) != os.readlink(f"/proc/self/ns/{kind}"):
                self._descriptors.append(os.open(theirs, os.O_RDONLY))

    def enter(self) -> None:
        """Move this process in. It must be a new one, and loses its privileges as it executes."""
        for descriptor in self._descriptors:
            if self._setns(descriptor, 0):
                raise PermissionError("the namespace cannot be entered")

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())
        if self._holder.returncode is None:
            self._holder.communicate()


class _Layer(View):
    """A view whose writes all go to the upper folder of an overlay."""

    def __init__(self, overlay: Overlay, scratch: str) -> None:
        super().__init__(overlay.place, scratch)
        self._overlay = overlay
        self._mount()

    def reset(self) -> None:
        self.remove()
        self._mount()

    def remove(self) -> None:
        self._namespace.close()
        super().remove()

    def layout(self, is_reused: bool) -> Layout:
        return Layout(enter=self._namespace.enter, is_reused=is_reused)

    def has_edited_sources(self, but_for: Contents) -> bool:
        upper, source_folders = f"{self.scratch}/0/upper", self._overlay.source_folders
        for path in walk(upper, enters=source_folders.__contains__):
            location = f"{upper}/{path}"
            is_edited = path in self._overlay.sources or path in source_folders
            if path in source_folders and is_real_folder(location):
                if not os.access(location, os.R_OK | os.W_OK | os.X_OK):
                    return True
                is_edited = any(name.endswith(_FOLDER_MARKS) for name in os.listxattr(location))
            if is_edited and path not in but_for:
                return True
        return False

    def sources_edited_outside(self) -> set[str]:
        root, signatures = self.place.root, self._overlay.sources
        return {path for path in signatures if signature_at(f"{root}/{path}") != signatures[path]}

    def _mount(self) -> None:
        layers = {}
        for number, folder in enumerate(self._overlay.mount_points):
            layers[folder] = f"{self.scratch}/{number}"
            os.makedirs(f"{layers[folder]}/work")
            # The overlay's root shows the owner and the permissions of the upper folder.
            upper, status = f"{layers[folder]}/upper", os.stat(folder)
            os.mkdir(upper)
            os.chmod(upper, status.st_mode | 0o700)
            with contextlib.suppress(OSError):
                os.chown(upper, status.st_uid, status.st_gid)
        self._namespace = _Namespace(layers)
        self.location = self._namespace.root + self.place.root
        self.git_location = self._namespace.root + next(iter(self.place.git_folders), "")


class Overlay(Views):
    """Mounts an overlay on the place's root. Raises `NoOverlayError` if that cannot be done."""

    def __init__(self, place: Place, say: Say) -> None:
        super().__init__(place, say)
        # A linked working tree has its git folder elsewhere, and the program may write there too.
        folders = dict.fromkeys([place.root, *place.git_folders])
        self.mount_points = [
            folder
            for folder in folders
            if not any(other != folder and is_within(folder, other) for other in folders)
        ]
        for folder in self.mount_points:
            _check_can_be_covered(folder)
        self.sources = {path: signature_at(f"{place.root}/{path}") for path in place.sources}
        self.source_folders = folders_of(place.sources)
        # A container's temporary folder is often an overlay itself, and so cannot hold a layer.
        try:
            self._begin_in(tempfile.gettempdir())
        except NoOverlayError:
            self._begin_in(platformdirs.user_cache_dir("samcal"))

    def _begin_in(self, parent: str) -> None:
        if is_within(os.path.realpath(parent), self.place.root):
            raise NoOverlayError("the temporary folder lies inside it")
        try:
            os.makedirs(parent, mode=0o700, exist_ok=True)
            self._scratch = Scratch(parent)
            os.setxattr(self._scratch.root, "user.samcal", b"")
        except OSError as error:
            raise NoOverlayError(f"{parent} cannot hold a layer: {error.strerror}") from error
        self._idle.append(self._new_view())

    def _new_view(self) -> View:
        return _Layer(self, self._scratch.new_folder())


class MountedFile(Workspace):
    """Mounts each mixture on one file, whose folder can have no overlay, as /etc or /tmp cannot."""

    def __init__(self, place: Place, say: Say) -> None:
        super().__init__(place, say)
        _Namespace({place.path: place.path}).close()  # to raise now, if that cannot be done

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        (entry,) = files.contents.values()
        assert entry
        with tempfile.TemporaryDirectory(prefix="samcal-") as folder:
            create(f"{folder}/mixture", entry)
            with contextlib.closing(_Namespace({self.place.path: f"{folder}/mixture"})) as mounts:
                yield Layout(enter=mounts.enter)


def _check_can_be_covered(folder: str) -> None:
    """Refuse a folder that an overlay would show otherwise than it is."""
    for partition in psutil.disk_partitions(all=True):
        if partition.mountpoint != folder and is_within(partition.mountpoint, folder):
            raise NoOverlayError(f"{partition.mountpoint} is a mount inside it")
    if os.geteuid() == 0:
        return
    # In an ordinary user's namespace all other owners and groups are unknown, and unwritable.
    for path in (folder, *(child.path for child in os.scandir(folder) if not child.is_symlink())):
        status = os.lstat(path)
        is_foreign = (status.st_uid, status.st_gid) != (os.geteuid(), os.getegid())
        if is_foreign and (path == folder or os.access(path, os.W_OK)):
            raise NoOverlayError(f"{path} has another owner or group")
