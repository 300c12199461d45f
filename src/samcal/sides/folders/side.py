"""Two trees of files as a `Side`, and the simplest source of those: two folders."""

from __future__ import annotations

import functools
import hashlib
import os
import shlex
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from samcal.errors import BlackBoxError, FileError, SamcalError, UsageError
from samcal.search.why.parts import Code
from samcal.secrets import Text
from samcal.secrets.finding import worth_searching
from samcal.sides.changes import Change, Edit, Inside, Made, Mixture
from samcal.sides.files.pair import pair_of
from samcal.sides.folders.changes import (
    PathChange,
    compare_trees,
    own_outputs,
    plug_ins,
    read_folder,
)
from samcal.sides.interface import Side
from samcal.sides.patches import file_patch, git_mode
from samcal.textfiles import exact_text
from samcal.workspaces import Files, Place
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Scratch,
    Tree,
    as_file_error,
    folders_of,
    is_folder,
    is_within,
    text_bytes,
)
from samcal.workspaces.in_place import make_readable

UNREADABLE = "the two sides cannot be read"
# The parts that a file can have besides its keys or hunks.
_NEW_NAME = "(new name)"
_NEW_MODE = "(new mode)"
_NEW_CONTENT = "(new content)"  # of a binary file


class TreeSide(Side):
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
        scratch: Scratch,
        as_stored: Callable[[str, Entry], Entry] = lambda path, entry: entry,
        are_plug_ins: bool = False,
    ) -> None:
        """`as_stored` gives a file in the form to which a patch is applied."""
        if are_plug_ins:
            changes = plug_ins({path: bad[path] for path in bad.keys() - good.keys()})
        else:
            changes = compare_trees(good, bad)
        self._scratch = scratch  # which lasts only as long as something refers to it
        self._as_stored = as_stored
        self._new_files: frozenset[str] = frozenset()  # made since a journal's runs
        self.changes: list[PathChange] = changes
        self.by_name: dict[str, PathChange] = {change.name: change for change in changes}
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

    def holding(self, mixture: Mixture) -> Files:
        return Files(self.contents(mixture), {})

    def contents(self, mixture: Mixture) -> Contents:
        """Return what each varying path holds in a mixture."""
        made = self.made(mixture)
        present: Tree = {}
        for change in self.changes:
            present.update(_mixed(change, made))
        for folder in folders_of(present) & self._varying_folders.keys():
            present[folder] = self._varying_folders[folder]
        return {path: present.get(path) for path in self.varying_paths}

    def fingerprint(self) -> bytes:
        return self._digest_with(self.shared)

    def _digest_with(self, shared: Tree) -> bytes:
        digest = hashlib.sha256()
        for tree in (shared, *self.changed_trees(self._new_files)):
            for path in sorted(tree):
                kind, mode, content_digest = tree[path].state
                digest.update(os.fsencode(f"{path}\0{kind} {mode} {content_digest}\0"))
            digest.update(b"\0")
        return digest.digest()

    def disregard_new_files(self, known: Collection[str]) -> None:
        added = {change.name for change in self.changes if change.edit is Edit.ADDED}
        self._new_files = frozenset(added.difference(known))

    def patch(self, mixture: Mixture, of_bad_end: bool = False) -> bytes:
        """Return the diff from one tree to a mixture. It cannot hold an empty folder."""
        if of_bad_end:
            mixture = replace(mixture, applied=mixture.applied | self._new_files)
        made = self.made(mixture)
        patches: list[bytes] = []
        for change in self.changes:
            end, mixed = change.after if of_bad_end else change.before, _mixed(change, made)
            if mixed is not end:
                patches += _patches(change, self._stored_files(end), self._stored_files(mixed))
        return b"".join(patches)

    def texts(self) -> Iterator[Text]:
        yield from texts_in(self.shared, differs=False)
        for tree in self.changed_trees():
            yield from texts_in(tree, differs=True)

    def changed_trees(self, without: Collection[str] = ()) -> list[Tree]:
        """Return the entries that each change takes out, and those that it puts in."""
        changes = (change for change in self.changes if change.name not in without)
        return [tree for change in changes for tree in (change.before, change.after)]

    def _stored_files(self, tree: Tree) -> Tree:
        paths = (path for path in sorted(tree) if not is_folder(tree[path]))
        return {path: self._as_stored(path, tree[path]) for path in paths}


