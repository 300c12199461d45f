"""Offer the changes between a good and a bad file, their parts, and the files that lie between."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from samcal.errors import FileError, UsageError
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.files.formats import TEXT, Comparison, compare, suffix_of
from samcal.sides.files.packages import VERSION
from samcal.sides.files.saved import decoded_pair, encoding_note, untried_form_note
from samcal.sides.files.splice import FileEdit, FilePackage
from samcal.textfiles import PathLike, read_bytes

# The name of a change, or the path of a change or of one of its parts.
Where: TypeAlias = str | PartPath

LAYOUT = "(comments and layout)"
_SAVED_FORM = "(encoding and line ends)"
_WHOLE_FILE = "(whole file)"
_WORD = re.compile(r"\w+")


@dataclass(frozen=True)
class FileChange:
    """A change or a part. Its values are as the files spell them, and None where one has none."""

    name: str
    good: str | None
    bad: str | None
    secret: bool = False  # whether the text around a value, in its file, marks it as a secret
    is_a_move: bool = False
    is_a_remark: bool = False  # whether its name says what it does, and its values nothing


class FilePair:
    """A good and a bad file.

    Order, comments and encoding are mostly no changes, so the good file with every change made
    need not be the bad file. An *exact* pair has one more change for this *remainder*.
    """

    def __init__(
        self, good: bytes, bad: bytes, suffix: str, comparison: Comparison | None, exact: bool
    ) -> None:
        """Make a pair from its comparison, which is None for files that are not text."""
        self.suffix = suffix
        self.format = comparison.format if comparison else TEXT
        self.notes = _notes(comparison, exact) if comparison else []
        self.good_bytes, self.bad_bytes = good, bad
        self._comparison = comparison
        self._edits = list(comparison.splice.changes) if comparison else []
        self._remainder: FileEdit | None = None
        if exact and bad != (comparison.mixture(self._edits) if comparison else good):
            self._remainder = FileEdit(
                _remainder_name(comparison),
                "as in the good file",
                "as in the bad",
                is_a_remark=True,
            )
            self._edits.append(self._remainder)
        self._by_path: dict[PartPath, FileEdit] = {}
        self._index((), self._edits)

    @cached_property
    def changes(self) -> list[FileChange]:
        """Return the changes, in the order of the files."""
        return [self.change_at(edit.name) for edit in self._edits]

    def change_at(self, where: Where) -> FileChange:
        """Return the name and the two values of a change or a part."""
        edit = self._edit_at(where)
        values = f"{edit.good or ''}\n{edit.bad or ''}"
        secret = (
            self._comparison is not None and self._comparison.scrubber.scrubbed(values) != values
        )
        return FileChange(edit.name, edit.good, edit.bad, secret, edit.is_a_move, edit.is_a_remark)

    def parts(self, path: PartPath) -> Parts:
        """Return the parts of a change or of a part. The empty path has the changes as parts."""
        edits = self._edit_at(path).parts if path else self._edits
        names, words = tuple(edit.name for edit in edits), tuple(map(self._words_of, edits))
        return Parts(names, words, framed=bool(edits) and edits[0].is_a_frame)

    def words(self, where: Where) -> frozenset[str]:
        """Return the identifiers that a change removes or adds, and those of what encloses it."""
        return self._words_of(self._edit_at(where))

    def package(self, where: Where) -> FilePackage | None:
        """Return the package whose version a change or a part sets, if there is one."""
        return self._edit_at(where).package

    def secrets(self) -> list[str]:
        """Return the values in either file that the text around them marks as secrets."""
        if self._comparison is None:
            return []
        return sorted(self._comparison.good.secrets | self._comparison.bad.secrets)

    def mixture(
        self,
        applied: Collection[str],
        left_out: Collection[PartPath] = (),
        versions: Mapping[Where, str] | None = None,
    ) -> bytes:
        """Return the good file with the named changes made, apart from the parts left out.

        `versions` gives packages among these changes another version than the bad file's.
        """
        omitted = {self._edit_at(path) for path in left_out}
        made = {self._edit_at(name) for name in applied} - omitted
        pins = {
            self._pinned(where, version): version for where, version in (versions or {}).items()
        }
        if not made:
            return self.good_bytes
        if self._comparison is None:
            return self.bad_bytes
        if self._remainder not in made:
            return self._comparison.mixture(made, omitted, pins)
        if len(made) == len(self._edits) and not omitted and not pins:
            return self.bad_bytes
        return self._comparison.mixture_laid_out_as_bad(made, omitted, pins)

    def _index(self, path: PartPath, edits: list[FileEdit]) -> None:
        for edit in edits:
            self._by_path[*path, edit.name] = edit
            self._index((*path, edit.name), edit.parts)

    def _edit_at(self, where: Where) -> FileEdit:
        path = (where,) if isinstance(where, str) else tuple(where)
        if path not in self._by_path:
            raise UsageError(f"the files have no change named {' > '.join(path)!r}")
        return self._by_path[path]

    def _pinned(self, where: Where, version: str) -> FileEdit:
        """Return the edit that is to get this version, after checking that it can."""
        edit = self._edit_at(where)
        if edit.pin is None:
            reason = edit.package.obstacle if edit.package else "it is no package"
            raise UsageError(f"no other version can be written for {edit.name}: {reason}")
        if not VERSION.fullmatch(version):
            raise UsageError(f"{version!r} is not a version")
        return edit

    def _words_of(self, edit: FileEdit) -> frozenset[str]:
        if edit is self._remainder:
            return frozenset()
        return frozenset(_WORD.findall(f"{edit.enclosing} {edit.good or ''} {edit.bad or ''}"))


def read_pair(good_path: PathLike, bad_path: PathLike, format: str | None = None) -> FilePair:
    """Compare two files on disk, in one of `FORMATS`, or in the one that they seem to have."""
    paths = str(good_path), str(bad_path)
    return _pair(paths, read_bytes(good_path), read_bytes(bad_path), format, in_folder=False)


def pair_of(
    name: str,
    good_bytes: bytes,
    bad_bytes: bytes,
    format: str | None = None,
    *,
    in_folder: bool = False,
) -> FilePair:
    """Compare two versions of the file with this name.

    A pair `in_folder` is exact, and is never refused: a file that does not parse goes by hunks,
    and one that is not text is one change. Its hunks are named by their line numbers.
    """
    try:
        return _pair((name, name), good_bytes, bad_bytes, format, in_folder)
    except FileError:
        if not in_folder:
            raise
    return FilePair(good_bytes, bad_bytes, suffix_of((name, name)), None, exact=True)


def _pair(
    paths: tuple[str, str], good: bytes, bad: bytes, format: str | None, in_folder: bool
) -> FilePair:
    comparison = compare(*decoded_pair(paths, good, bad), format, in_folder)
    return FilePair(good, bad, suffix_of(paths), comparison, exact=in_folder or format == TEXT)


def _remainder_name(comparison: Comparison | None) -> str:
    if comparison is None:
        return _WHOLE_FILE
    all_made = comparison.splice.text(comparison.splice.changes)
    if all_made.removesuffix("\n") == comparison.bad.text.removesuffix("\n"):
        return _SAVED_FORM
    return LAYOUT


def _notes(comparison: Comparison, exact: bool) -> list[str]:
    good, bad = comparison.good, comparison.bad
    notes = [None if exact else untried_form_note(good, bad), encoding_note(good, bad)]
    notes += comparison.notes
    if not exact and not comparison.splice.changes and good.text != bad.text:
        notes.append(
            "The files differ only in comments, order or layout, which are not changes "
            "without --format text."
        )
    return [note for note in notes if note is not None]
