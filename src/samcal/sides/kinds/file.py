"""Two files. What their changes and parts are depends on the format, which `files` reads."""

from __future__ import annotations

import hashlib
import os
import re
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING

from samcal.secrets import Text
from samcal.sides.changes import Change, Edit, Mixture, shortened
from samcal.sides.interface import (
    GivenOptions,
    Holding,
    Side,
    SideKind,
    SideOption,
    Wording,
    both_or_neither,
)
from samcal.sides.splice import BAD, GOOD
from samcal.workspaces import Files, Place

if TYPE_CHECKING:
    from samcal.sides import files

_NUMBER_OF_A_REPEAT = re.compile(r" \(\d+\)$")
_FOR_MORE_FILES = "; for several files, put them in two folders and give --good-dir and --bad-dir"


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
        self.changes, self.notes = pair.changes, pair.notes
        self._good_path, self._bad_path = map(_path_in_a_patch, (good_path, bad_path))
        # Some programs go by a file's name, and others by its ending.
        self._file_name = os.path.basename(good_path)
        if not self._file_name.lower().endswith(pair.suffix.lower()):
            self._file_name += pair.suffix

    def content(self, mixture: Mixture) -> bytes:
        """Return the bytes of the file that is a mixture."""
        return self._pair.content(self.made(mixture))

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
        contents = *self._pair.contents, self._pair.format.encode()
        return b"".join(hashlib.sha256(content).digest() for content in contents)

    def patch(self, mixture: Mixture) -> bytes | None:
        return _patch(self._good_path, self._pair.contents[GOOD], self.content(mixture))

    def patch_of_bad_end(self, mixture: Mixture) -> bytes | None:
        return _patch(self._bad_path, self._pair.contents[BAD], self.content(mixture))

    def texts(self) -> Iterator[Text]:
        for source in self._pair.sources:
            yield Text(self._file_name, source.text)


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
            return super().instruction(change, to_bad)
        if not change.has_values:
            return f"{change.name} = its {value}"
        is_undone = not to_bad and change.edit is Edit.CHANGED
        if change.is_version:
            setting = f"{change.name} back to {value}" if is_undone else f"{change.name} {value}"
        elif (where := _after_its_line(value, change.name)) is not None:
            setting = value.strip() + where
        elif is_undone and _after_its_line(change.bad or "", change.name) is not None:
            setting = f"{value.strip()}  (in place of {change.name})"
        else:
            setting = f"{change.name} = {value}"
        return f"restore {setting}" if change.edit is Edit.REMOVED else setting


def _is_only_named(change: Change) -> bool:
    """Tell whether a change's values are left to the patch, where alone a block is readable."""
    return change.is_a_move or any("\n" in (value or "") for value in (change.good, change.bad))


def _after_its_line(value: str, name: str) -> str | None:
    """Return the block in a name, or "", if the name is otherwise a line's text or subject."""
    from samcal.sides.files.text.settings import subject

    unnumbered = _NUMBER_OF_A_REPEAT.sub("", name)
    for own in filter(None, (subject(value), shortened(value))):
        if own in (name, unnumbered) or unnumbered.startswith(f"{own} in "):
            return unnumbered[len(own) :]
    return None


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
    from samcal.workspaces.in_place import make_readable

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