def texts_in(entries: Mapping[str, Entry | None], differs: bool) -> Iterator[Text]:
    """Yield the files that are to be searched for secrets."""
    for path, entry in entries.items():
        if entry and worth_searching(path, entry.size, differs):
            text, _ = exact_text(entry.read())
            # A file such as .env is searched even with zero bytes in it, as from `env -0`.
            is_binary = "\0" in text and not worth_searching(path, entry.size, differs=False)
            yield Text(path, "" if is_binary else text.removeprefix("\ufeff").replace("\0", "\n"))


def _inside(change: PathChange, path: str) -> Inside:
    if not change.before:
        children = plug_ins(change.after, f"{path}/")
        for child in children:
            child.opener = functools.partial(_inside, child, f"{path}/{child.name}")
        return Inside(children)
    if change.old_path is None:
        return Inside()
    old, new = change.before[change.old_path], change.after[path]
    old_text, new_text = text_bytes(old), text_bytes(new)
    if old_text is not None and new_text is not None and old_text != new_text:
        change.file_pair = pair_of(path, old_text, new_text)
    differs = {
        _NEW_NAME: change.old_path != path,
        _NEW_MODE: old.mode != new.mode,
        _NEW_CONTENT: old.digest != new.digest and change.file_pair is None,
    }
    parts = [Change(name, "", "", is_a_remark=True) for name in filter(differs.get, differs)]
    if change.file_pair:
        return Inside([*parts, *change.file_pair.changes], are_hunks=change.file_pair.are_hunks)
    return Inside(parts if len(parts) > 1 else ())


def _mixed(change: PathChange, made: Made) -> Tree:
    """Return the entries that a change gives a mixture."""
    if change not in made.changes:
        return change.before
    if change not in made.partly:
        return change.after
    if change.old_path is None:  # an added folder
        tree = dict(change.after)
        for child in change.inside.parts:
            assert isinstance(child, PathChange)
            for path in child.after:
                del tree[path]
            tree |= _mixed(child, made)
        return tree
    old, new = change.before[change.old_path], change.after[change.name]
    undone = {
        part.name for part in change.inside.parts if part.is_a_remark and part not in made.changes
    }
    entry = old if _NEW_CONTENT in undone else new
    if change.file_pair:
        entry = new.with_content(change.file_pair.content(made))
    path = change.old_path if _NEW_NAME in undone else change.name
    return {path: entry._replace(mode=old.mode if _NEW_MODE in undone else new.mode)}


def _patches(change: PathChange, old_files: Tree, new_files: Tree) -> Iterator[bytes]:
    """Yield the diffs from a change's files at one end to those that a mixture has for it."""
    if change.old_path is not None:
        ((old_path, old_entry),), ((path, entry),) = old_files.items(), new_files.items()
        yield file_patch(old_path, old_entry, path, entry)
        return
    for path, old in old_files.items():
        new = None
        # Git writes a file that becomes a link as one that is removed, and one that is added.
        if path in new_files and git_mode(new_files[path]) == git_mode(old):
            new = new_files.pop(path)
        yield file_patch(path, old, path, new)
    for path, new in new_files.items():
        yield file_patch(path, None, path, new)


class TreeEnds(NamedTuple):
    """Where two trees are. This is all that a cluster's worker is sent; it reads them itself."""

    root: str  # the user's folder, in which the bad end is or can be checked out
    good: str  # another folder, or "" for an empty one; or else the id of a commit
    kept: tuple[str, ...]  # paths that are as on the bad side in every mixture
    outputs: tuple[str, ...]  # no changes: samcal's state folder, and the files to which it prints
    # The rest is only for a repository.
    bad: str = ""  # the id of a commit, or `WORKING_TREE`
    git_folders: tuple[str, ...] = ()
    subfolder: str | None = None  # in which the user is and the program runs; "" at the top
    scripts: tuple[str, ...] = ()  # the files of the working tree that the command runs

    def keeps(self, path: str) -> bool:
        return any(is_within(path, kept) for kept in self.kept)

    def place(self, sources: Collection[str], skipped: Collection[str]) -> Place:
        return Place(
            path=self.root,
            root=self.root,
            placeholder="dir",
            copy_name=os.path.basename(self.root) or "root",
            sources=sources,
            skipped=skipped,
            subfolder=self.subfolder,
            git_folders=self.git_folders,
        )


