"""Shows a mixture at the user's own path, through mounts that only the program sees (Linux)."""

from __future__ import annotations

import contextlib
import ctypes
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import platformdirs
import psutil

from samcal.space.wording import printable
from samcal.workspaces import Files, Layout, Place, Say, Workspace
from samcal.workspaces.entries import Contents, create, folders_of, is_within, signature_at
from samcal.workspaces.scratch import Scratch
from samcal.workspaces.views import View, Views

_SCRIPT = str(Path(__file__).with_name("namespace.py"))
# On a folder of the upper layer, these say that it hides or stands for one of the lower.
_FOLDER_MARKS = (".overlay.opaque", ".overlay.redirect")


class NoOverlayError(OSError):
    """This system, or this place, allows no overlay. The text is a clause that says why."""


class _Namespace:
    """Mounts that last until `close`, or until samcal is killed. See `namespace.py`."""

    def __init__(self, sources_by_target: Mapping[str, str]) -> None:
        if sys.platform != "linux":
            raise NoOverlayError("this system has no overlays")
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
        source_folders = self._overlay.source_folders
        prefixes = [""]
        while prefixes:
            prefix = prefixes.pop()
            for child in list(os.scandir(f"{self.scratch}/0/upper/{prefix}")):
                path = prefix + child.name
                if path in source_folders and child.is_dir(follow_symlinks=False):
                    if not os.access(child, os.R_OK | os.W_OK | os.X_OK):
                        return True
                    is_replaced = any(name.endswith(_FOLDER_MARKS) for name in os.listxattr(child))
                    if is_replaced and path not in but_for:
                        return True
                    prefixes.append(f"{path}/")
                elif path not in but_for and (
                    path in self._overlay.sources or path in source_folders
                ):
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
            _make_like(folder, f"{layers[folder]}/upper")
        self._namespace = _Namespace(layers)
        self.location = self._namespace.root + self.place.root
        self.git_location = self._namespace.root + next(iter(self.place.git_folders), "")


class Overlay(Views):
    """Mounts an overlay on the place's root. Raises `NoOverlayError` if that cannot be done."""

    def __init__(self, place: Place) -> None:
        super().__init__(place)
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

    def open(self, say: Say) -> None:
        say(_opening_line(self.place))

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

    def __init__(self, place: Place) -> None:
        super().__init__(place)
        _Namespace({place.path: place.path}).close()  # to raise now, if that cannot be done

    def open(self, say: Say) -> None:
        say(_opening_line(self.place))

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        (entry,) = files.contents.values()
        assert entry
        with tempfile.TemporaryDirectory(prefix="samcal-") as folder:
            create(f"{folder}/mixture", entry)
            with contextlib.closing(_Namespace({self.place.path: f"{folder}/mixture"})) as mounts:
                yield Layout(enter=mounts.enter)

    def close(self) -> None:
        """Do nothing, since each run has taken its mount with it."""


def _opening_line(place: Place) -> str:
    return f"Each run sees its mixture at {printable(place.path)}, in a private overlay."


def _check_can_be_covered(folder: str) -> None:
    """Refuse a folder that an overlay would show otherwise than it is."""
    if sys.platform != "linux":
        raise NoOverlayError("this system has no overlays")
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


def _make_like(folder: str, upper: str) -> None:
    """Make an upper folder, whose owner and permissions the overlay's root will show."""
    status = os.stat(folder)
    os.mkdir(upper)
    os.chmod(upper, status.st_mode | 0o700)
    with contextlib.suppress(OSError):
        os.chown(upper, status.st_uid, status.st_gid)
