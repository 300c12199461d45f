"""Shows a mixture in a scratch copy of the user's file, or of the whole tree.

A copy lies at another path, so whatever spells the tree's own path would reach the original: a
link, an editable install, a build folder, `PYTHONPATH`. In a copy that *stands in* for the tree,
such texts are *relocated*. Where one lies outside the tree and cannot be, the copy is refused.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import itertools
import os
import posixpath
import re
import shutil
import site
import stat
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from samcal.errors import BlackBoxError, FileError, UsageError
from samcal.space.wording import printable
from samcal.workspaces import Files, Layout, Place, Say, Workspace
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Scratch,
    Signature,
    Writer,
    as_file_error,
    create,
    is_real_folder,
    is_within,
    read_entry,
    remove_all,
    signature_at,
    signature_of,
    walk,
)
from samcal.workspaces.git import REPOSITORY_VARIABLES, repository_folders, variables_with
from samcal.workspaces.originals import keep
from samcal.workspaces.views import View, Views

# A larger file is cloned where the file system can, and is not searched for the tree's path.
_MOST_RELOCATED_BYTES = 2**20
_CLONE = ["cp", "-pc"] if sys.platform == "darwin" else ["cp", "-p", "--reflink=auto"]
# Of a git folder, a copy borrows the objects, and needs nothing of other trees.
_NOT_COPIED_OF_GIT = ("objects", "modules", "worktrees", "lfs", "commondir", "gitdir", "*.ipc")
_EDITABLE_INSTALLS = ("*.pth", "*.egg-link", "__editable__*.py")


class _Copy(View):
    def __init__(self, copies: Copies, scratch: str) -> None:
        super().__init__(copies.place, scratch)
        self.location = f"{scratch}/{self.place.copy_name}"
        self.git_location = f"{self.location}/.git"
        self._copies = copies
        self._relocated = functools.partial(copies.relocated, new_root=self.location)
        self._signatures: dict[str, Signature | None] = {}  # of all that was copied, as it was left
        self._copied_late: set[str] = set()  # sources that the user had edited by then
        self.reset()

    def reset(self) -> None:
        if not is_real_folder(self.location):
            remove_all(self.location)
            os.mkdir(self.location)
        intact: set[str] = set()
        for path in walk(self.location, enters=intact.__contains__):
            location = f"{self.location}/{path}"
            if _is_git_folder(path) or signature_at(location) != self._signatures.get(path):
                remove_all(location)
            else:
                intact.add(path)
        for path, status in self._copies.listing.items():
            if path not in intact:
                self._copy(path, status)

    def layout(self, is_reused: bool) -> Layout:
        folder = None
        variables: dict[str, str | None] = {}
        if self.place.subfolder is not None:
            folder = posixpath.normpath(f"{self.location}/{self.place.subfolder}")
            variables = dict.fromkeys(REPOSITORY_VARIABLES)
            variables["PWD"] = folder  # make, among others, trusts it
        shown_as = self.place.root if self._copies.stands_in else "{dir}"
        return Layout(
            {self.place.placeholder: self.location},
            variables,
            folder=folder,
            scratch_paths={self.location: shown_as},
            relocated=lambda text: os.fsdecode(self._relocated(os.fsencode(text))),
            is_reused=is_reused,
        )

    def has_edited_sources(self, but_for: Contents) -> bool:
        return any(
            signature_at(f"{self.location}/{path}") != self._signatures.get(path)
            for path in self.place.sources
            if path not in but_for
        )

    def sources_edited_outside(self) -> set[str]:
        return self._copied_late

    def adapted(self, path: str, entry: Entry) -> Entry:
        if entry.kind is Kind.LINK:
            return entry.with_content(os.fsencode(self._link_target(path, os.fsdecode(entry.data))))
        if entry.kind is Kind.FILE and entry.size <= _MOST_RELOCATED_BYTES:
            return entry.with_content(self._relocated(entry.read()))
        return entry

    def _link_target(self, path: str, target: str) -> str:
        """Make a link into the tree lead into the copy, and one out of it lead where it did."""
        root = self.place.root
        spelt = posixpath.normpath(posixpath.join(root, posixpath.dirname(path), target))
        from_root = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
        if not posixpath.isabs(target) and from_root.partition("/")[0] != os.pardir:
            return target
        for destination in (spelt, os.path.realpath(spelt)):
            if is_within(destination, root):
                return self.location + destination.removeprefix(root)
        return spelt

    def _copy(self, path: str, listed: os.stat_result) -> None:
        original, location = f"{self.place.root}/{path}", f"{self.location}/{path}"
        try:
            if _is_git_folder(path):
                self._copy_git_folder(posixpath.dirname(path))
            elif stat.S_ISDIR(listed.st_mode):
                os.mkdir(location, stat.S_IMODE(listed.st_mode) | stat.S_IRWXU)
            elif stat.S_ISLNK(listed.st_mode):
                os.symlink(self._link_target(path, os.readlink(original)), location)
            else:
                self._copy_file(original, location, listed)
        except FileNotFoundError:
            pass  # It has gone since it was listed.
        except PermissionError:
            if path in self._copies.sources:
                raise
        if path in self._copies.sources and signature_at(original) != signature_of(listed):
            self._copied_late.add(path)
        self._signatures[path] = signature_at(location)

    def _copy_file(self, original: str, location: str, listed: os.stat_result) -> None:
        """Copy a file with its time, so that whatever was up to date stays so."""
        if listed.st_size > _MOST_RELOCATED_BYTES:
            if subprocess.run([*_CLONE, original, location], capture_output=True).returncode:
                shutil.copy2(original, location)
            return
        with open(original, "rb", buffering=0) as file:
            content = self._relocated(file.readall())
        with open(location, "xb") as copy:
            copy.write(content)
        os.chmod(location, stat.S_IMODE(listed.st_mode))
        os.utime(location, ns=(listed.st_atime_ns, listed.st_mtime_ns))

    def _copy_git_folder(self, tree: str) -> None:
        """Give a repository in the copy a `.git` of its own, wherever the original has that."""
        folders = self.place.git_folders
        if tree or not folders:
            try:
                variables = variables_with(GIT_DIR=".git")
                folders = repository_folders(f"{self.place.root}/{tree}", variables)
            except FileError:
                return  # It is no repository after all.
        copy = Path(self.location, tree, ".git")
        ignored = shutil.ignore_patterns(*_NOT_COPIED_OF_GIT)
        for folder in reversed(folders):
            shutil.copytree(
                folder,
                copy,
                ignore=lambda parent, names: ignored(parent, names) if parent in folders else (),
                ignore_dangling_symlinks=True,
                dirs_exist_ok=True,
            )
        (copy / "objects/info").mkdir(parents=True)
        (copy / "objects/info/alternates").write_bytes(os.fsencode(f"{folders[-1]}/objects\n"))
        for name in ("config", "config.worktree"):  # The last line on a setting is what counts.
            with open(copy / name, "a") as settings:
                settings.write("\n[core]\n\tbare = false\n\tworktree = ..\n")


class Copies(Views):
    """Copies of a folder. One `stands_in` for it, unless the command asks for a copy's path."""

    def __init__(
        self, place: Place, say: Say, why_no_overlay: str | None = None, argv: Sequence[str] = ()
    ) -> None:
        super().__init__(place, say)
        self.stands_in = why_no_overlay is not None
        self.sources = frozenset(place.sources)
        self._root = os.fsencode(place.root)
        # At the start of a path, also in -I/path and file:///path; the group is the next name.
        start = rb"(?:(?<![\w./])|(?<=-[A-Za-z])|(?<=://))"
        self._mention = re.compile(start + re.escape(self._root) + rb"(?![\w.-])(?=(/[\w.-]+)?)")
        if self.stands_in and (pointer := next(self._pointers_from_outside(argv), None)):
            raise UsageError(
                f"no mixture can be shown to this command: {why_no_overlay}, and a copy would not "
                f"be used, since {pointer} names {place.root} itself. Add --in-place"
            )
        self._scratch = Scratch()
        self.listing = self._list()
        size = sum(status.st_size for status in self.listing.values())
        if size > shutil.disk_usage(self._scratch.root).free:
            raise UsageError(
                f"a copy of {place.root} takes {size / 10**9:.1f} GB, for which "
                f"{os.path.dirname(self._scratch.root)} has no room; set TMPDIR, or add --in-place"
            )
        if self.stands_in:
            root = printable(place.root)
            say(f"Each run is made in a scratch copy of {root}, since {why_no_overlay}.")

    def relocated(self, content: bytes, new_root: str) -> bytes:
        """Put a copy's path for the tree's in a text, if copies stand in for the tree."""
        is_kept = not self.stands_in or b"\0" in content
        return content if is_kept else self._with_root(content, new_root)

    def _with_root(self, content: bytes, new_root: str) -> bytes:
        def replacement(mention: re.Match[bytes]) -> bytes:
            # A container's /app or /src may as well begin the path of a URL.
            is_doubtful = self._root.count(b"/") == 1
            if is_doubtful and not os.path.lexists(self._root + (mention[1] or b"")):
                return mention[0]
            return os.fsencode(new_root)

        return self._mention.sub(replacement, content) if self._root in content else content

    def _new_view(self) -> View:
        return _Copy(self, self._scratch.new_folder())

    def _list(self) -> dict[str, os.stat_result]:
        """Return all that is to be copied, each folder before what it holds."""
        root, skipped = self.place.root, {*self.place.skipped, self._scratch.root}
        git_folders = self.place.git_folders  # which may all lie elsewhere
        listing = {".git": os.stat(git_folders[0])} if git_folders else {}

        def enters(path: str) -> bool:
            is_readable = os.access(f"{root}/{path}", os.R_OK | os.X_OK)
            return path in listing and not _is_git_folder(path) and is_readable

        for path in walk(root, enters=enters):
            location = os.path.join(root, path)
            if location not in skipped:
                status = os.lstat(location)
                if stat.S_IFMT(status.st_mode) in (stat.S_IFDIR, stat.S_IFLNK, stat.S_IFREG):
                    listing[path] = status
        return listing

    def _pointers_from_outside(self, argv: Sequence[str]) -> Iterator[str]:
        """Yield the scripts and the editable installs beyond the tree that have its path."""
        words = [word for argument in argv for word in (argument, *argument.split())]
        programs = filter(None, map(shutil.which, words))
        files = {*words, *programs}
        bin_folders = [*os.get_exec_path(), *map(os.path.dirname, files)]
        site_folders = {site.getusersitepackages(), *site.getsitepackages()}
        for folder in bin_folders:
            site_folders.update(glob.glob(f"{glob.escape(folder)}/../lib/python*/*-packages"))
        for folder, pattern in itertools.product(site_folders, _EDITABLE_INSTALLS):
            files.update(glob.glob(f"{glob.escape(folder)}/{pattern}"))
        for file in sorted(map(os.path.realpath, filter(os.path.isfile, files))):
            is_readable = os.access(file, os.R_OK) and os.path.getsize(file) < _MOST_RELOCATED_BYTES
            if is_readable and not is_within(file, self.place.root):
                content = Path(file).read_bytes()
                if self._with_root(content, "") != content:
                    yield file