class FolderSide(TreeSide):
    same_label_hint = (
        "If the program reads the folder through something that was started before it, such as a "
        "daemon, or from its own path though it is given {dir}, leave {dir} out and add --in-place."
    )

    def __init__(self, ends: TreeEnds) -> None:
        self.ends = ends
        # A folder that holds the other leaves it out.
        skipped = (*ends.outputs, ends.root, *filter(None, [ends.good]))
        bad = read_folder(ends.root, skipped)
        good = read_folder(ends.good, skipped) if ends.good else {}
        good = {path: entry for path, entry in good.items() if not ends.keeps(path)}
        kept = [path for path in bad if ends.keeps(path)]
        # The folders around them are kept too, since one that goes takes all that is in it.
        good |= {path: bad[path] for path in (*kept, *folders_of(kept))}
        super().__init__(good, bad, Scratch(), are_plug_ins=not ends.good)
        self._place = ends.place([path for path in bad if not is_folder(bad[path])], skipped)

    def __reduce__(self) -> tuple[Any, ...]:
        return SideOnWorker, (FolderSide, self.ends, self.fingerprint())

    def patch_command(self, is_binary: bool) -> str:
        """Return the shell line that applies a diff to the bad end."""
        root = shlex.quote(os.path.relpath(self.ends.root))
        if is_binary:  # Only git takes that. In a repository, it would count paths from the top.
            return f"git --git-dir={os.devnull} -C {root} apply --whitespace=nowarn"
        return f"patch -p1 -d {root}"

    def code(self) -> Code | None:
        return Code() if self.ends.good else None

    def place(self) -> Place:
        return self._place


def open_folders(good: str | None, bad: str, kept: Collection[str] = ()) -> FolderSide:
    root = _real_folder(bad)
    # A path to keep may be spelt from here, or from the folder.
    spelt = (path if os.path.lexists(f"{root}/{path}") else os.path.abspath(path) for path in kept)
    paths = tuple(path_in(root, os.path.join(root, path)) for path in spelt)
    ends = TreeEnds(root, "" if good is None else _real_folder(good), paths, own_outputs())
    make_readable(filter(None, (root, good)))
    with as_file_error(UNREADABLE):
        return FolderSide(ends)


class SideOnWorker:
    """Stands for a side in another process, which reads the ends when it first needs them."""

    _opening = threading.Lock()

    def __init__(self, kind: type, ends: TreeEnds, fingerprint: bytes) -> None:
        self._description = kind, ends, fingerprint

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # Such a name is asked for by `pickle`, and must read nothing.
            raise AttributeError(name)
        with self._opening:
            return getattr(_reopened(*self._description), name)


@functools.lru_cache(maxsize=2)  # A worker is not told when a search ends.
def _reopened(kind: Callable[[TreeEnds], Side], ends: TreeEnds, fingerprint: bytes) -> Side:
    try:
        with as_file_error(UNREADABLE):
            side = kind(ends)
    except SamcalError as error:
        raise BlackBoxError(f"a worker needs both sides at the same paths, but {error}") from error
    if side.fingerprint() != fingerprint:
        raise BlackBoxError(f"a worker finds other files in {ends.root} than samcal first read")
    return side


def path_in(root: str, location: str) -> str:
    """Return the path, from a tree's root, of what the user wants to keep."""
    folder, name = os.path.split(os.path.abspath(location))
    path = os.path.relpath(os.path.join(os.path.realpath(folder), name), root)
    if path.partition("/")[0] in (os.curdir, os.pardir):
        raise UsageError(f"--keep takes a file or a folder inside {root}, not {location}")
    return path


def _real_folder(path: str) -> str:
    if not os.path.exists(path):
        raise FileError(f"there is no folder {path}")
    if not os.path.isdir(path):
        raise UsageError(f"{path} is no folder; for two files, give --good-file and --bad-file")
    return os.path.realpath(path)
