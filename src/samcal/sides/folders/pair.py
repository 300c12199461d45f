"""A good and a bad tree, the parts of their changes, and the trees that lie between."""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from samcal.search.why.parts import PartPath, Parts
from samcal.sides.files import FilePair, Where, pair_of
from samcal.sides.folders.changes import PathChange, text_of
from samcal.sides.folders.patches import file_patch, git_mode
from samcal.sides.interface import Mixture, identifiers
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Tree,
    folders_of,
    is_folder,
    parents_of,
)
from samcal.workspaces.scratch import Scratch

# The parts that a file can have besides its keys or hunks.
NEW_NAME = "(new name)"
NEW_MODE = "(new mode)"
NEW_CONTENT = "(new content)"  # of a binary file

_MOST_BYTES_FOR_WORDS = 2**20  # A longer text is data, and its words would only cost memory.


class _Refinement(NamedTuple):
    """How a mixture departs from one whole change. The paths begin below that change."""

    left_out: set[PartPath]
    versions: dict[Where, str]


class TreePair:
    """Mixes two trees.

    An entry is *shared* if every mixture has it. All other paths are *varying*: those of the
    changes, and the folders that only one end has, which are there while they hold something.

    The parts of an edited file are its keys or hunks, which are found only when they are asked
    for. The parts of an added folder are the files and folders in it.
    """

    def __init__(
        self,
        good: Tree,
        bad: Tree,
        changes: list[PathChange],
        scratch: Scratch,
        as_stored: Callable[[str, Entry], Entry] = lambda path, entry: entry,
    ) -> None:
        """`as_stored` gives a file in the form to which a patch is applied."""
        self._scratch = scratch  # which lasts only as long as something refers to it
        self._as_stored = as_stored

        def snapshots(tree: Tree) -> Tree:
            return {path: scratch.snapshot(entry) for path, entry in tree.items()}

        self.changes = {
            change.name: PathChange(change.name, snapshots(change.good), snapshots(change.bad))
            for change in changes
        }
        changed = {path for change in changes for path in (*change.good, *change.bad)}
        self.shared = {path: bad[path] for path in bad if path in good and path not in changed}
        self._varying_folders = {
            path: bad.get(path) or good[path]
            for path in folders_of(changed) - changed - self.shared.keys()
        }
        self.varying_paths = changed | self._varying_folders.keys()
        self._file_pairs: dict[str, FilePair | None] = {}

    def fingerprint(self, without: Collection[str] = (), shared: bool = True) -> bytes:
        """Return a digest of both trees, without some changes, and perhaps what they share."""
        digest = hashlib.sha256()
        changes = (change for name, change in self.changes.items() if name not in without)
        ends = (tree for change in changes for tree in (change.good, change.bad))
        for tree in (self.shared if shared else {}, *ends):
            for path in sorted(tree):
                kind, mode, content_digest = tree[path].state
                digest.update(os.fsencode(f"{path}\0{kind} {mode} {content_digest}\0"))
            digest.update(b"\0")
        return digest.digest()

    def contents(self, mixture: Mixture) -> Contents:
        """Return what each varying path holds in a mixture."""
        present: Tree = {}
        for _, entries in self._mixed_changes(mixture):
            present.update(entries)
        for folder in folders_of(present) & self._varying_folders.keys():
            present[folder] = self._varying_folders[folder]
        return {path: present.get(path) for path in self.varying_paths}

    def patch(self, mixture: Mixture) -> bytes:
        """Return the diff from the good tree to a mixture. It cannot hold an empty folder."""
        return b"".join(
            patch
            for change, entries in self._mixed_changes(mixture)
            if change.name in mixture.applied
            for patch in _patches(change, self._stored(change.good), self._stored(entries))
        )

    def patch_of_bad_end(self, mixture: Mixture) -> bytes:
        """Return the diff from the bad tree to a mixture."""
        return b"".join(
            patch
            for change, entries in self._mixed_changes(mixture)
            if entries is not change.bad
            for patch in _patches(change, self._stored(change.bad), self._stored(entries))
        )

    def parts(self, path: PartPath) -> Parts:
        change = self.changes[path[0]]
        if not change.good:
            return _children(change.bad, "/".join(path))
        if change.old_path is None:
            return Parts()
        if len(path) > 1:
            file_pair = self.file_pair_at(path)
            return file_pair.parts(path[1:]) if file_pair else Parts()

        file_pair = self._file_pair(change)
        old, new = change.good[change.old_path], change.bad[change.name]
        words = {}
        if change.old_path != change.name:
            words[NEW_NAME] = identifiers(change.old_path, change.name)
        if old.mode != new.mode:
            words[NEW_MODE] = frozenset()
        if file_pair:
            edits = file_pair.parts(())
            words.update(zip(edits.names, edits.words, strict=True))
        elif old.digest != new.digest:
            words[NEW_CONTENT] = frozenset()
        if not file_pair and len(words) == 1:
            return Parts()
        return Parts(tuple(words), tuple(words.values()))

    def words(self, name: str) -> frozenset[str]:
        """Return the identifiers of the paths, and of the lines that only one end has."""
        change = self.changes[name]
        return _words(change.good, change.bad)

    def file_pair_at(self, path: PartPath) -> FilePair | None:
        """Return the two files, if a path leads to one of their keys or hunks, or further down."""
        change = self.changes[path[0]]
        if len(path) == 1 or change.old_path is None or path[1] in (NEW_NAME, NEW_MODE):
            return None
        return self._file_pair(change)

    def _stored(self, tree: Tree) -> Tree:
        return {path: self._as_stored(path, entry) for path, entry in tree.items()}

    def _mixed_changes(self, mixture: Mixture) -> Iterator[tuple[PathChange, Tree]]:
        """Yield every change, with the entries that it gives a mixture."""
        refinements: defaultdict[str, _Refinement] = defaultdict(lambda: _Refinement(set(), {}))
        for path in mixture.left_out:
            refinements[path[0]].left_out.add(path[1:])
        for path, version in mixture.versions.items():
            refinements[path[0]].versions[path[1:]] = version
        for name, change in self.changes.items():
            refinement = refinements.get(name)
            if name not in mixture.applied or (refinement and () in refinement.left_out):
                yield change, change.good
            elif refinement is None:
                yield change, change.bad
            elif change.old_path is None:
                yield change, _without(change.bad, name, refinement.left_out)
            else:
                yield change, self._mixed_file(change, change.old_path, refinement)

    def _mixed_file(self, change: PathChange, old_path: str, refinement: _Refinement) -> Tree:
        left_out, versions = refinement
        old, new = change.good[old_path], change.bad[change.name]
        entry = old if (NEW_CONTENT,) in left_out else new
        if file_pair := self._file_pair(change):
            every_edit = [edit.name for edit in file_pair.changes]
            edits_left_out = left_out - {(NEW_NAME,), (NEW_MODE,)}
            entry = new.with_content(file_pair.mixture(every_edit, edits_left_out, versions))
        mode = old.mode if (NEW_MODE,) in left_out else new.mode
        path = old_path if (NEW_NAME,) in left_out else change.name
        return {path: entry._replace(mode=mode)}

    def _file_pair(self, change: PathChange) -> FilePair | None:
        """Return the keys or hunks of a file, or None if it has no text that differs."""
        if change.name not in self._file_pairs:
            (old,), (new,) = change.good.values(), change.bad.values()
            old_text, new_text = text_of(old), text_of(new)
            file_pair = None
            if old_text is not None and new_text is not None and old_text != new_text:
                file_pair = pair_of(change.name, old_text, new_text, in_folder=True)
            self._file_pairs[change.name] = file_pair
        return self._file_pairs[change.name]


