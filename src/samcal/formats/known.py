"""Read runs that the user already has, from a CSV file."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Sequence
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple

from samcal.errors import FileError, UsageError
from samcal.formats.cells import Written, read_cell
from samcal.formats.csv_header import LABEL, Header, assign_columns, find_header, rows_of
from samcal.search.labels import read_ending
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Space
from samcal.space.values import Point
from samcal.space.wording import counted
from samcal.textfiles import WESTERN, PathLike, decode, not_unicode, read_bytes

# Those in which spreadsheets save CSV. The first in which the table makes sense is taken.
_CODE_PAGES = (
    WESTERN,
    "cp1250",
    "cp1251",
    "mac_roman",
    "cp850",
    "cp932",
    "gbk",
    "cp1253",
    "cp1254",
)
# Western text has an accent here and there. A run of them is some other script, misread.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}")


class Given(NamedTuple):
    """One run that the user gave."""

    row: Row
    label: Any  # from a file it is `Written`; with many outputs, a dict of those
    rounded: Sequence[str] = ()  # the features that were moved to a `Real`'s grid


class Known(NamedTuple):
    """The given runs that can be used, and notes on what was done to them."""

    given: list[Given]
    notes: list[str]
    space: Space

    @property
    def runs(self) -> list[tuple[Point, Any]]:
        """Return each run as its point and its label."""
        return [(self.space.decode(run.row), run.label) for run in self.given]


def read_known(
    path: PathLike, domain: Domain, many: bool = False, kind: type | None = None
) -> Known:
    """Read a table with a column for each feature and one named `label`.

    With `many` outputs it has a column for each of those instead. `kind` is the type of the
    labels, where the black box settles it.
    """
    data = read_bytes(path)
    text = decode(data)
    if text is not None:
        return on_grid(_read_runs(path, text, domain, many, kind), domain)
    if b"\0" in data:
        raise not_unicode(path, data)
    return _read_in_code_page(path, data, domain, many, kind)


def decode_unaided(path: PathLike, data: bytes) -> tuple[str, list[str]]:
    """Return the text of a table whose names are unknown, with a note if it is not Unicode.

    With no names to go by, the only code page that can be told is the Western one.
    """
    text = decode(data)
    if text is not None:
        return text, []
    text = decode(data, WESTERN)
    if text is None or "\0" in text or _NOT_WESTERN.search(text):
        raise not_unicode(path, data)
    return text, [f"{path} was read in code page {WESTERN}."]


def on_grid(runs: list[Given], domain: Domain, notes: Iterable[str] = ()) -> Known:
    """Return the runs that are still sound with their real numbers rounded, and notes that say so.

    Rounding may carry a run across a threshold or a constraint. Where that shows, it is left out.
    """
    disputed = _disputed_rows(runs)
    kept = [
        run
        for run in runs
        if not run.rounded or (run.row not in disputed and domain.allows(run.row))
    ]
    notes = list(notes)
    if rounded_runs := [run for run in kept if run.rounded]:
        names = {name for run in rounded_runs for name in run.rounded}
        notes.append(
            f"In {counted(len(rounded_runs), 'known run')}, numbers were rounded, and are shown "
            f"so: {domain.space.say_tolerances(names)}."
        )
    if left_out := len(runs) - len(kept):
        notes.append(
            f"Left out: {counted(left_out, 'known run')} that, once rounded to the tolerance, "
            "would contradict another or break a constraint."
        )
    return Known(kept, notes, domain.space)


def _disputed_rows(runs: list[Given]) -> set[Row]:
    """Return the rows to which a run was rounded, and for which the runs give several labels."""
    labels_by_row: dict[Row, set[str]] = {run.row: set() for run in runs if run.rounded}
    if not labels_by_row:
        return set()
    for run in runs:
        if run.row in labels_by_row:
            labels_by_row[run.row].add(repr(run.label))  # True and 1 are different labels.
    return {row for row, labels in labels_by_row.items() if len(labels) > 1}


def _read_in_code_page(
    path: PathLike, data: bytes, domain: Domain, many: bool, kind: type | None
) -> Known:
    """Read a file that is not Unicode. The known names and values tell which code page it is in."""
    errors = []
    for code_page in _CODE_PAGES:
        text = decode(data, code_page)
        if text is None:
            continue
        try:
            runs = _read_runs(path, text, domain, many, kind)
        except FileError as error:
            errors.append(error)
            continue
        # Labels are not known beforehand, so nothing confirms that they were decoded rightly.
        labels = str([run.label for run in runs])
        if code_page == WESTERN and _NOT_WESTERN.search(labels):
            break
        notes = [] if labels.isascii() else [f"{path} was read in code page {code_page}."]
        return on_grid(runs, domain, notes)
    if len({str(error) for error in errors}) == 1:
        raise errors[0]  # It is the same in every code page, so the encoding is not the cause.
    raise not_unicode(path, data)


def _read_runs(
    path: PathLike, text: str, domain: Domain, many: bool, kind: type | None
) -> list[Given]:
    """Return the run in each row below the header. An error names its line."""
    line = 1
    runs = []
    try:
        header = find_header(text, domain.space)
        line = header.line
        reader = _RowReader(header, domain, many, kind)
        for line, cells in rows_of(text, header.delimiter):
            if line > header.line and not reader.repeats_header(cells):
                runs.append(reader.read(cells))
    except (UsageError, csv.Error) as error:
        raise FileError(f"{path}, line {line}: {error}") from None
    return runs


class _RowReader:
    """Turns the rows of one table into runs. A table may have millions of cells."""

    def __init__(self, header: Header, domain: Domain, many: bool, kind: type | None) -> None:
        self._domain = domain
        self._many = many
        self._kind = kind
        self._names = domain.space.names
        self._titles = _without_blanks(header.cells)
        self._width = len(header.cells)
        self._columns = assign_columns(header, domain.space, many)
        self._least_width = 1 + max([*self._columns.features, *self._columns.labels.values()])
        # A column has few different cells, and reading one is slow.
        self._cell_readers = [
            cache(partial(read_cell, feature)) for feature in domain.space.features
        ]
        self._written = cache(Written)

    def repeats_header(self, cells: list[str]) -> bool:
        """Return whether a row is the header again, as where two files were joined."""
        # The first test only saves time.
        return self._titles[0] in map(str.strip, cells) and _without_blanks(cells) == self._titles

    def read(self, cells: list[str]) -> Given:
        """Return the run that a row records."""
        if len(cells) < self._least_width or _without_blanks(cells[self._width :]):
            raise UsageError(f"this row has {len(cells)} cells, and the header {self._width}")
        feature_cells = map(cells.__getitem__, self._columns.features)
        values = map(call, self._cell_readers, feature_cells)
        point = dict(zip(self._names, values, strict=True))
        row = self._domain.space.encode(point)
        rounded = self._domain.space.rounded(point) or ()
        # If rounding may be what breaks a constraint, `on_grid` leaves the run out instead.
        if not rounded and (broken := self._domain.broken_by(row)):
            raise UsageError(f"this run breaks the constraint {broken!r}")
        labels = self._labels_in(cells)
        return Given(row, labels if self._many else labels[LABEL], rounded)

    def _labels_in(self, cells: list[str]) -> dict[str, Written]:
        """Return the label of each output in a row."""
        labels = {
            output: self._written(cells[column]) for output, column in self._columns.labels.items()
        }
        if self._kind is float:
            # A measured amount serves any threshold, where a label serves only its own.
            for column in self._columns.measured:
                if column < len(cells) and cells[column].strip():
                    labels[LABEL] = Written(cells[column])
        elif self._kind in (int, bool):
            for written in labels.values():
                _check_type(written, self._kind)
        return labels


def _check_type(written: Written, kind: type | None) -> None:
    """Refuse a label that a black box which gives numbers, or truths, cannot have given."""
    label = written.read(kind)
    if type(label) is kind or (kind is bool and label is None) or read_ending(label) is not None:
        return
    wanted = "a number" if kind is int else "true or false"
    raise UsageError(f"the label {written.cell!r} is not {wanted}, as this black box's are")


def _without_blanks(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]
