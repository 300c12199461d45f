"""Compares two trees. Each file that differs is one change, named by its path."""

from __future__ import annotations

import posixpath
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

from samcal.errors import UsageError
from samcal.sides.changes import Change, identifiers
from samcal.sides.files import FilePair
from samcal.space.features.space import MAX_CHANGES
from samcal.workspaces.entries import Entry, Kind, Tree, folders_of, is_folder, parents_of

MAX_TEXT_BYTES = 16 * 2**20  # A larger file is treated like a binary one: whole, and never diffed.
_MOST_BYTES_FOR_WORDS = 2**20  # A longer text is data, and its words would only cost memory.
_LEAST_SHARED_LINES = 0.5  # for a removed and an added file to be one renamed file, as in git
_MOST_COMPARED_PAIRS = 10_000  # With more, only files of the same name are compared for renames.
_GROUP_MAY_WRITE = 0o020  # This differs between copies of one tree with nothing but the umask.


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


def path_change(name: str, before: Tree, after: Tree) -> PathChange:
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
    changes = {name: path_change(name, *ends) for name, ends in trees.items()}
    _check_count(len(changes) // 2)  # Renames can halve it at best.
    _join_renames(changes)
    _check_count(len(changes))
    return [changes[name] for name in sorted(changes)]


def plug_ins(tree: Tree, folder: str = "") -> list[PathChange]:
    """Return the changes from an empty folder: one for each file or sub-folder directly in it."""
    subtrees: dict[str, Tree] = defaultdict(dict)
    for path in sorted(tree):
        if path.startswith(folder):
            subtrees[path.removeprefix(folder).partition("/")[0]][path] = tree[path]
    _check_count(len(subtrees))
    return [path_change(name, {}, subtree) for name, subtree in subtrees.items()]


def text_of(entry: Entry | None) -> bytes | None:
    """Return the content of a text file or link, or None for anything else."""
    if entry is None or is_folder(entry) or entry.size > MAX_TEXT_BYTES:
        return None
    content = entry.read()
    return None if b"\0" in content else content


def _lines(tree: Tree) -> set[bytes]:
    texts = (text_of(entry) for entry in tree.values() if entry.size <= _MOST_BYTES_FOR_WORDS)
    return {line for text in filter(None, texts) for line in text.splitlines()}


def _is_same(good: Entry | None, bad: Entry | None) -> bool:
    if good is None or bad is None or good.kind is not bad.kind:
        return False
    if good.kind is Kind.FOLDER:
        return True
    return good.digest == bad.digest and not (good.mode ^ bad.mode) & ~_GROUP_MAY_WRITE


def _check_count(count: int) -> None:
    if count > MAX_CHANGES:
        raise UsageError(
            f"more files differ than the limit of {MAX_CHANGES:,}; "
            "compare a sub-folder, or two revisions that are closer"
        )


def _join_renames(changes: dict[str, PathChange]) -> None:
    """Replace a removed file and an added file that is like it by one change."""
    removed = _lone_files(
        {name: change.before for name, change in changes.items() if not change.bad}
    )
    added = _lone_files({name: change.after for name, change in changes.items() if not change.good})

    def join(old_path: str, new_path: str) -> None:
        if old_path in removed and new_path in added:
            del changes[old_path]
            good, bad = {old_path: removed.pop(old_path)}, {new_path: added.pop(new_path)}
            changes[new_path] = path_change(new_path, good, bad)

    for key in (_name_and_digest, _digest):
        for old_paths, new_paths in _groups(removed, added, key):
            for old_path, new_path in zip(old_paths, new_paths, strict=False):
                join(old_path, new_path)
    for key in (_name, _ending):
        for old_paths, new_paths in _groups(removed, added, key):
            if len(old_paths) * len(new_paths) > _MOST_COMPARED_PAIRS:
                continue
            old_files = {path: removed[path] for path in old_paths}
            new_files = {path: added[path] for path in new_paths}
            for old_path, new_path in _similar_pairs(old_files, new_files):
                join(old_path, new_path)


def _lone_files(trees: dict[str, Tree]) -> Tree:
    """Return the files among some changes' entries, but for empty ones, which are all alike."""
    entries = {name: trees[name][name] for name in sorted(trees)}
    return {
        path: entry for path, entry in entries.items() if entry.kind is Kind.FILE and entry.size
    }


def _name_and_digest(path: str, entry: Entry) -> Hashable:
    return posixpath.basename(path), entry.digest


def _digest(path: str, entry: Entry) -> Hashable:
    return entry.digest


def _name(path: str, entry: Entry) -> Hashable:
    return posixpath.basename(path)


def _ending(path: str, entry: Entry) -> Hashable:
    return posixpath.splitext(path)[1]


def _groups(
    removed: Tree, added: Tree, key: Callable[[str, Entry], Hashable]
) -> list[tuple[list[str], list[str]]]:
    """Return the removed and the added paths that have each key, where there are both."""
    groups: defaultdict[Hashable, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for path, entry in removed.items():
        groups[key(path, entry)][0].append(path)
    for path, entry in added.items():
        groups[key(path, entry)][1].append(path)
    return [group for group in groups.values() if all(group)]


def _similar_pairs(removed: Tree, added: Tree) -> Iterator[tuple[str, str]]:
    """Yield the pairs of files that share most of their lines, the most alike first."""
    new_lines = {path: _line_hashes(entry) for path, entry in added.items()}
    scored = []
    for old_path, entry in removed.items():
        old_lines = _line_hashes(entry)
        for new_path, lines in new_lines.items():
            share = len(old_lines & lines) / max(len(old_lines), len(lines), 1)
            if share > _LEAST_SHARED_LINES:
                scored.append((-share, old_path, new_path))
    for _, old_path, new_path in sorted(scored):
        yield old_path, new_path


def _line_hashes(entry: Entry) -> set[int]:
    return {hash(line) for line in (text_of(entry) or b"").splitlines() if line.strip()}
