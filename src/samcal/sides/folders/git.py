"""Reads revisions and working trees with the git command.

Only commands that never write to the repository are used. That rules out `git diff` and
`git status`, which refresh the index.
"""

from __future__ import annotations

import os
import subprocess
import tempfile
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.sides.folders.entries import FOLDER_MODE, Entry, Kind, Tree, folders_of, is_folder
from samcal.sides.folders.listing import check_count, read_paths, without_outputs
from samcal.sides.folders.patches import LINK_MODE, git_mode, quoted

_SUBMODULE_MODE = "160000"
# With these, git starts no hook or daemon, and keeps all of a temporary index in its one file.
_SETTINGS = (
    f"core.hooksPath={os.devnull}",
    "core.fsmonitor=false",
    "core.splitIndex=false",
    "core.sparseCheckout=false",
    "core.safecrlf=false",
)
# A hook sets these for the repository that runs it. They would be wrong for a submodule.
REPOSITORY_VARIABLES = ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_PREFIX")


class _Listed(NamedTuple):
    """A path of a commit."""

    mode: str
    object_id: str


@dataclass
class GitTrees:
    good: Tree = field(default_factory=dict)
    bad: Tree = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def include(self, path: str, inner: GitTrees) -> None:
        """Add the trees of a repository that lies at a path of this one."""
        for tree, inner_tree in ((self.good, inner.good), (self.bad, inner.bad)):
            tree.update({f"{path}/{name}": entry for name, entry in inner_tree.items()})
        self.notes += inner.notes


