"""Private *views* of the user's tree, which go from one mixture to the next with few writes."""

from __future__ import annotations

import contextlib
import errno
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator

from samcal.workspaces import Files, Layout, Place, Workspace
from samcal.workspaces.entries import (
    Contents,
    Signature,
    State,
    Writer,
    await_clock_tick,
    entry_in,
    is_folder,
    is_reachable,
    is_real_folder,
    remove_all,
    signature_at,
    state_of,
)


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

    def adapted(self, contents: Contents) -> Contents:
        """Return entries as they must be written here, to mean what they do in the user's tree."""
        return contents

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
        self._check_out(files.git_files)
        # Whatever the run now does to a file gives it a later time than its signature has.
        await_clock_tick(self.scratch)
        return self.layout(is_reused)

    def _can_go_on_to(self, wanted: Contents) -> bool:
        for path, entry in wanted.items():
            if entry is None and not is_real_folder(f"{self.location}/{path}"):
                was_absent = path in self._written and self._written[path][0] is None
                if not was_absent and signature_at(f"{self.location}/{path}"):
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
            elif entry is None and not self.place.clears_folders:
                with contextlib.suppress(OSError):  # It stays if it holds anything else.
                    writer.remove(path)
            elif not is_folder(entry):
                remove_all(location)
        for path, entry in sorted(self.adapted(contents).items()):
            if entry and not (is_folder(entry) and is_real_folder(f"{self.location}/{path}")):
                writer.put(path, entry)
        for path, entry in contents.items():
            self._written[path] = state_of(entry), signature_at(f"{self.location}/{path}")

    def _check_out(self, git_files: Contents) -> None:
        if git_files != self._git_files:
            users = {name: entry_in(self.place.git_folders[0], name) for name in self._git_files}
            for name, entry in (users | git_files).items():
                if entry:
                    Writer(self.git_location).put(name, entry)
            self._git_files = git_files


class Views(Workspace):
    """As many views as there are runs at once. Each is lent to one run at a time."""

    def __init__(self, place: Place) -> None:
        super().__init__(place)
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
