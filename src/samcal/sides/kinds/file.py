"""Two files. What their changes and parts are depends on the format, which `files` reads."""

from __future__ import annotations

import hashlib
import os
import re
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING

from samcal.search.why.parts import PartPath, Parts
from samcal.sides.interface import (
    Change,
    Edit,
    GivenOptions,
    Holding,
    Mixture,
    Package,
    Side,
    SideKind,
    SideOption,
    Text,
    Wording,
    both_or_neither,
)
from samcal.textfiles import decode
from samcal.workspaces.interface import Files, Place

if TYPE_CHECKING:
    from samcal.sides import files

_NUMBER_OF_A_REPEAT = re.compile(r" \(\d+\)$")
_FOR_MORE_FILES = "; for several files, put them in two folders and give --good-dir and --bad-dir"
_FOR_WHAT_IS_NO_CHANGE = (
    "The bad file's comments, order, layout and encoding were not tried; --format text tries them."
)


class FileSide(Side):
    """Two files, of which the bad one is the place."""

    same_label_hint = (
        "If the program reads the file from its own path, leave {file} out. If what reads it was "
        "started before the command, such as a daemon, add --in-place."
    )

    def __init__(self, pair: files.FilePair, good_path: str, bad_path: str) -> None:
        self._pair = pair
        self._locations = os.path.realpath(good_path), os.path.realpath(bad_path)
        self._mode = stat.S_IMODE(os.stat(bad_path).st_mode)
        self.changes = [_described(change, pair.package(change.name)) for change in pair.changes]
        self.notes = pair.notes
        if pair.mixture([change.name for change in pair.changes]) != pair.bad_bytes:
            self.same_label_hint = f"{self.same_label_hint} {_FOR_WHAT_IS_NO_CHANGE}"
        self._good_path, self._bad_path = map(_path_in_a_patch, (good_path, bad_path))
        # Some programs go by a file's name, and others by its ending.
        self._file_name = os.path.basename(good_path)
        if not self._file_name.lower().endswith(pair.suffix.lower()):
            self._file_name += pair.suffix

    def content(self, mixture: Mixture) -> bytes:
        """Return the bytes of the file that is a mixture."""
        return self._pair.mixture(mixture.applied, mixture.left_out, dict(mixture.versions.items()))

    def holding(self, mixture: Mixture) -> Holding:
        from samcal.workspaces.entries import Entry, Kind

        entry = Entry(Kind.FILE, self._mode).with_content(self.content(mixture))
        return Holding(files=Files({os.path.basename(self._locations[1]): entry}, {}))

    def place(self) -> Place:
        good, bad = self._locations
        return Place(
            path=bad,
            root=os.path.dirname(bad),
            placeholder="file",
            copy_name=self._file_name,
            other_files=[good],
        )

    def fingerprint(self) -> bytes:
        contents = self._pair.good_bytes, self._pair.bad_bytes, self._pair.format.encode()
        return b"".join(hashlib.sha256(content).digest() for content in contents)

    def parts(self, path: PartPath) -> Parts:
        return self._pair.parts(path)

    def part_edit(self, path: PartPath) -> Change | None:
        return part_edit_at(self._pair, path)

    def words(self, change: str) -> frozenset[str]:
        return self._pair.words(change)

    def package(self, path: PartPath) -> Package | None:
        return package_at(self._pair, path)

    def patch(self, mixture: Mixture) -> bytes | None:
        return _patch(self._good_path, self._pair.good_bytes, self.content(mixture))

    def patch_of_bad_end(self, mixture: Mixture) -> bytes | None:
        return _patch(self._bad_path, self._pair.bad_bytes, self.content(mixture))

    def texts(self) -> Iterator[Text]:
        for content in (self._pair.good_bytes, self._pair.bad_bytes):
            yield Text(self._file_name, decode(content) or os.fsdecode(content))


def package_at(pair: files.FilePair, path: PartPath) -> Package | None:
    """Return a file's package in the terms of sides, if both files give a version of it."""
    package = pair.package(path)
    if package is None or package.good is None or package.bad is None:
        return None
    obstacle = ""
    if not package.writable:
        obstacle = f"No other version can be written alone, since {package.obstacle}."
    return Package(package.name, package.good, package.bad, obstacle, package.is_plain_value)


