"""A good and a bad tree, the parts of their changes, and the trees that lie between."""

from __future__ import annotations

import functools
import hashlib
import os
from collections.abc import Callable, Collection, Iterator

from samcal.sides.changes import Change, Inside, Made, Mixture
from samcal.sides.files import pair_of
from samcal.sides.folders.changes import PathChange, plug_ins, text_of
from samcal.sides.folders.patches import file_patch, git_mode
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Scratch,
    Tree,
    folders_of,
    is_folder,
)

# The parts that a file can have besides its keys or hunks.
NEW_NAME = "(new name)"
NEW_MODE = "(new mode)"
NEW_CONTENT = "(new content)"  # of a binary file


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

        self.changes = {change.name: change for change in changes}
        for change in changes:
            change.before, change.after = (
                {path: scratch.snapshot(entry) for path, entry in tree.items()}
                for tree in (change.before, change.after)
            )
            change.opener = functools.partial(_inside, change, change.name)
        changed = {path for change in changes for path in (*change.before, *change.after)}
        self.shared = {path: bad[path] for path in bad if path in good and path not in changed}
        self._varying_folders = {
            path: bad.get(path) or good[path]
            for path in folders_of(changed) - changed - self.shared.keys()
        }
        self.varying_paths = changed | self._varying_folders.keys()

    def fingerprint(self, without: Collection[str] = (), shared: bool = True) -> bytes:
        """Return a digest of both trees, without some changes, and perhaps what they share."""
        digest = hashlib.sha256()
        changes = (change for name, change in self.changes.items() if name not in without)
        ends = (tree for change in changes for tree in (change.before, change.after))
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
            for patch in _patches(change, self._stored(change.before), self._stored(entries))
        )

    def patch_of_bad_end(self, mixture: Mixture) -> bytes:
        """Return the diff from the bad tree to a mixture."""
        return b"".join(
            patch
            for change, entries in self._mixed_changes(mixture)
            if entries is not change.after
            for patch in _patches(change, self._stored(change.after), self._stored(entries))
        )

    def _stored(self, tree: Tree) -> Tree:
        return {path: self._as_stored(path, entry) for path, entry in tree.items()}

    def _mixed_changes(self, mixture: Mixture) -> Iterator[tuple[PathChange, Tree]]:
        """Yield every change, with the entries that it gives a mixture."""
        made = Made(self.changes, mixture)
        for change in self.changes.values():
            yield change, _mixed(change, made)


def _inside(change: PathChange, path: str) -> Inside:
    if not change.before:
        children = plug_ins(change.after, f"{path}/")
        for child in children:
            child.opener = functools.partial(_inside, child, f"{path}/{child.name}")
        return Inside(children)
    if change.old_path is None:
        return Inside()
    old, new = change.before[change.old_path], change.after[path]
    old_text, new_text = text_of(old), text_of(new)
    if old_text is not None and new_text is not None and old_text != new_text:
        change.file_pair = pair_of(path, old_text, new_text)
    differs = {
        NEW_NAME: change.old_path != path,
        NEW_MODE: old.mode != new.mode,
        NEW_CONTENT: old.digest != new.digest and change.file_pair is None,
    }
    parts = [Change(name, "", "", is_a_remark=True) for name in filter(differs.get, differs)]
    if change.file_pair:
        return Inside(parts + change.file_pair.changes, are_hunks=change.file_pair.are_hunks)
    return Inside(parts if len(parts) > 1 else ())


def _mixed(change: PathChange, made: Made) -> Tree:
    """Return the entries that a change gives a mixture."""
    if change not in made.changes:
        return change.before
    if change not in made.partly:
        return change.after
    if change.old_path is None:  # an added folder, which is the first of its entries
        tree = dict([min(change.after.items())])
        for child in change.inside.parts:
            assert isinstance(child, PathChange)
            tree |= _mixed(child, made)
        return tree
    old, new = change.before[change.old_path], change.after[change.name]
    undone = {part.name for part in change.inside.parts if part.is_a_remark and part not in made}
    entry = old if NEW_CONTENT in undone else new
    if change.file_pair:
        entry = new.with_content(change.file_pair.content(made))
    path = change.old_path if NEW_NAME in undone else change.name
    return {path: entry._replace(mode=old.mode if NEW_MODE in undone else new.mode)}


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
