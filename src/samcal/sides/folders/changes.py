"""Read a folder as a tree, within limits, and compare two trees.

What samcal itself writes there is left out. Each file that differs is one change.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import posixpath
import stat
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, field

import psutil

from samcal.errors import UsageError
from samcal.sides.changes import Change, identifiers
from samcal.sides.files.pair import FilePair
from samcal.space.features import MAX_CHANGES
from samcal.workspaces.entries import (
    BYTECODE_FOLDER,
    Entry,
    Kind,
    Tree,
    folders_of,
    is_real_folder,
    parents_of,
    read_entry,
    state_folder,
    text_bytes,
    walk,
    without_outputs,
)

# Every source is looked at after each run, which takes about a second for these.
MAX_FILES = 200_000
MAX_GIGABYTES = 10  # Each end is read whole, and copied for each job.

_SKIPPED_NAMES = frozenset({".git", ".hg", ".svn", BYTECODE_FOLDER})

_MOST_BYTES_FOR_WORDS = 2**20  # A longer text is data, and its words would only cost memory.
_LEAST_SHARED_LINES = 0.5  # for a removed and an added file to be one renamed file, as in git
_MOST_COMPARED_PAIRS = 10_000  # With more, only files of the same name are compared for renames.
_GROUP_MAY_WRITE = 0o020  # This differs between copies of one tree with nothing but the umask.


def read_folder(root: str, outputs: Collection[str]) -> Tree:
    """Read a folder, but for version control's data, bytecode, and the locations in `outputs`."""
    paths = list(itertools.islice(walk(root, _SKIPPED_NAMES), MAX_FILES + 1))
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
    size = 0
    for path in reachable:
        with contextlib.suppress(FileNotFoundError):
            size += os.lstat(f"{root}/{path}").st_size
    if size > MAX_GIGABYTES * 10**9:
        raise UsageError(f"{root} is larger than the limit of {MAX_GIGABYTES} GB")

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


def check_count(name: str, count: int) -> None:
    if count > MAX_FILES:
        raise UsageError(f"{name} has more files than the limit of {MAX_FILES:,}")


@dataclass(eq=False, slots=True)
class PathChange(Change):
    """Applying it takes out the entries that were there `before`, and puts in those `after`.

    Each has one entry at most, unless the change is of a whole folder.
    """

    before: Tree = field(default_factory=dict)
    after: Tree = field(default_factory=dict)
    file_pair: FilePair | None = None  # once an edited text file has been opened

    @property
    def old_path(self) -> str | None:
        """Return the good end's path, if this change edits, renames or re-permits one file."""
        if len(self.before) != 1 or len(self.after) != 1:
            return None
        (old_path,) = self.before
        is_a_file = self.before[old_path].kind is self.after[self.name].kind is Kind.FILE
        return old_path if is_a_file else None

    @property
    def words(self) -> frozenset[str]:
        """Return the identifiers of the paths, and of the lines that only one end has."""
        lines = _lines(self.before) ^ _lines(self.after)
        return identifiers(*self.before, *self.after, b"\n".join(lines).decode(errors="replace"))


def _path_change(name: str, before: Tree, after: Tree) -> PathChange:
    """Return a change with a few words in place of each content."""
    texts: tuple[str | None, str | None] = (None, "added") if after else ("present", None)
    if before and after:
        old_path = name if name in before else min(before)
        old, new = before[old_path], after[name]
        edits = {
            f"renamed from {old_path}": old_path != name,
            "edited" if new.kind is Kind.FILE else "has another target": old.digest != new.digest,
            f"mode {new.mode:o} (was {old.mode:o})": old.mode != new.mode,
        }
        texts = "unchanged", ", ".join(filter(edits.get, edits))
        if old.kind is not new.kind:
            texts = f"a {old.kind}", f"now a {new.kind}"
    return PathChange(name, *texts, before=before, after=after)


