"""Where the two ends are. This is all that a cluster's worker is sent; it reads them itself."""

from __future__ import annotations

import os
import posixpath
from dataclasses import dataclass, field

from samcal.errors import FileError, UsageError
from samcal.sides.folders.entries import FOLDER_MODE, Entry, Kind, Tree, parents_of
from samcal.sides.folders.git import GitTrees, Repository
from samcal.sides.folders.listing import own_outputs, read_folder, read_paths
from samcal.sides.folders.scratch import Workspace


@dataclass(frozen=True)
class FolderEnds:
    """Two folders, by their real paths. Without a good one, the good end is empty."""

    good: str | None
    bad: str
    # Paths that are no changes: samcal's state folder, and the files to which it prints.
    outputs: tuple[str, ...] = field(default_factory=own_outputs)

    @classmethod
    def named(cls, good: str | None, bad: str) -> FolderEnds:
        return cls(None if good is None else _real_folder(good), _real_folder(bad))

    def read(self) -> tuple[Tree, Tree]:
        """Return the good and the bad tree. A folder that holds the other leaves it out."""
        if self.good is None:
            return {}, read_folder(self.bad, self.outputs)
        outputs = (*self.outputs, self.good, self.bad)
        return read_folder(self.good, outputs), read_folder(self.bad, outputs)


@dataclass(frozen=True)
class GitEnds:
    """Two commits. Without a bad one, the bad end is the working tree."""

    repository: Repository
    good_commit: str
    bad_commit: str | None
    subfolder: str  # of the repository, in which the user is and the program runs; "" at the top
    # Paths that are no changes: samcal's state folder, and the files to which it prints.
    outputs: tuple[str, ...] = field(default_factory=own_outputs)
    scripts: tuple[str, ...] = ()  # of the working tree, which neither commit has and both get

    @classmethod
    def named(cls, good: str, bad: str | None) -> GitEnds:
        here = os.path.realpath(os.getcwd())
        repository = Repository.around(here)
        good_commit = _commit(repository, good)
        bad_commit = None if bad is None else _commit(repository, bad)
        subfolder = here.removeprefix(repository.top).strip("/")
        return cls(repository, good_commit, bad_commit, subfolder)

    def read(self, workspace: Workspace) -> GitTrees:
        if self.bad_commit is None:
            return self.against_working_tree(self.good_commit, workspace)
        trees = self.repository.between(self.good_commit, self.bad_commit, workspace.root)
        for path, entry in read_paths(self.repository.top, self.scripts).items():
            trees.good[path] = trees.bad[path] = workspace.snapshot(entry)
            _share_folder(trees, posixpath.dirname(path))
        _share_folder(trees, self.subfolder)
        return trees

    def against_working_tree(self, commit: str, workspace: Workspace) -> GitTrees:
        trees = self.repository.against_working_tree(commit, workspace.root, self.outputs)
        _share_folder(trees, self.subfolder)
        return trees


def _share_folder(trees: GitTrees, path: str) -> None:
    """Give both ends a folder that the program needs, even if it is new or ignored."""
    if path:
        for folder in (path, *parents_of(path)):
            entry = trees.bad.setdefault(folder, Entry(Kind.FOLDER, FOLDER_MODE))
            trees.good.setdefault(folder, entry)


def _real_folder(path: str) -> str:
    if not os.path.exists(path):
        raise FileError(f"there is no folder {path}")
    if not os.path.isdir(path):
        raise UsageError(f"{path} is no folder; for two files, give --good-file and --bad-file")
    return os.path.realpath(path)


def _commit(repository: Repository, revision: str) -> str:
    commit = repository.resolve(revision)
    if commit is None:
        raise UsageError(f"git knows no commit {revision!r} in {repository.top}")
    return commit