def _patches(change: PathChange, end: Tree, entries: Tree) -> Iterator[bytes]:
    """Yield the diffs from a change's entries at one end to those that a mixture has for it."""
    if change.old_path is not None:
        ((old_path, old_entry),), ((path, entry),) = end.items(), entries.items()
        yield file_patch(old_path, old_entry, path, entry)
        return
    old_files, new_files = (
        {path: tree[path] for path in sorted(tree) if not is_folder(tree[path])}
        for tree in (end, entries)
    )
    for path, old in old_files.items():
        new = None
        # Git writes a file that becomes a link as one that is removed, and one that is added.
        if path in new_files and git_mode(new_files[path]) == git_mode(old):
            new = new_files.pop(path)
        yield file_patch(path, old, path, new)
    for path, new in new_files.items():
        yield file_patch(path, None, path, new)


def _children(tree: Tree, folder: str) -> Parts:
    """Return as parts the files and folders that lie directly in a folder of a tree."""
    subtrees: defaultdict[str, Tree] = defaultdict(dict)
    for path, entry in tree.items():
        if path.startswith(f"{folder}/"):
            subtrees[path.removeprefix(f"{folder}/").partition("/")[0]][path] = entry
    return Parts(tuple(subtrees), tuple(_words({}, subtree) for subtree in subtrees.values()))


def _without(tree: Tree, folder: str, left_out: Collection[PartPath]) -> Tree:
    gone = {"/".join((folder, *names)) for names in left_out}
    return {
        path: entry for path, entry in tree.items() if gone.isdisjoint((path, *parents_of(path)))
    }


def _words(good: Tree, bad: Tree) -> frozenset[str]:
    lines = _lines(good.values()) ^ _lines(bad.values())
    return identifiers(*good, *bad, b"\n".join(lines).decode(errors="replace"))


def _lines(entries: Collection[Entry]) -> set[bytes]:
    lines: set[bytes] = set()
    for entry in entries:
        if entry.kind is not Kind.FOLDER and entry.size <= _MOST_BYTES_FOR_WORDS:
            lines.update((text_of(entry) or b"").splitlines())
    return lines