def part_edit_at(pair: files.FilePair, path: PartPath) -> Change | None:
    """Return what a key, an entry or a hunk of a file does, unless its name says so."""
    from samcal.sides.secrets import looks_secret

    part = pair.change_at(path)
    if part.is_a_remark:
        return None
    good, bad = part.good, part.bad
    if part.secret or any(value and looks_secret(part.name, value) for value in (good, bad)):
        good, bad = good and "", bad and ""
    return _named_for_a_verb(Change(part.name, good, bad, is_a_move=part.is_a_move))


def _named_for_a_verb(change: Change) -> Change:
    """Take out of a name what the verb before it will say."""
    from samcal.sides.files.splice import MOVED

    return change._replace(name=change.name.replace(MOVED, "")) if change.is_a_move else change


def _described(change: files.FileChange, package: files.FilePackage | None) -> Change:
    if package is None or package.is_plain_value or not (package.locked or package.writable):
        secret = change.secret or None
        return Change(change.name, change.good, change.bad, secret, is_a_move=change.is_a_move)
    # A package is not judged by its look, or passlib and tokenizers would be masked.
    return Change(change.name, change.good, change.bad, change.secret, is_version=package.locked)


class _FileWording(Wording):
    def statement(self, change: Change) -> str:
        if _is_only_named(change):
            return self.instruction(change, to_bad=True)
        if change.is_version and change.edit is Edit.CHANGED:
            return f"{change.name} from {change.good} to {change.bad}"
        setting = self.instruction(change, to_bad=True)
        if change.edit is Edit.CHANGED and change.has_values:
            return f"{setting}  (was {(change.good or '').strip() or 'empty'})"
        return f"add {setting}" if change.edit is Edit.ADDED else setting

    def instruction(self, change: Change, to_bad: bool) -> str:
        value = change.bad if to_bad else change.good
        if value is None or _is_only_named(change):
            return super().instruction(_named_for_a_verb(change), to_bad)
        if not change.has_values:
            return f"{change.name} = its {value}"
        is_undone = not to_bad and change.edit is Edit.CHANGED
        if change.is_version:
            setting = f"{change.name} back to {value}" if is_undone else f"{change.name} {value}"
        elif _is_line_named(value, change.name):
            setting = value.strip()
        elif is_undone and _is_line_named(change.bad or "", change.name):
            setting = f"{value.strip()}  (in place of {change.name})"
        else:
            setting = f"{change.name} = {value}"
        return f"restore {setting}" if change.edit is Edit.REMOVED else setting


def _is_only_named(change: Change) -> bool:
    """Tell whether a change's values are left to the patch, where alone a block is readable."""
    return change.is_a_move or any("\n" in (value or "") for value in (change.good, change.bad))


def _is_line_named(value: str, name: str) -> bool:
    """Tell whether a value is a whole line, and the name is its text or what it sets."""
    from samcal.sides.files.text.settings import subject

    unnumbered = _NUMBER_OF_A_REPEAT.sub("", name)
    return not {name, unnumbered}.isdisjoint({subject(value), " ".join(value.split())})


def _patch(path: str, old: bytes, new: bytes) -> bytes | None:
    from samcal.sides.files import unified_diff

    if b"\0" in old + new:  # as in UTF-16, which a patch cannot hold
        return None
    return unified_diff(path, old, new)


def _path_in_a_patch(path: str) -> str:
    """Return a file's path from the current folder, or just its name if it lies outside that."""
    relative = os.path.relpath(path)
    return os.path.basename(path) if relative.startswith(os.pardir + os.sep) else relative


def _open(given: GivenOptions) -> Side | None:
    paths = both_or_neither(given, "--good-file", "--bad-file")
    if paths is None:
        return None
    from samcal.sides.files import read_pair
    from samcal.workspaces.restoring import make_readable

    make_readable(paths)
    return FileSide(read_pair(*paths, given.get("--format")), *paths)


KIND = SideKind(
    key="file",
    options=(
        SideOption(
            "--good-file",
            "FILE",
            "A file that works.",
            instead_of_repeating=_FOR_MORE_FILES,
        ),
        SideOption(
            "--bad-file", "FILE", "A file that does not.", instead_of_repeating=_FOR_MORE_FILES
        ),
        SideOption(
            "--format",
            "NAME",
            "How to compare the files, such as json or text.  [default: guessed]",
            needs="--bad-file",
        ),
    ),
    open=_open,
    change_option=SideOption("--key", "NAME", "Take it from --bad-file."),
    placeholders=("file",),
    wording=_FileWording(),
    journal_has_values=True,
)