def compare_trees(good: Tree, bad: Tree) -> list[PathChange]:
    """Return the changes between two trees, in the order of their paths."""
    differing = {
        path for path in good.keys() | bad.keys() if not _is_same(good.get(path), bad.get(path))
    }
    # A folder with something in it comes and goes with that, and is no change itself.
    filled_folders = folders_of(differing)
    # What a file and a folder at one path hold cannot be mixed, so all of it is one change.
    contested = {
        path for path in differing if path in good and path in bad and path in filled_folders
    }

    trees: dict[str, tuple[Tree, Tree]] = defaultdict(lambda: ({}, {}))
    for path in differing - (filled_folders - contested):
        name = next((parent for parent in parents_of(path) if parent in contested), path)
        for tree, end in zip(trees[name], (good, bad), strict=True):
            if path in end:
                tree[path] = end[path]
    changes = {name: _path_change(name, *ends) for name, ends in trees.items()}
    _check_count_of_changes(len(changes) // 2)  # Renames can halve it at best.
    _join_renames(changes)
    _check_count_of_changes(len(changes))
    return [changes[name] for name in sorted(changes)]


def plug_ins(tree: Tree, folder: str = "") -> list[PathChange]:
    """Return the changes from an empty folder: one for each file or sub-folder directly in it."""
    subtrees: dict[str, Tree] = defaultdict(dict)
    for path in sorted(tree):
        if path.startswith(folder):
            subtrees[path.removeprefix(folder).partition("/")[0]][path] = tree[path]
    _check_count_of_changes(len(subtrees))
    return [_path_change(name, {}, subtree) for name, subtree in subtrees.items()]


def _lines(tree: Tree) -> set[bytes]:
    texts = (text_bytes(entry) for entry in tree.values() if entry.size <= _MOST_BYTES_FOR_WORDS)
    return {line for text in filter(None, texts) for line in text.splitlines()}


def _is_same(good: Entry | None, bad: Entry | None) -> bool:
    if good is None or bad is None or good.kind is not bad.kind:
        return False
    if good.kind is Kind.FOLDER:
        return True
    return good.digest == bad.digest and not (good.mode ^ bad.mode) & ~_GROUP_MAY_WRITE


def _check_count_of_changes(count: int) -> None:
    if count > MAX_CHANGES:
        raise UsageError(
            f"more files differ than the limit of {MAX_CHANGES:,}; "
            "compare a sub-folder, or two revisions that are closer"
        )


def _join_renames(changes: dict[str, PathChange]) -> None:
    """Replace a removed file and an added file that is like it by one change."""
    removed: Tree = {}
    added: Tree = {}
    for path, change in sorted(changes.items()):
        if not (change.before and change.after):
            entry = (change.before or change.after)[path]
            if entry.kind is Kind.FILE and entry.size:  # Empty files are all alike.
                (added if change.after else removed)[path] = entry
    # What the two files must share, the surest first, and how those that share it are paired.
    rules: list[tuple[Callable[[str, Entry], Hashable], Callable[..., Iterable[tuple[str, str]]]]]
    rules = [
        (lambda path, entry: (posixpath.basename(path), entry.digest), zip),
        (lambda path, entry: entry.digest, zip),
        (lambda path, entry: posixpath.basename(path), _similar_pairs),
        (lambda path, entry: posixpath.splitext(path)[1], _similar_pairs),
    ]
    for key, pairs_among in rules:
        groups: dict[Hashable, tuple[Tree, Tree]] = defaultdict(lambda: ({}, {}))
        for end, files in enumerate((removed, added)):
            for path, entry in files.items():
                groups[key(path, entry)][end][path] = entry
        for old, new in (pair for group in groups.values() for pair in pairs_among(*group)):
            if old in removed and new in added:
                del changes[old]
                changes[new] = _path_change(new, {old: removed.pop(old)}, {new: added.pop(new)})


def _similar_pairs(removed: Tree, added: Tree) -> list[tuple[str, str]]:
    """Return the pairs of files that share most of their lines, the most alike first."""
    if not 0 < len(removed) * len(added) <= _MOST_COMPARED_PAIRS:
        return []
    lines = {
        path: {hash(line) for line in (text_bytes(entry) or b"").splitlines() if line.strip()}
        for path, entry in (removed | added).items()
    }
    scored = []
    for old, new in itertools.product(removed, added):
        share = len(lines[old] & lines[new]) / max(len(lines[old]), len(lines[new]), 1)
        if share > _LEAST_SHARED_LINES:
            scored.append((-share, old, new))
    return [(old, new) for _, old, new in sorted(scored)]