def _is_git_folder(path: str) -> bool:
    return path.rpartition("/")[2] == ".git"


class CopyOfFile(Workspace):
    """Gives the program each mixture of two files in a scratch folder of its own.

    A command may write over one of the two files, as `cp {file} app.json` does. One that holds a
    mixture after a run is put back, and the search stops. Any other edit may be the user's, so it
    stays, and a copy of the original is kept.
    """

    def __init__(self, place: Place, say: Say) -> None:
        super().__init__(place, say)
        self._originals: dict[str, Entry] = {}  # by real path
        self._mixtures: set[str] = set()  # their digests
        self._lock = threading.Lock()

    def open(self) -> None:
        for location in (self.place.path, *self.place.other_files):
            with as_file_error(f"cannot read {location}"):
                entry = read_entry(location)
                if entry and entry.kind is Kind.FILE:
                    self._originals[location] = entry.with_content(entry.read())

    @contextlib.contextmanager
    def lay_out(self, files: Files, fresh: bool) -> Iterator[Layout]:
        (entry,) = files.contents.values()
        assert entry
        self._mixtures.add(entry.digest)
        with tempfile.TemporaryDirectory(prefix="samcal-", ignore_cleanup_errors=True) as folder:
            path = f"{folder}/{self.place.copy_name}"
            create(path, entry)
            try:
                yield Layout({"file": path}, scratch_paths={path: "{file}", folder: "{dir}"})
            finally:
                overwritten = self._put_back()
        if overwritten:
            raise BlackBoxError(
                f"the command wrote a mixture over {overwritten[0]}, which samcal has put back. "
                "For a program that reads a fixed path, give that as --bad-file, and leave {file} "
                "and the copying out of the command"
            )

    def close(self) -> None:
        self._put_back()

    def _put_back(self) -> list[str]:
        """Restore the files that hold a mixture, or a link to one, and return their paths."""
        overwritten = []
        with self._lock:
            for location, original in list(self._originals.items()):
                current = read_entry(os.path.realpath(location))
                if current and current.digest == original.digest and not os.path.islink(location):
                    continue
                folder, name = os.path.split(location)
                if current and current.digest in self._mixtures:
                    Writer(folder, durable=True).put(name, original)
                    overwritten.append(location)
                else:
                    copy = keep(name, self._originals.pop(location))
                    self.say(
                        f"Note: {printable(location)} has changed since the search began. "
                        f"What it held then is kept as {printable(copy)}."
                    )
        return overwritten
