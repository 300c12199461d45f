"""Turns a side that writes scratch copies into one that writes over the user's own files."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Collection, Iterable, Iterator

from samcal.errors import UsageError
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.folders.entries import Contents, Kind, is_within, read_entry, state_of
from samcal.sides.folders.listing import as_file_error
from samcal.sides.folders.side import FolderSide, GitSide
from samcal.sides.in_place.guard import Guard, Target
from samcal.sides.interface import Change, Layout, Mixture, Package, Secret, Side

_ONE_PLACE = "--in-place has only one place for a mixture"


class InPlaceSide(Side):
    """Has the changes of another side, and lays its mixtures out under a `Guard`."""

    why_not_side_by_side = why_not_elsewhere = _ONE_PLACE
    same_label_hint = (
        "The files were changed in place. If the program uses something that is built from them, "
        "or keeps running, make the command rebuild or restart it."
    )
    failing_good_end_hint = (
        "Whatever was built from the bad side is still in place. If the build does not notice "
        "every change, such as a removed file, make the command clean up first."
    )

    def __init__(
        self, side: Side, target: Target, contents: Callable[[Mixture], Contents], layout: Layout
    ) -> None:
        self.changes, self.notes = side.changes, side.notes
        self.patch_command = side.patch_command
        self._side = side
        self._target = target
        self._contents = contents
        self._layout = layout
        self._guard: Guard | None = None

    def keep_for_command(self, files: Collection[str]) -> None:
        self._side.keep_for_command(files)
        self.changes, self.notes = self._side.changes, self._side.notes

    def disregard_new_files(self, known: Collection[str]) -> None:
        self._side.disregard_new_files(known)

    def set_up(self, say: Callable[[str], None]) -> None:
        self._guard = Guard(self._target, say)
        self._guard.open()

    def close(self) -> None:
        if self._guard:
            self._guard.close()

    @contextlib.contextmanager
    def lay_out(self, mixture: Mixture) -> Iterator[Layout]:
        assert self._guard, "nothing may be written before the originals are saved"
        self._guard.write(self._contents(mixture))
        yield self._layout

    def fingerprint(self) -> bytes:
        return self._side.fingerprint()

    def parts(self, path: PartPath) -> Parts:
        return self._side.parts(path)

    def part_edit(self, path: PartPath) -> Change | None:
        return self._side.part_edit(path)

    def words(self, change: str) -> frozenset[str]:
        return self._side.words(change)

    def package(self, path: PartPath) -> Package | None:
        return self._side.package(path)

    def secrets(self) -> Iterable[Secret]:
        return self._side.secrets()

    def patch(self, mixture: Mixture) -> bytes | None:
        return self._side.patch(mixture)

    def patch_of_bad_end(self, mixture: Mixture) -> bytes | None:
        return self._side.patch_of_bad_end(mixture)

    def chooses_program(self, program: str) -> bool:
        location = os.path.realpath(program)
        return "/" in program and is_within(location, self._target.place)


def file_in_place(side: Side, content: Callable[[Mixture], bytes], bad_path: str) -> Side:
    """Write the mixtures of two files over the bad one. A link stays, and its target is written."""
    place = os.path.realpath(bad_path)
    with as_file_error(f"cannot read {bad_path}"):
        original = read_entry(place)
    if original is None or original.kind is not Kind.FILE:
        raise UsageError(f"--in-place writes over --bad-file, but {bad_path} is no ordinary file")
    root, name = os.path.split(place)

    def contents(mixture: Mixture) -> Contents:
        return {name: original.with_content(content(mixture))}

    target = Target(place, root, [name], {name: original.state})
    return InPlaceSide(side, target, contents, Layout({"file": os.path.abspath(bad_path)}))


def tree_in_place(side: FolderSide | GitSide) -> Side:
    """Write the mixtures of two folders into the bad one, or of revisions into the working tree."""
    pair = side.pair
    expected = {
        path: entry.state for change in pair.changes.values() for path, entry in change.bad.items()
    }
    fixed: Contents = {}
    if isinstance(side, GitSide) and side.ends.bad_commit:
        expected = {}
        fixed = _checkout(side, side.ends.bad_commit)

    def contents(mixture: Mixture) -> Contents:
        # A new script that the command runs has become shared since, and must stay.
        shared = side.pair.shared
        kept = {path: shared[path] for path in fixed if fixed[path] is None and path in shared}
        return fixed | kept | side.contents(mixture)

    paths = pair.varying_paths | fixed.keys()
    clears_folders = isinstance(side, FolderSide)
    target = Target(side.root, side.root, paths, expected, clears_folders)
    return InPlaceSide(side, target, contents, Layout({"dir": side.root}))


def _checkout(side: GitSide, commit: str) -> Contents:
    """Return what must be written, or removed, for the working tree to be a commit."""
    with as_file_error("the working tree cannot be read"):
        trees = side.ends.against_working_tree(commit, side.workspace)
        committed, working = trees.good, trees.bad
        return {
            path: side.workspace.snapshot(committed[path]) if path in committed else None
            for path in committed.keys() | working.keys()
            if state_of(committed.get(path)) != state_of(working.get(path))
        }
