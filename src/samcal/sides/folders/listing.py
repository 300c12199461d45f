"""Reads a folder on disk as a tree, within limits, and without what samcal itself writes there."""

from __future__ import annotations

import contextlib
import os
import stat
from collections.abc import Collection, Iterable

import psutil

from samcal.errors import UsageError
from samcal.workspaces.entries import (
    BYTECODE_FOLDER,
    Entry,
    Kind,
    Tree,
    folders_of,
    is_real_folder,
    is_within,
    read_entry,
    state_folder,
    walk,
)

# Every source is looked at after each run, which takes about a second for these.
MAX_FILES = 200_000
MAX_GIGABYTES = 10  # Each end is read whole, and copied for each job.

_SKIPPED_NAMES = frozenset({".git", ".hg", ".svn", BYTECODE_FOLDER})
_JOURNAL_START = b'{"samcal_journal"'


def read_folder(root: str, outputs: Collection[str] = ()) -> Tree:
    """Read a folder, but for version control's data, bytecode, and the locations in `outputs`."""
    paths: list[str] = []
    for path in walk(root, _SKIPPED_NAMES):
        paths.append(path)
        check_count(root, len(paths))
    return read_paths(root, without_outputs(root, paths, outputs))


def read_paths(root: str, paths: Collection[str]) -> Tree:
    """Read those of some paths that exist, and the folders that hold them."""
    check_count(root, len(paths))
    real_folders = {""}
    for folder in sorted(folders_of(paths)):
        if folder.rpartition("/")[0] in real_folders and is_real_folder(f"{root}/{folder}"):
            real_folders.add(folder)
    reachable = [path for path in paths if path.rpartition("/")[0] in real_folders]
    _check_size(root, reachable)

    tree: Tree = {}
    for path in reachable:
        if entry := read_entry(f"{root}/{path}"):
            tree[path] = entry
    for folder in folders_of(tree) - tree.keys():
        tree[folder] = Entry(Kind.FOLDER, stat.S_IMODE(os.lstat(f"{root}/{folder}").st_mode))
    return tree


def own_outputs() -> tuple[str, ...]:
    """Return samcal's own folder, and the files to which this process prints."""
    locations = [state_folder()]
    with contextlib.suppress(psutil.Error, OSError):
        locations += [file.path for file in psutil.Process().open_files() if file.fd in (1, 2)]
    return tuple(map(os.path.realpath, locations))


def without_outputs(root: str, paths: Iterable[str], outputs: Collection[str]) -> list[str]:
    """Drop the journals and the `outputs`, which grow during a search and are no changes."""
    inner_outputs = [output for output in outputs if output != root and is_within(output, root)]

    def is_output(location: str) -> bool:
        return any(is_within(location, output) for output in inner_outputs) or _is_journal(location)

    return [path for path in paths if not is_output(f"{root}/{path}")]


def check_count(name: str, count: int) -> None:
    if count > MAX_FILES:
        raise UsageError(f"{name} has more files than the limit of {MAX_FILES:,}")


def _check_size(root: str, paths: Iterable[str]) -> None:
    total = 0
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            total += os.lstat(f"{root}/{path}").st_size
    if total > MAX_GIGABYTES * 10**9:
        raise UsageError(f"{root} is larger than the limit of {MAX_GIGABYTES} GB")


def _is_journal(location: str) -> bool:
    try:
        if not stat.S_ISREG(os.lstat(location).st_mode):
            return False
        with open(location, "rb", buffering=0) as file:
            return file.read(len(_JOURNAL_START)) == _JOURNAL_START
    except OSError:
        return False  # Reading the tree will report it.
