"""Turn a CSV file, a data frame or a list of dicts into columns of cells."""

from __future__ import annotations

import csv
import gzip
import io
import math
import os
import reprlib
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from samcal.errors import FileError, UsageError, suggest
from samcal.formats.cells import fold, matching, unguard
from samcal.formats.csv_header import first_rows, rows_of
from samcal.formats.known import decode_unaided
from samcal.space.trees.tables import cells_of
from samcal.space.values import Label, plain
from samcal.space.wording import say_name
from samcal.textfiles import MAX_BYTES, PathLike, read_bytes

MAX_CELLS = 20_000_000  # Each cell is an object, so this bounds the memory at a few gigabytes.
_USUAL_LABEL_TITLES = ("result", "label", "outcome", "status")
_MOST_TITLES_LISTED = 12
_GZIP_MARK = b"\x1f\x8b"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .ods, and of .xls


class Sheet(NamedTuple):
    """The columns of a table by their titles. A cell is text, and is empty where there is a gap."""

    columns: dict[str, Sequence[str]]  # all but the label's
    label_title: str
    label_cells: Sequence[str]
    typed_labels: Sequence[Label] | None  # the labels themselves, unless the table is only text
    decimal_mark: str  # the likelier of "." and ",", for numbers that could have either
    notes: list[str]


def read_sheet(table: Any, label: str | None) -> Sheet:
    """Read any kind of table. `label` is the title of its label's column, unless that is usual."""
    if label is not None and not isinstance(label, str):
        raise UsageError(f"label must be the name of a column, not {reprlib.repr(label)}")
    if isinstance(table, str | os.PathLike):
        return _read_file(table, label)
    titles, columns = _columns_of_frame(table) if _is_frame(table) else _columns_of_dicts(table)
    _check_size(len(columns[0]) if columns else 0, len(titles))
    label_column = _label_column(titles, label)
    labels = list(map(_as_label, columns[label_column]))
    cells = [list(map(_as_cell, column)) for column in columns]
    return _sheet_of(titles, cells, label_column)._replace(typed_labels=labels)


def _read_file(path: PathLike, label: str | None) -> Sheet:
    data = read_bytes(path)
    if data.startswith(_GZIP_MARK):
        data = _unzipped(path, data)
    if data.startswith(_WORKBOOK_MARKS):
        raise FileError(f"{path} is a workbook or an archive; save the table as CSV")
    text, notes = decode_unaided(path, data)
    try:
        header_line, delimiter, titles = _find_header(text, label)
        label_column = _label_column(titles, label)
        _check_size(max(1, text.count(delimiter) // len(titles)), len(titles))  # roughly, at once
        rows = list(_rows_below(text, delimiter, header_line, titles))
        _check_size(len(rows), len(titles))
        sheet = _sheet_of(titles, list(zip(*rows, strict=True)), label_column)
    except (FileError, csv.Error) as error:
        raise FileError(f"{path}, {error}") from None
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    # Spreadsheets take the semicolon for a delimiter where the comma is the decimal mark.
    return sheet._replace(decimal_mark="," if delimiter == ";" else ".", notes=notes)


def _unzipped(path: PathLike, data: bytes) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"cannot unpack {path}: {error}") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 20} MB")
    return data


def _find_header(text: str, label: str | None) -> tuple[int, str, list[str]]:
    """Return the line, the delimiter and the cells of the widest early row that names the label.

    If none does, it is the widest of all, for an error to list its columns.
    """
    wanted = _USUAL_LABEL_TITLES if label is None else (fold(label),)

    def rank(row: tuple[int, str, list[str]]) -> tuple[bool, int]:
        titles = [fold(unguard(cell)) for cell in row[2] if fold(cell)]
        return len(titles) > 1 and any(title in wanted for title in titles), len(titles)

    header = max(first_rows(text), key=rank, default=None)
    if header is None:
        raise UsageError("the file is empty")
    line, delimiter, cells = header
    return line, delimiter, [unguard(cell.strip()) for cell in cells]


