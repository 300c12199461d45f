"""Read a table of runs, for `explain` and for known runs alike.

A table is a file, a data frame, or a list with a dict for each run. A file is CSV or Markdown, as
people and spreadsheets save it. `read_table` gives titles and cells of text. The second half of
this file reads what a cell may mean, however it is spelt: a truth, a gap, a number or a label.
"""

from __future__ import annotations

import csv
import gzip
import io
import itertools
import math
import os
import re
import reprlib
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeVar

from samcal.errors import FileError, SamcalError, UsageError
from samcal.space.tables import cells_of
from samcal.space.values import Label, plain
from samcal.textfiles import MAX_BYTES, PathLike, read_bytes, text_of_file

MAX_CELLS = 20_000_000  # Each cell is an object, so this bounds the memory at a few gigabytes.
LABEL_TITLES = ("label", "result", "outcome", "status")
_DELIMITERS = ",;\t|"
# A title or a few notes may come first. Looking further would only slow every large file.
_HEADER_WITHIN_ROWS = 50
_GZIP_MARK = b"\x1f\x8b"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of .xlsx and .ods, and of .xls
_JSON_OBJECTS = re.compile(r'\s*(\[\s*)?\{\s*"')  # one to a line, or in a list
_RULE = re.compile(r"(:?-[-+]*:?)?")  # a cell of the line under the header of a Markdown table
_CODE_OR_BOLD = re.compile(r"^(`|\*\*)(.+)\1$")
_ESCAPED_BAR = "\ue000"  # stands for Markdown's \| while a row is split

_Meaning = TypeVar("_Meaning")
# Spreadsheets write truths in their user's language.
TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "1", "y", "t", "1.0", "enabled", "✓", "✔", "☑"), True),
    **dict.fromkeys(("false", "no", "off", "0", "n", "f", "0.0", "disabled", "✗", "✘", "☐"), False),
    **dict.fromkeys(("wahr", "ja", "vrai", "oui", "verdadero", "sí"), True),
    **dict.fromkeys(("falsch", "nein", "faux", "non", "falso"), False),
}
_TICKS = {"x", "✓", "✔", "☑"}
_WORDS_FOR_NONE = ("", "none", "null")
# Among words these are values, as in compression=none. Among numbers and truths they are gaps.
_GAP = re.compile(r"[-\u2013?]?|n/?a|<na>|nan|none|null|nil|#(n/a|nv|[^\W\d]+(/0)?[!?])", re.I)
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]|'*\s+[=+\-@]")
_ZERO_WIDTH_SPACE = "\u200b"
_MINUS_SIGN = "\u2212"
_UNGROUPED_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?")
_GROUPED_NUMBER = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<separator>[,. '\u2019])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?!(?P=separator))(?P<fraction>[.,]\d+)?"
)
_ZERO_FRACTION = re.compile(r"[.,]0{1,2}$")
_STATUS_PREFIX = re.compile(r"^(exit|http) ")


@dataclass(frozen=True)
class Table:
    """The titles of the columns, and the rows below them. A gap is an empty cell."""

    titles: list[str]
    rows: Sequence[Sequence[str]]  # Some programs leave out the empty cells at the end of a row.
    lines: Sequence[int]  # on which each row starts
    header_line: int = 1
    path: PathLike | None = None
    decimal_mark: str = "."  # the likelier of "." and ",", for numbers that could have either
    notes: Sequence[str] = ()  # on what was assumed of a file
    objects: Sequence[Sequence[Any]] | None = None  # each column as it was, unless it was text

    def columns(self) -> list[list[str]]:
        """Return the cells of each column, without their outer spaces."""
        padded = itertools.zip_longest(self.titles, *self.rows, fillvalue="")
        return [list(map(str.strip, cells[1:])) for cells in padded]

    def error(self, problem: object, line: int | None = None) -> SamcalError:
        """Return an error that says where a problem is: on a line, or else in the header."""
        if self.path is None:
            return UsageError(f"row {line}: {problem}" if line else str(problem))
        # A wrong guess at the encoding may be the cause of any problem.
        assumed = "".join(f". {note.removesuffix('.')}" for note in self.notes)
        return FileError(f"{self.path}, line {line or self.header_line}: {problem}{assumed}")


