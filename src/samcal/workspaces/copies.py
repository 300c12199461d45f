"""Shows a mixture in a scratch copy of the user's tree, with all that is built and installed there.

A copy lies at another path, so whatever spells the tree's own path would reach the original: a
link, an editable install, a build folder, `PYTHONPATH`. In a copy that stands in for the tree, such
texts are *relocated*. Where one lies outside the tree and cannot be, the copy is refused.
"""

from __future__ import annotations

import glob
import os
import posixpath
import re
import shutil
import site
import stat
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from samcal.errors import UsageError
from samcal.space.wording import printable
from samcal.workspaces import Layout, Place, Say
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Signature,
    is_real_folder,
    is_within,
    remove_all,
    signature_at,
    signature_of,
)
from samcal.workspaces.scratch import Scratch
from samcal.workspaces.views import View, Views

# A larger file is cloned where the file system can, and is not searched for the tree's path.
_MOST_RELOCATED_BYTES = 2**20
_CLONE = ["cp", "-pc"] if sys.platform == "darwin" else ["cp", "-p", "--reflink=auto"]
# A hook sets these for its repository. With them, a program's git would act on the original.
REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX")
# Of a git folder, a copy borrows the objects, and needs nothing of other trees.
_NOT_COPIED_OF_GIT = ("objects", "modules", "worktrees", "lfs", "commondir", "gitdir", "*.ipc")
_EDITABLE_INSTALLS = ("*.pth", "*.egg-link", "__editable__*.py")


class _Mentions:
    """Finds the path of a tree in texts."""

    def __init__(self, root: str) -> None:
        self._root = os.fsencode(root)
        # At the start of a path, also in -I/path and file:///path; the group is the next name.
        start = rb"(?:(?<![\w./])|(?<=-[A-Za-z])|(?<=://))"
        self._pattern = re.compile(start + re.escape(self._root) + rb"(?![\w.-])(?=(/[\w.-]+)?)")

    def replaced(self, text: bytes, new_root: str) -> bytes:
        def replacement(match: re.Match[bytes]) -> bytes:
            # A container's /app or /src may as well begin the path of a URL.
            is_doubtful = self._root.count(b"/") == 1
            if is_doubtful and not os.path.lexists(self._root + (match[1] or b"")):
                return match[0]
            return os.fsencode(new_root)

        return self._pattern.sub(replacement, text) if self._root in text else text

    def are_in(self, text: bytes) -> bool:
        return self.replaced(text, "") != text


