"""Two folders or two revisions as a `Side`, whose mixtures are laid out in scratch copies."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
import posixpath
import re
import threading
from abc import abstractmethod
from collections.abc import Collection, Iterator
from typing import Any

from samcal.errors import BlackBoxError, SamcalError
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.folders.changes import PathChange, compare_trees, plug_ins, text_of
from samcal.sides.folders.ends import FolderEnds, GitEnds
from samcal.sides.folders.entries import Contents, Entry, Kind
from samcal.sides.folders.git import REPOSITORY_VARIABLES
from samcal.sides.folders.listing import BYTECODE_FOLDER, as_file_error
from samcal.sides.folders.pair import TreePair
from samcal.sides.folders.scratch import ScratchCopies, Workspace
from samcal.sides.interface import Change, Edit, Layout, Mixture, Package, Secret, Side
from samcal.sides.kinds.file import package_at, part_edit_at
from samcal.sides.secrets import secrets_set_in

# Files that are searched for secrets: the first kind always, and any other if it differs.
_CREDENTIALS = re.compile(r"(^|/)(\.env(\.[^/]*)?|\.npmrc|\.netrc|\.pypirc|\.pgpass)$")
_CONFIGURATION = re.compile(
    r"(\.(env|ini|cfg|cnf|conf|config|toml|ya?ml|jsonc?|xml|properties|tfvars)"
    r"|(^|/)(\.\w+rc|config|credentials|requirements[^/]*\.txt))$"
)
# Outside a configuration, few lines are worth searching. And there `TOKEN = "name"` is mostly a
# parser's, so a value must look made up: hiding a plain word would garble every error.
_MAY_SET_A_SECRET = re.compile(r"passw|pwd|secret|token|key|://[^/\s]+@")
_MADE_UP = re.compile(r"(?=.*[A-Za-z])(?=.*\d)\S{6,}")
_MOST_BYTES_FOR_SECRETS = 2**18  # A longer file is data or a lock file, and slow to search.
_MOST_NAMED_IGNORED = 3
_NO_EDITS = (
    "The working tree is as that revision has it, but for files that git ignores. If your edits "
    "are committed, give an earlier one, as in --good-rev HEAD~."
)


class TreeSide(Side):
    """What two folders and two revisions have in common."""

    def __init__(self, ends: FolderEnds | GitEnds, roots: list[str]) -> None:
        self.ends = ends
        self.root = roots[0]  # the user's folder of the bad end
        self.workspace = Workspace()
        self.always_applied: frozenset[str] = frozenset()  # changes that the command needs
        self._new_files: frozenset[str] = frozenset()  # made since a journal's runs
        self._roots = roots
        self._compare()

    def _compare(self) -> None:
        """Read the ends, and find their changes."""
        with as_file_error("the two sides cannot be read"):
            self.pair = self._read()
        self._fingerprint = self.pair.fingerprint()
        self.changes = [
            _described(change)._replace(secret=False) for change in self.pair.changes.values()
        ]
        shared = {path: self._anchored(path, entry) for path, entry in self.pair.shared.items()}
        self._copies = ScratchCopies(self.workspace, os.path.basename(self.root) or "root", shared)

    @abstractmethod
    def _read(self) -> TreePair:
        """Read and compare the ends."""

    @abstractmethod
    def _layout_in(self, folder: str) -> Layout:
        """Say how a program gets at a scratch copy."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _SideOnWorker, (self.ends, self.fingerprint(), self.always_applied)

    def contents(self, mixture: Mixture) -> Contents:
        """Return what each path that differs between the ends holds in a mixture."""
        return self.pair.contents(_with_applied(mixture, self.always_applied))

    @contextlib.contextmanager
    def lay_out(self, mixture: Mixture) -> Iterator[Layout]:
        contents = {
            path: entry and self._anchored(path, entry)
            for path, entry in self.contents(mixture).items()
        }
        with self._copies.holding(contents) as folder:
            yield self._layout_in(folder)

    def close(self) -> None:
        self._copies.remove()

    def fingerprint(self) -> bytes:
        return self._fingerprint

    def disregard_new_files(self, known: Collection[str]) -> None:
        added = {change.name for change in self.changes if change.edit is Edit.ADDED}
        self._new_files = frozenset(added.difference(known))
        self._fingerprint = self.pair.fingerprint(without=self._new_files)

    def parts(self, path: PartPath) -> Parts:
        return self.pair.parts(path)

    def part_edit(self, path: PartPath) -> Change | None:
        if not self.pair.changes[path[0]].good:  # a file or folder in an added folder
            return Change(path[-1], None, "")
        file_pair = self.pair.file_pair_at(path)
        return part_edit_at(file_pair, path[1:]) if file_pair else None

    def words(self, change: str) -> frozenset[str]:
        return self.pair.words(change)

    def package(self, path: PartPath) -> Package | None:
        file_pair = self.pair.file_pair_at(path)
        return package_at(file_pair, path[1:]) if file_pair else None

    def patch(self, mixture: Mixture) -> bytes:
        return self.pair.patch(mixture)

    def patch_of_bad_end(self, mixture: Mixture) -> bytes:
        untouched = self.always_applied | self._new_files
        return self.pair.patch_of_bad_end(_with_applied(mixture, untouched))

    def secrets(self) -> Iterator[Secret]:
        shared = self.pair.shared
        files = [(path, shared[path]) for path in shared if _CREDENTIALS.search(path)]
        for change in self.pair.changes.values():
            files += [*change.good.items(), *change.bad.items()]
        for path, entry in files:
            if entry.size <= _MOST_BYTES_FOR_SECRETS:
                yield from map(Secret, _secrets_in(path, os.fsdecode(text_of(entry) or b"")))

    def _anchored(self, path: str, entry: Entry) -> Entry:
        """Make a relative link that leads out of the tree absolute, so that it works in a copy."""
        if entry.kind is not Kind.LINK:
            return entry
        target = posixpath.normpath(
            posixpath.join(posixpath.dirname(path), os.fsdecode(entry.data))
        )
        if target.partition("/")[0] == os.pardir:
            for root in self._roots:
                if os.path.exists(f"{root}/{target}"):
                    return entry.with_content(os.fsencode(os.path.normpath(f"{root}/{target}")))
        return entry