def is_table(given: object) -> bool:
    """Tell a path, a data frame or a list of dicts from anything else."""
    if isinstance(given, list):
        return bool(given) and isinstance(given[0], Mapping)
    return isinstance(given, str | os.PathLike) or hasattr(given, "columns")


def read_table(given: Any, expected_titles: Iterable[str]) -> Table:
    """Read any kind of table. In a file, the header is known by the `expected_titles` in it."""
    if isinstance(given, str | os.PathLike):
        return _read_file(given, set(map(_loose, expected_titles)))
    titles, columns = _of_frame(given) if hasattr(given, "columns") else _of_dicts(given)
    rows = list(zip(*(map(as_cell, column) for column in columns), strict=True))
    return Table(titles, rows, range(1, len(rows) + 1), objects=columns)


def as_cell(value: Any) -> str:
    """Return an object as a file would hold it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return str(plain(value))


def _read_file(path: PathLike, expected: set[str]) -> Table:
    text, notes = text_of_file(path, _unpacked(path))
    if _JSON_OBJECTS.match(text):
        raise FileError(f"{path} is JSON; save the table as CSV, or in Python give a list of dicts")
    headers = [
        (line, delimiter, cells)
        for delimiter in _DELIMITERS
        for line, cells in itertools.islice(_rows_of(text, delimiter), _HEADER_WITHIN_ROWS)
    ]
    if not headers:
        raise FileError(f"{path} is empty")
    header_line, delimiter, header = max(headers, key=lambda row: _rank(row[2], expected))
    _check_size(text.count(delimiter))  # roughly, and at once

    titles = [unguard(cell.strip()) for cell in header]
    rows: list[list[str]] = []
    lines: list[int] = []
    # Spreadsheets take the semicolon for a delimiter where the comma is the decimal mark.
    table = Table(titles, rows, lines, header_line, path, "," if delimiter == ";" else ".", notes)
    width = len(titles)
    filled_header = _filled(header)
    for line, cells in _rows_of(text, delimiter):
        # The header comes again where two files were joined. The first test only saves time.
        is_header = filled_header[0] in map(str.strip, cells) and _filled(cells) == filled_header
        if line <= header_line or is_header:
            continue
        if any(map(fold, cells[width:])):
            raise table.error(f"this row has {len(cells)} cells, and the header {width}", line)
        rows.append(cells[:width])
        lines.append(line)
    _check_size(len(rows) * width)
    return table


def _unpacked(path: PathLike) -> bytes:
    """Return the bytes of a file, unpacked if it was packed with gzip."""
    data = read_bytes(path)
    if data.startswith(_GZIP_MARK):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise FileError(f"cannot unpack {path}: {error}") from None
        if len(data) > MAX_BYTES:
            raise FileError(f"{path} unpacks to more than the limit of {MAX_BYTES >> 20} MB")
    if data.startswith(_WORKBOOK_MARKS):
        raise FileError(f"{path} is a workbook or an archive; save the table as CSV")
    return data


def _rows_of(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row that is not blank, after the line on which it starts."""
    is_drawn = delimiter == "|"  # as in Markdown, or by a database's shell
    if is_drawn:
        text = text.replace("\\|", _ESCAPED_BAR)
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if is_drawn:
            cells = _without_drawing(cells)
        if any(map(fold, cells)):
            yield line, cells
        line = reader.line_num + 1


def _without_drawing(cells: list[str]) -> list[str]:
    """Return the cells between bars without their markup, and none of a rule or of mere prose."""
    cells = [cell.strip().replace(_ESCAPED_BAR, "|") for cell in cells]
    if len(cells) == 1 or all(map(_RULE.fullmatch, cells)):
        return []
    return [_CODE_OR_BOLD.sub(r"\2", cell) for cell in cells]