class _Copy(View):
    def __init__(self, copies: Copies, scratch: str) -> None:
        super().__init__(copies.place, scratch)
        self.location = f"{scratch}/{self.place.copy_name}"
        self.git_location = f"{self.location}/.git"
        self._copies = copies
        self._signatures: dict[str, Signature | None] = {}  # of all that was copied, as it was left
        self._copied_late: set[str] = set()  # sources that the user had edited by then
        self.reset()

    def reset(self) -> None:
        intact = set(self._remove_all_that_changed())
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

    def adapted(self, contents: Contents) -> Contents:
        return {path: entry and self._adapted(path, entry) for path, entry in contents.items()}

    def _adapted(self, path: str, entry: Entry) -> Entry:
        if entry.kind is Kind.LINK:
            return entry.with_content(os.fsencode(self._link_target(path, os.fsdecode(entry.data))))
        if entry.kind is Kind.FILE and entry.size <= _MOST_RELOCATED_BYTES:
            return entry.with_content(self._relocated(entry.read()))
        return entry

    def _relocated(self, content: bytes) -> bytes:
        if not self._copies.stands_in or b"\0" in content:
            return content
        return self._copies.mentions.replaced(content, self.location)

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

    def _remove_all_that_changed(self) -> Iterator[str]:
        """Yield the paths that are still as they were copied, and remove all the others."""
        if not is_real_folder(self.location):
            remove_all(self.location)
            os.mkdir(self.location)
        prefixes = [""]
        while prefixes:
            prefix = prefixes.pop()
            for child in list(os.scandir(f"{self.location}/{prefix}")):
                path = prefix + child.name
                signature = signature_of(child.stat(follow_symlinks=False))
                if child.name == ".git" or signature != self._signatures.get(path):
                    remove_all(child.path)
                    continue
                yield path
                if child.is_dir(follow_symlinks=False):
                    prefixes.append(f"{path}/")

    def _copy(self, path: str, listed: os.stat_result) -> None:
        original, location = f"{self.place.root}/{path}", f"{self.location}/{path}"
        try:
            if posixpath.basename(path) == ".git":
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
        folders = self.place.git_folders if not tree else ()
        folders = folders or _git_folders(f"{self.place.root}/{tree}")
        if not folders:
            return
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

    def __init__(self, place: Place, why_no_overlay: str | None, argv: Sequence[str]) -> None:
        super().__init__(place)
        self.stands_in = why_no_overlay is not None
        self.mentions = _Mentions(place.root)
        self.sources = frozenset(place.sources)
        self._why_no_overlay = why_no_overlay
        if self.stands_in and (pointer := next(self._pointers_from_outside(argv), None)):
            raise UsageError(
                f"no mixture can be shown to this command: {why_no_overlay}, and a copy would not "
                f"be used, since {pointer} names {place.root} itself. Add --in-place"
            )
        self._scratch = Scratch()
        self.listing = dict(self._list())
        self._check_room()

    def open(self, say: Say) -> None:
        if self.stands_in:
            root = printable(self.place.root)
            say(f"Each run is made in a scratch copy of {root}, since {self._why_no_overlay}.")

    def _new_view(self) -> View:
        return _Copy(self, self._scratch.new_folder())

    def _list(self) -> Iterator[tuple[str, os.stat_result]]:
        """Yield all that is to be copied, each folder before what it holds."""
        skipped = {*self.place.skipped, self._scratch.root}
        if self.place.git_folders:  # which may all lie elsewhere
            yield ".git", os.stat(self.place.git_folders[0])
        prefixes = [""]
        while prefixes:
            prefix = prefixes.pop()
            for child in list(os.scandir(f"{self.place.root}/{prefix}".removesuffix("/"))):
                is_dir = child.is_dir(follow_symlinks=False)
                if child.path in skipped or not (is_dir or child.is_symlink() or child.is_file()):
                    continue
                yield prefix + child.name, child.stat(follow_symlinks=False)
                if is_dir and child.name != ".git" and os.access(child, os.R_OK | os.X_OK):
                    prefixes.append(f"{prefix}{child.name}/")

    def _check_room(self) -> None:
        size = sum(status.st_size for status in self.listing.values())
        if size > shutil.disk_usage(self._scratch.root).free:
            raise UsageError(
                f"a copy of {self.place.root} takes {size / 10**9:.1f} GB, for which "
                f"{os.path.dirname(self._scratch.root)} has no room; set TMPDIR, or add --in-place"
            )

    def _pointers_from_outside(self, argv: Sequence[str]) -> Iterator[str]:
        """Yield the scripts and the editable installs beyond the tree that have its path."""
        words = [word for argument in argv for word in (argument, *argument.split())]
        programs = filter(None, map(shutil.which, words))
        files = {*words, *programs}
        bin_folders = [*os.get_exec_path(), *map(os.path.dirname, files)]
        site_folders = {site.getusersitepackages(), *site.getsitepackages()}
        for folder in bin_folders:
            site_folders.update(glob.glob(f"{glob.escape(folder)}/../lib/python*/*-packages"))
        for folder in site_folders:
            for pattern in _EDITABLE_INSTALLS:
                files.update(glob.glob(f"{glob.escape(folder)}/{pattern}"))
        for file in sorted(map(os.path.realpath, filter(os.path.isfile, files))):
            is_readable = os.access(file, os.R_OK) and os.path.getsize(file) < _MOST_RELOCATED_BYTES
            is_outside = not is_within(file, self.place.root)
            if is_outside and is_readable and self.mentions.are_in(Path(file).read_bytes()):
                yield file


def _git_folders(tree: str) -> list[str]:
    """Return the folders of a repository inside another tree, or none if git finds none there."""
    variables = {name: os.environ[name] for name in os.environ.keys() - REPOSITORY_VARIABLES}
    command = ["git", "--git-dir=.git", "rev-parse", "--git-dir", "--git-common-dir"]
    if not shutil.which("git"):
        return []
    done = subprocess.run(command, cwd=tree, env=variables, capture_output=True)
    lines = [] if done.returncode else os.fsdecode(done.stdout).splitlines()
    return list(dict.fromkeys(os.path.realpath(os.path.join(tree, line)) for line in lines))