class FolderSide(TreeSide):
    """Gives the path of a mixture of two folders as `{dir}`."""

    ends: FolderEnds
    needed_placeholders = ("dir",)
    same_label_hint = failing_good_end_hint = (
        "Each mixture is in a scratch copy, which is {dir}. If the program reads the original "
        "folder instead, add --in-place."
    )

    def __init__(self, ends: FolderEnds) -> None:
        super().__init__(ends, [ends.bad, *filter(None, [ends.good])])

    def _read(self) -> TreePair:
        good, bad = self.ends.read()
        changes = plug_ins(bad) if self.ends.good is None else compare_trees(good, bad)
        return TreePair(good, bad, changes, self.workspace)

    def _layout_in(self, folder: str) -> Layout:
        return Layout({"dir": folder}, scratch_paths={folder: "{dir}"})


class GitSide(TreeSide):
    """Runs the program in a mixture of two revisions, in the sub-folder where the user is."""

    ends: GitEnds
    same_label_hint = (
        "Each mixture runs in a scratch copy. If the program reads the original instead, as with "
        "an editable install or ignored build files, add --in-place. If it reuses what the run "
        "before left there, such as CMake's cache, have it build in {tmp}."
    )

    def __init__(self, ends: GitEnds) -> None:
        super().__init__(ends, [ends.repository.top])
        self.failing_good_end_hint = _what_a_copy_lacks(ends.repository.ignored_paths())
        if ends.bad_commit is None:
            # In a sub-folder, git would silently skip every file outside that.
            at_top = f"-C {posixpath.relpath('.', ends.subfolder)} " if ends.subfolder else ""
            self.patch_command = f"git {at_top}apply"

    def keep_for_command(self, files: Collection[str]) -> None:
        paths = {os.path.relpath(file, self.root) for file in files}
        if scripts := self._in_no_commit(paths):
            self.ends = dataclasses.replace(self.ends, scripts=scripts)
            self._compare()
        added = [change.name for change in self.changes if change.edit is Edit.ADDED]
        self.always_applied = frozenset(paths.intersection(added))
        self.changes = [change for change in self.changes if change.name not in self.always_applied]
        for path in sorted({*self.always_applied, *scripts}):
            note = f"The command runs {path}, which is new. So every mixture has it as it is."
            self.notes = [*self.notes, note]

    def chooses_program(self, program: str) -> bool:
        return "/" in program and not os.path.isabs(program)

    def _in_no_commit(self, paths: set[str]) -> tuple[str, ...]:
        """Return those of some paths that the working tree has, and neither of two commits."""
        lacking = paths - self.pair.shared.keys() - self.pair.varying_paths
        lacking -= {path for path in lacking if path.startswith(f"{os.pardir}/")}
        if self.ends.bad_commit is None or not lacking:
            return ()
        return tuple(sorted(lacking.intersection(self.ends.repository.working_paths())))

    def _read(self) -> TreePair:
        trees = self.ends.read(self.workspace)
        self.notes = trees.notes
        changes = compare_trees(trees.good, trees.bad)
        if not changes and self.ends.bad_commit is None:
            self.notes = [*self.notes, _NO_EDITS]
        return TreePair(trees.good, trees.bad, changes, self.workspace)

    def _layout_in(self, folder: str) -> Layout:
        return Layout(
            {"dir": folder},
            # With these, the program's own git commands would act on the user's repository.
            variables={name: None for name in REPOSITORY_VARIABLES if name in os.environ},
            folder=posixpath.join(folder, self.ends.subfolder).removesuffix("/"),
            scratch_paths={folder: "{dir}"},
        )


