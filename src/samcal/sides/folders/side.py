"""Two trees of files as a `Side`, and the simplest source of those: two folders."""

from __future__ import annotations

import functools
import os
import shlex
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from samcal.errors import BlackBoxError, FileError, SamcalError, UsageError
from samcal.search.why.code import Code
from samcal.secrets import Text
from samcal.secrets.finding import worth_searching
from samcal.sides.changes import Edit, Mixture
from samcal.sides.folders.changes import compare_trees, plug_ins, text_of
from samcal.sides.folders.listing import own_outputs, read_folder
from samcal.sides.folders.pair import TreePair
from samcal.sides.interface import Holding, Side
from samcal.workspaces import Files, Place
from samcal.workspaces.entries import Kind, Scratch, as_file_error, is_within


class TreeSide(Side):
    """Has a change for each file in which two trees differ."""

    def __init__(self, pair: TreePair) -> None:
        self.pair = pair
        self.changes = list(pair.changes.values())
        self._new_files: frozenset[str] = frozenset()  # made since a journal's runs

    def holding(self, mixture: Mixture) -> Holding:
        return Holding(files=Files(self.pair.contents(mixture), {}))

    def fingerprint(self) -> bytes:
        return self.pair.fingerprint(without=self._new_files)

    def disregard_new_files(self, known: Collection[str]) -> None:
        added = {change.name for change in self.changes if change.edit is Edit.ADDED}
        self._new_files = frozenset(added.difference(known))

    def patch(self, mixture: Mixture) -> bytes:
        return self.pair.patch(mixture)

    def patch_of_bad_end(self, mixture: Mixture) -> bytes:
        applied = mixture.applied | self._new_files
        return self.pair.patch_of_bad_end(replace(mixture, applied=applied))

    def texts(self) -> Iterator[Text]:
        ends = (
            end for change in self.pair.changes.values() for end in (change.before, change.after)
        )
        for differs, tree in [(False, self.pair.shared), *((True, end) for end in ends)]:
            for path, entry in tree.items():
                if worth_searching(path, entry.size, differs):
                    yield Text(path, os.fsdecode(text_of(entry) or b""))


@dataclass(frozen=True, kw_only=True)
class TreeEnds(ABC):
    """Where two trees are. This is all that a cluster's worker is sent; it reads them itself."""

    root: str  # the user's folder, in which the bad end is or can be checked out
    kept: tuple[str, ...] = ()  # paths that are as on the bad side in every mixture
    # Locations that are no changes: samcal's state folder, and the files to which it prints.
    outputs: tuple[str, ...] = field(default_factory=own_outputs)

    @abstractmethod
    def read(self) -> TreeSide:
        """Read and compare the two trees."""

    def open(self) -> TreeSide:
        with as_file_error("the two sides cannot be read"):
            return self.read()

    def keeps(self, path: str) -> bool:
        return any(is_within(path, kept) for kept in self.kept)


@dataclass(frozen=True, kw_only=True)
class FolderEnds(TreeEnds):
    good: str | None  # without one, the good end is empty

    @classmethod
    def named(cls, good: str | None, bad: str, kept: Collection[str]) -> FolderEnds:
        root = _real_folder(bad)
        # A path to keep may be spelt from here, or from the folder.
        spelt = (
            path if os.path.lexists(f"{root}/{path}") else os.path.abspath(path) for path in kept
        )
        paths = tuple(path_in(root, os.path.join(root, path)) for path in spelt)
        return cls(root=root, good=None if good is None else _real_folder(good), kept=paths)

    def read(self) -> FolderSide:
        return FolderSide(self)


class FolderSide(TreeSide):
    same_label_hint = (
        "If the program reads the folder through something that was started before it, such as a "
        "daemon, or from its own path though it is given {dir}, leave {dir} out and add --in-place."
    )

    def __init__(self, ends: FolderEnds) -> None:
        self._ends = ends
        # A folder that holds the other leaves it out.
        self._skipped = (*ends.outputs, ends.root, *filter(None, [ends.good]))
        bad = read_folder(ends.root, self._skipped)
        good = {} if ends.good is None else read_folder(ends.good, self._skipped)
        good = {path: entry for path, entry in good.items() if not ends.keeps(path)}
        good |= {path: entry for path, entry in bad.items() if ends.keeps(path)}
        if ends.good is None:
            changes = plug_ins({path: bad[path] for path in bad.keys() - good.keys()})
        else:
            changes = compare_trees(good, bad)
        self._sources = [path for path, entry in bad.items() if entry.kind is not Kind.FOLDER]
        super().__init__(TreePair(good, bad, changes, Scratch()))
        self.patch_command = shlex.join(["patch", "-p1", "-d", os.path.relpath(ends.root)])

    def __reduce__(self) -> tuple[Any, ...]:
        return SideOnWorker, (self._ends, self.fingerprint())

    def code(self) -> Code | None:
        return None if self._ends.good is None else Code()

    def place(self) -> Place:
        root = self._ends.root
        return Place(
            path=root,
            root=root,
            placeholder="dir",
            copy_name=os.path.basename(root) or "root",
            sources=self._sources,
            skipped=self._skipped,
        )


class SideOnWorker(Side):
    """Stands for a `TreeSide` in another process, which reads the ends once."""

    _opening = threading.Lock()

    def __init__(self, ends: TreeEnds, fingerprint: bytes) -> None:
        self._ends = ends
        self._fingerprint = fingerprint

    def holding(self, mixture: Mixture) -> Holding:
        return self._side().holding(mixture)

    def place(self) -> Place | None:
        return self._side().place()

    def chooses_program(self, program: str) -> bool:
        return self._side().chooses_program(program)

    def texts_at(self, revision: str, seen: set[str]) -> Iterable[Text]:
        return self._side().texts_at(revision, seen)

    def fingerprint(self) -> bytes:
        return self._fingerprint

    def _side(self) -> TreeSide:
        with self._opening:
            return _reopened(self._ends, self._fingerprint)


@functools.lru_cache(maxsize=2)  # A worker is not told when a search ends.
def _reopened(ends: TreeEnds, fingerprint: bytes) -> TreeSide:
    try:
        side = ends.open()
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