@dataclass(frozen=True)
class Repository:
    top: str  # the top folder of its working tree

    @classmethod
    def around(cls, folder: str) -> Repository:
        try:
            top = cls(folder)._git("rev-parse", "--show-toplevel")
        except FileError as error:
            raise UsageError(f"a revision needs a git working tree, but {error}") from None
        return cls(os.path.realpath(os.fsdecode(top.removesuffix(b"\n"))))

    def resolve(self, revision: str) -> str | None:
        """Return the id of the commit that a revision names, or None if it names none."""
        try:
            # In two steps, since ^{commit} would become part of a search such as ":/fix".
            for_object = ("rev-parse", "--verify", "--quiet", "--end-of-options")
            object_id = self._git(*for_object, revision).decode().strip()
            return self._git(*for_object, f"{object_id}^{{commit}}").decode().strip()
        except FileError:
            return None

    def against_working_tree(
        self, commit: str | None, scratch: str, outputs: Collection[str] = ()
    ) -> GitTrees:
        """Read a commit as the good tree, and the working tree as the bad one.

        The commit's files that differ are written somewhere in the folder `scratch`.
        """
        listed = self._list(commit)
        working, inner_paths, sparse_paths = self._read_working_tree(listed, outputs)
        files = {path: listed[path] for path in _files_in(listed) - sparse_paths}
        trees = GitTrees(self._read_commit(commit, files, working, scratch), working)

        for path in sorted(inner_paths | _submodules_in(listed)):
            inner_commit = _submodule_commit(listed, path)
            if inner := self._inner(path, inner_commit):
                trees.include(path, inner.against_working_tree(inner_commit, scratch, outputs))
            elif inner_commit and is_folder(working.get(path)):
                trees.good[path] = working[path]
            elif inner_commit:
                trees.notes.append(_not_checked_out(path))
        return _with_folders(trees)

    def between(self, good_commit: str | None, bad_commit: str | None, scratch: str) -> GitTrees:
        """Read two commits, whose files are written somewhere in the folder `scratch`."""
        good, bad = self._list(good_commit), self._list(bad_commit)
        trees = GitTrees(bad=self._export(bad_commit, _files_in(bad), scratch))
        differing = {path for path in _files_in(good) if good[path] != bad.get(path)}
        trees.good = {path: trees.bad[path] for path in _files_in(good) - differing}
        trees.good.update(self._export(good_commit, differing, scratch))

        for path in sorted(_submodules_in(good) | _submodules_in(bad)):
            commits = _submodule_commit(good, path), _submodule_commit(bad, path)
            if inner := self._inner(path, *commits):
                trees.include(path, inner.between(*commits, scratch))
            elif commits[0] != commits[1]:
                trees.notes.append(_not_checked_out(path))
        return _with_folders(trees)

    def ignored_paths(self) -> list[str]:
        """Return the files and folders of the working tree that git ignores."""
        options = ("--others", "--ignored", "--exclude-standard", "--directory")
        return self._lines("ls-files", "-z", *options)

    def working_paths(self) -> list[str]:
        """Return the files of the working tree, tracked or not, that git does not ignore."""
        return self._lines("ls-files", "-z", "--cached", "--others", "--exclude-standard")

    def _list(self, commit: str | None) -> dict[str, _Listed]:
        if commit is None:
            return {}
        listed = {}
        for line in self._lines("ls-tree", "-r", "-z", "--full-tree", commit):
            details, _, path = line.partition("\t")
            mode, _, object_id = details.split()
            listed[path] = _Listed(mode, object_id)
        check_count(f"the commit {commit[:12]}", len(listed))
        return listed

    def _read_working_tree(
        self, listed: Mapping[str, _Listed], outputs: Collection[str]
    ) -> tuple[Tree, set[str], set[str]]:
        """Return the tree, the repositories in it, and the paths that a sparse checkout omits."""
        tracked, inner_paths, skipped = set(), set(), set()
        for line in self._lines("ls-files", "-z", "--stage", "-t"):
            details, _, path = line.partition("\t")
            tag, mode, *_ = details.split()
            tracked.add(path)
            if mode == _SUBMODULE_MODE:
                inner_paths.add(path)
            if tag == "S":
                skipped.add(path)
        others = self._lines("ls-files", "-z", "--others", "--exclude-standard")
        check_count(self.top, len(tracked) + len(others))
        inner_paths.update(path.removesuffix("/") for path in others if path.endswith("/"))
        untracked = without_outputs(self.top, (path.removesuffix("/") for path in others), outputs)

        # A file of the commit that git now ignores is still there for the program.
        tree = read_paths(self.top, tracked.union(untracked, listed))
        return tree, inner_paths, skipped - tree.keys()

    def _read_commit(
        self, commit: str | None, files: Mapping[str, _Listed], working: Tree, scratch: str
    ) -> Tree:
        """Read the files of a commit. Those that are unchanged are taken from the working tree."""
        comparable = {
            path: working[path]
            for path, listed in files.items()
            if path in working and working[path].kind is _kind_of(listed)
        }
        unsure = [
            path
            for path, entry in comparable.items()
            if entry.kind is Kind.FILE and entry.digest != files[path].object_id
        ]
        object_ids = {path: entry.digest for path, entry in comparable.items()}
        object_ids.update(self._ids_after_filters(unsure))
        tree = {
            path: entry
            for path, entry in comparable.items()
            if object_ids[path] == files[path].object_id
        }
        tree.update(self._export(commit, files.keys() - tree.keys(), scratch))

        modes_count = self._git("config", "--bool", "--default=true", "core.fileMode") == b"true\n"
        for path, entry in comparable.items():
            if entry.kind is not Kind.FILE:
                continue
            if object_ids[path] not in (entry.digest, files[path].object_id):
                tree[path] = _with_line_ends_of(entry, tree[path])
            # Git records only whether a file is executable, so the other permissions are no change.
            mode = entry.mode
            if modes_count and git_mode(entry) != files[path].mode:
                mode = _with_other_execute_bits(mode)
            tree[path] = tree[path]._replace(mode=mode)
        return tree

    def _ids_after_filters(self, paths: list[str]) -> dict[str, str]:
        """Return the ids that files would get if added, after conversions such as autocrlf."""
        if not paths:
            return {}
        request = b"".join(quoted(path) + b"\n" for path in paths)
        object_ids = self._git("hash-object", "--stdin-paths", stdin=request).decode().split()
        return dict(zip(paths, object_ids, strict=True))

    def _export(self, commit: str | None, paths: Collection[str], scratch: str) -> Tree:
        """Write some files of a commit as a checkout would, by way of an index of our own."""
        if commit is None or not paths:
            return {}
        folder = tempfile.mkdtemp(dir=scratch)
        index, root = f"{folder}/index", f"{folder}/files"
        request = b"".join(os.fsencode(path) + b"\0" for path in paths)
        self._git("read-tree", "--no-recurse-submodules", commit, index=index)
        self._git(
            "checkout-index", f"--prefix={root}/", "-z", "--stdin", stdin=request, index=index
        )
        return read_paths(root, paths)

    def _inner(self, path: str, *commits: str | None) -> Repository | None:
        """Return the repository at a path, if one is checked out. It must have these commits."""
        inner = Repository(f"{self.top}/{path}")
        if os.path.realpath(inner.top) != inner.top or not os.path.exists(f"{inner.top}/.git"):
            return None
        for commit in commits:
            if commit and not inner.resolve(commit):
                raise FileError(
                    f"the submodule {path} lacks the commit {commit[:12]}; run `git fetch` in it"
                )
        return inner

    def _lines(self, *arguments: str) -> list[str]:
        return os.fsdecode(self._git(*arguments)).split("\0")[:-1]

    def _git(self, *arguments: str, stdin: bytes = b"", index: str | None = None) -> bytes:
        variables = {
            name: value for name, value in os.environ.items() if name not in REPOSITORY_VARIABLES
        }
        if index:
            variables["GIT_INDEX_FILE"] = index
        settings = [word for setting in _SETTINGS for word in ("-c", setting)]
        command = ["git", "--no-optional-locks", *settings, *arguments]
        try:
            done = subprocess.run(
                command, input=stdin, capture_output=True, cwd=self.top, env=variables
            )
        except OSError as error:
            raise FileError(f"git cannot be run: {error.strerror}") from error
        if done.returncode:
            complaint = " ".join(done.stderr.decode(errors="replace").split())
            raise FileError(f"`git {arguments[0]}` says: {complaint}")
        return done.stdout