def _rank(cells: list[str], expected: set[str]) -> tuple[int, int]:
    """Rank a row as the header: by the expected titles in it, and then by its width.

    Empty cells count only before a filled one, since an index has no title, and a heading above
    the table is padded to its width.
    """
    filled_columns = [column for column, cell in enumerate(cells) if fold(cell)]
    is_heading = len(filled_columns) == 1
    return 0 if is_heading else len(expected & set(map(_loose, cells))), filled_columns[-1]


def _loose(title: str) -> str:
    return fold(title).lstrip("'")


def _filled(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _of_frame(frame: Any) -> tuple[list[str], list[list[Any]]]:
    titles = list(frame.columns)
    if twice := [title for title in titles if titles.count(title) > 1]:
        raise UsageError(f"two columns are named {twice[0]!r}")
    _check_size(len(frame) * len(titles))
    return list(map(str, titles)), [cells_of(frame[title]).with_none() for title in titles]


def _of_dicts(table: Any) -> tuple[list[str], list[list[Any]]]:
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
    _check_size(len(runs) * len(keys))
    return list(map(str, keys)), [[run.get(key) for run in runs] for key in keys]


def _check_size(cell_count: int) -> None:
    if cell_count > MAX_CELLS:
        raise UsageError(f"the table has more than the limit of {MAX_CELLS:,} cells")


def guard(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    """Take off the apostrophe that `guard` put before a text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def fold(text: str) -> str:
    """Return the form in which texts are equal that differ only in case, spacing or width."""
    normal = unicodedata.normalize("NFKC", text).replace(_ZERO_WIDTH_SPACE, "")
    return " ".join(normal.casefold().split())


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that there is no value, as N/A and a spreadsheet's #DIV/0! do."""
    return bool(_GAP.fullmatch(cell))


def are_ticks(cells: Iterable[str]) -> bool:
    """Tell whether a column has boxes that were ticked for true, and left empty for false."""
    marks = set(filter(None, map(fold, cells)))
    return bool(marks) and marks <= _TICKS


def matching(cell: str, choices: Iterable[tuple[str, _Meaning]]) -> list[_Meaning]:
    """Return the meanings of the choices that a cell spells. Each is a text and its meaning.

    Exact matches hide those that differ in outer spaces, and these hide those that differ in case.
    """
    choices = list(choices)
    if cell.strip().startswith("'"):
        cell = unguard(cell.strip())
    for simplify in (str, str.strip, fold):
        simple_cell = simplify(cell)
        if meanings := [meaning for text, meaning in choices if simplify(text) == simple_cell]:
            return meanings
    return []


def numbers_in(word: str) -> list[Decimal]:
    """Return every reading of a number: 1,234 may have a decimal comma or a thousands separator."""
    word = word.replace(_MINUS_SIGN, "-")
    readings = []
    if _UNGROUPED_NUMBER.fullmatch(word):
        readings.append(Decimal(word.replace(",", ".")))
    if grouped := _GROUPED_NUMBER.fullmatch(word):
        whole = grouped["whole"].replace(grouped["separator"], "")
        fraction = (grouped["fraction"] or "").replace(",", ".")
        readings.append(Decimal(whole + fraction))
    return readings


@lru_cache(maxsize=1_024)  # A column of labels has few different cells.
def read_label(cell: str, kind: type | None) -> Label:
    """Return the label that a cell stands for, of the type `kind` where that is possible."""
    text = unguard(cell.strip())
    if kind in (str, float):  # A measurement stays text, as it may have a unit.
        return text
    word = fold(text)
    if kind is bool and word in TRUTHS:
        return TRUTHS[word]
    if word in ("true", "false"):
        return int(TRUTHS[word]) if kind is int else TRUTHS[word]
    digits = _ZERO_FRACTION.sub("", word if kind is None else _STATUS_PREFIX.sub("", word))
    try:
        return int(digits)
    except ValueError:
        return None if word in _WORDS_FOR_NONE else text