def _rows_below(
    text: str, delimiter: str, header_line: int, titles: list[str]
) -> Iterable[list[str]]:
    """Yield the rows of runs, each as wide as the header."""
    width = len(titles)
    for line, cells in rows_of(text, delimiter):
        if line <= header_line:
            continue
        if any(map(fold, cells[width:])):
            raise FileError(f"line {line}: this row has {len(cells)} cells, and the header {width}")
        # Some programs leave out the empty cells at the end of a row.
        row = [*map(str.strip, cells[:width]), *[""] * (width - len(cells))]
        if row != titles:  # The header comes again where two files were joined.
            yield row


def _is_frame(table: Any) -> bool:
    return hasattr(table, "columns")


def _columns_of_frame(frame: Any) -> tuple[list[str], list[list[Any]]]:
    titles = [str(title) for title in frame.columns]
    _check_unique(titles)
    _check_size(len(frame), len(titles))
    columns = []
    for title in frame.columns:
        values, missing = cells_of(frame[title])
        pairs = zip(values.tolist(), missing.tolist(), strict=True)
        columns.append([None if is_gap else value for value, is_gap in pairs])
    return titles, columns


def _columns_of_dicts(table: Any) -> tuple[list[str], list[list[Any]]]:
    """Return a column for each key of any dict. A dict that lacks a key has a gap there."""
    if isinstance(table, Mapping | bytes) or not isinstance(table, Iterable):
        raise UsageError(
            "the table must be the path of a CSV file, a data frame, or a list with a dict for "
            f"each run, not {reprlib.repr(table)}"
        )
    runs = list(table)
    for number, run in enumerate(runs, 1):
        if not isinstance(run, Mapping):
            raise UsageError(f"row {number} must be a dict, not {reprlib.repr(run)}")
    keys = list(dict.fromkeys(key for run in runs for key in run))
    _check_size(len(runs), len(keys))
    return [str(key) for key in keys], [[run.get(key) for run in runs] for key in keys]


def _as_label(value: Any) -> Label:
    """Return a value as a label. A frame holds whole numbers as floats once they have a gap."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, int):
        return value
    return _as_cell(value) or None


def _as_cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(plain(value)).strip()


def _label_column(titles: list[str], label: str | None) -> int:
    """Return the index of the label's column."""
    for wanted in _USUAL_LABEL_TITLES if label is None else (label,):
        if columns := matching(wanted, ((title, index) for index, title in enumerate(titles))):
            return columns[0]
    named = [say_name(title) for title in titles if title]
    listing = ", ".join(named[:_MOST_TITLES_LISTED])
    if len(named) > _MOST_TITLES_LISTED:
        listing += f" and {len(named) - _MOST_TITLES_LISTED:,} more"
    if label is None:
        raise UsageError(
            f"name the column that holds each run's result (--label-column, or label= in Python); "
            f"the columns are {listing}"
        )
    raise UsageError(
        f"there is no column {label!r}{suggest(label, titles) or f'; the columns are {listing}'}"
    )


def _sheet_of(titles: list[str], columns: Sequence[Sequence[str]], label_column: int) -> Sheet:
    """Name each column. One with no title and no cells is only a margin, and is dropped."""
    named = [
        (title or f"column {index + 1}", cells)
        for index, (title, cells) in enumerate(zip(titles, columns, strict=True))
        if title or any(cells)
    ]
    _check_unique([title for title, _ in named])
    others = dict(named)
    label_title = titles[label_column]
    return Sheet(others, label_title, others.pop(label_title), None, ".", [])


def _check_unique(titles: list[str]) -> None:
    for title, times in Counter(titles).most_common(1):
        if times > 1:
            raise UsageError(f"two columns are named {title!r}")


def _check_size(row_count: int, column_count: int) -> None:
    if not row_count:
        raise UsageError("the table has no runs")
    if row_count * column_count > MAX_CELLS:
        raise UsageError(f"the table has more than the limit of {MAX_CELLS:,} cells")