def _submodules_in(listed: Mapping[str, _Listed]) -> set[str]:
    return {path for path in listed if listed[path].mode == _SUBMODULE_MODE}


def _files_in(listed: Mapping[str, _Listed]) -> set[str]:
    return listed.keys() - _submodules_in(listed)


def _submodule_commit(listed: Mapping[str, _Listed], path: str) -> str | None:
    if path in listed and listed[path].mode == _SUBMODULE_MODE:
        return listed[path].object_id
    return None


def _not_checked_out(path: str) -> str:
    return f"The submodule {path} is not checked out, so its changes are not tried."


def _kind_of(listed: _Listed) -> Kind:
    return Kind.LINK if listed.mode == LINK_MODE else Kind.FILE


def _with_other_execute_bits(mode: int) -> int:
    """Make a mode executable for whoever may read, or for nobody if it was executable."""
    if mode & 0o100:
        return mode & ~0o111
    return mode | (mode & 0o444) >> 2


def _with_line_ends_of(working: Entry, exported: Entry) -> Entry:
    """Give a committed file CRLF if the working file has it and git converts that away."""
    working_text, text = working.read(), exported.read()
    if b"\r" in text or b"\0" in text or working_text.count(b"\r\n") != working_text.count(b"\n"):
        return exported
    return exported.with_content(text.replace(b"\n", b"\r\n"))


def _with_folders(trees: GitTrees) -> GitTrees:
    """Add the folders, which git does not record, with the permissions that they have on disk."""
    for tree in (trees.bad, trees.good):
        tree.update(_folder_entries(folders_of(tree), trees.bad))
    return trees


def _folder_entries(folders: Iterable[str], known: Tree) -> Tree:
    default = Entry(Kind.FOLDER, FOLDER_MODE)
    return {path: known[path] if is_folder(known.get(path)) else default for path in folders}