class _SideOnWorker(Side):
    """Stands for a `TreeSide` in another process, which reads the ends once and keeps copies."""

    _opening = threading.Lock()

    def __init__(
        self, ends: FolderEnds | GitEnds, fingerprint: bytes, always_applied: frozenset[str]
    ) -> None:
        self._ends = ends
        self._fingerprint = fingerprint
        self._always_applied = always_applied

    def lay_out(self, mixture: Mixture) -> contextlib.AbstractContextManager[Layout]:
        return self._side().lay_out(_with_applied(mixture, self._always_applied))

    def chooses_program(self, program: str) -> bool:
        return self._side().chooses_program(program)

    def fingerprint(self) -> bytes:
        return self._fingerprint

    def _side(self) -> TreeSide:
        with self._opening:
            return _reopened(self._ends, self._fingerprint)


# A worker is not told when a search ends. A side's copies are removed when it leaves this cache.
@functools.lru_cache(maxsize=2)
def _reopened(ends: FolderEnds | GitEnds, fingerprint: bytes) -> TreeSide:
    try:
        side = FolderSide(ends) if isinstance(ends, FolderEnds) else GitSide(ends)
    except SamcalError as error:
        raise BlackBoxError(f"a worker needs both sides at the same paths, but {error}") from error
    if side.fingerprint() != fingerprint:
        raise BlackBoxError(f"a worker finds other files in {side.root} than samcal first read")
    return side


def _with_applied(mixture: Mixture, changes: frozenset[str]) -> Mixture:
    return dataclasses.replace(mixture, applied=mixture.applied | changes)


def _described(change: PathChange) -> Change:
    """Return a change with a few words in place of each content."""
    if not change.good:
        return Change(change.name, None, "added")
    if not change.bad:
        return Change(change.name, "present", None)
    new = change.bad[change.name]
    old = change.good[change.old_path or change.name]
    if old.kind is not new.kind:
        return Change(change.name, f"a {old.kind}", f"now a {new.kind}")
    edits = []
    if change.old_path not in (None, change.name):
        edits.append(f"renamed from {change.old_path}")
    if old.digest != new.digest:
        edits.append("edited" if new.kind is Kind.FILE else "has another target")
    if old.mode != new.mode:
        edits.append(f"mode {new.mode:o} (was {old.mode:o})")
    return Change(change.name, "unchanged", ", ".join(edits))


def _what_a_copy_lacks(ignored_paths: list[str]) -> str:
    # Shallow folders such as node_modules are the likeliest to be needed.
    ranked = sorted(
        (path for path in ignored_paths if not path.endswith(f"{BYTECODE_FOLDER}/")),
        key=lambda path: (path.rstrip("/").count("/"), not path.endswith("/"), path),
    )
    lacking = ".git"
    if ranked:
        lacking += f" and what git ignores, such as {', '.join(ranked[:_MOST_NAMED_IGNORED])}"
    return (
        f"Each mixture runs in a scratch copy, which lacks {lacking}. "
        "If the command needs any of that, or reads the original instead, as with an editable "
        "install, add --in-place."
    )


def _secrets_in(path: str, text: str) -> list[str]:
    """Return the secrets that a file sets. In source code, only made-up values count."""
    if _CREDENTIALS.search(path) or _CONFIGURATION.search(path):
        return secrets_set_in(text)
    if not _MAY_SET_A_SECRET.search(text.lower()):
        return []
    lines = [line for line in text.splitlines() if _MAY_SET_A_SECRET.search(line.lower())]
    return list(filter(_MADE_UP.fullmatch, secrets_set_in("\n".join(lines))))
