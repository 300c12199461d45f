"""Runs that the user already has, from a CSV file."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple

from samcal.boxes.command.labelling import SPECIAL
from samcal.errors import FileError, UsageError, suggest
from samcal.formats.cells import Written, fold, matching, read_cell
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Space
from samcal.space.values import Point
from samcal.space.wording import counted
from samcal.textfiles import WESTERN, PathLike, decode, not_unicode, read_bytes

_DELIMITERS = ",;\t|"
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
_MEASURED = re.compile("measured (time|memory|number)")
_HEADER_WITHIN = 50  # rows


class Given(NamedTuple):
    row: Row
    label: Any  # from a file it is `Written`; with many outputs, a dict of those
    rounded: Sequence[str] = ()  # the features that were moved to a `Real`'s grid


class Known(NamedTuple):
    given: list[Given]
    notes: list[str]
    space: Space

    @property
    def runs(self) -> list[tuple[Point, Any]]:
        return [(self.space.decode(row), label) for row, label, _ in self.given]


class _Header(NamedTuple):
    line: int
    cells: list[str]
    columns: dict[str, list[int]]  # by feature
    delimiter: str


def read_known(
    path: PathLike, domain: Domain, many: bool = False, kind: type | None = None
) -> Known:
    """A column for each feature and one named `label`; with many outputs, one for each.

    `kind` is the type of the labels, where the black box settles it.
    """
    data = read_bytes(path)
    if (text := decode(data)) is not None:
        return on_grid(_read(str(path), text, domain, many, kind), domain)
    # The names and values are known, so they tell which code page is the right one.
    errors = []
    for page in _CODE_PAGES if b"\0" not in data else ():
        if (text := decode(data, page)) is None:
            continue
        try:
            runs = _read(str(path), text, domain, many, kind)
        except FileError as error:
            errors.append(error)
            continue
        guessed = str([run.label for run in runs])
        if page == WESTERN and re.search(r"[^\x00-\x7f]{3}", guessed):
            break
        return on_grid(
            runs, domain, [] if guessed.isascii() else [f"{path} was read in code page {page}."]
        )
    if errors and len({str(error) for error in errors}) == 1:
        raise errors[0]
    raise not_unicode(path, data)


def on_grid(runs: list[Given], domain: Domain, notes: Iterable[str] = ()) -> Known:
    """The runs with each real number rounded to its tolerance, and notes that say so.

    Rounding may carry a run across a threshold or a constraint. Where that shows, it is left out.
    """
    space, unsure = domain.space, {run.row for run in runs if run.rounded}
    labels: dict[Row, set[str]] = {}
    for run in (run for run in runs if run.row in unsure) if unsure else ():
        labels.setdefault(run.row, set()).add(repr(run.label))
    kept = [r for r in runs if not r.rounded or (len(labels[r.row]) == 1 and domain.allows(r.row))]
    names, moved = (
        {name for run in kept for name in run.rounded},
        sum(bool(r.rounded) for r in kept),
    )
    notes = list(notes)
    if moved:
        notes.append(
            f"In {counted(moved, 'known run')}, numbers were rounded, and are shown so: "
            f"{space.say_tolerances(names)}."
        )
    if lost := len(runs) - len(kept):
        notes.append(
            f"Left out: {counted(lost, 'known run')} that, once rounded to the tolerance, would "
            "contradict another or break a constraint."
        )
    return Known(kept, notes, space)


def _read(name: str, text: str, domain: Domain, many: bool, kind: type | None) -> list[Given]:
    space, line = domain.space, 1
    try:
        header = _find_header(text, space)
        line = header.line
        features, labels = _assign(header, space, many)
        amounts = [at for at in range(len(header.cells)) if at not in features]
        amounts = [
            at for at in amounts if kind is float and _MEASURED.fullmatch(fold(header.cells[at]))
        ]
        # A column has few different cells, and reading one is slow.
        runs, readers = [], [cache(partial(read_cell, f)) for f in space.features]
        names, needed = space.names, 1 + max([*features, *labels.values()])
        titles, written = _trimmed(header.cells), cache(Written)
        for line, cells in _rows(text, header.delimiter):
            heading = titles[0] in map(str.strip, cells) and _trimmed(cells) == titles
            if line > header.line and not heading:
                _check_length(cells, header, needed)
                values = map(call, readers, map(cells.__getitem__, features))
                point = dict(zip(names, values, strict=True))
                answer = {name: written(cells[at]) for name, at in labels.items()}
                row, rounded = space.encode(point), space.rounded(point) or ()
                if not rounded and (broken := domain.broken_by(row)):
                    raise UsageError(f"this run breaks the constraint {broken!r}")
                for cell in (cells[at] for at in amounts if at < len(cells) and cells[at].strip()):
                    answer["label"] = Written(cell)  # which serves any threshold
                _check_labels(answer.values(), kind)
                runs.append(Given(row, answer if many else answer["label"], rounded))
    except (UsageError, csv.Error) as error:
        raise FileError(f"{name}, line {line}: {error}") from None
    return runs


def _check_labels(cells: Iterable[Written], kind: type | None) -> None:
    for written in cells if kind in (int, bool) else ():
        label = written.read(kind)
        blank = kind is bool and label is None
        if type(label) is not kind and not blank and not SPECIAL.fullmatch(str(label)):
            wanted = "a number" if kind is int else "true or false"
            raise UsageError(f"the label {written.cell!r} is not {wanted}, as this black box's are")


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it starts."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        if any(map(fold, cells)):
            yield line, cells
        line = reader.line_num + 1


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _find_header(text: str, space: Space) -> _Header:
    """The row and the delimiter that name most features. Whatever is above it is a title."""
    by_fold: dict[str, list[tuple[str, str]]] = {}
    for name in space.names:
        by_fold.setdefault(fold(name).lstrip("'"), []).append((name, name))
    headers = []
    for delimiter in _DELIMITERS:
        for _, (line, cells) in zip(range(_HEADER_WITHIN), _rows(text, delimiter), strict=False):
            columns: dict[str, list[int]] = {}
            for at, cell in enumerate(cells):
                for name in matching(cell, by_fold.get(fold(cell).lstrip("'"), ())):
                    columns.setdefault(name, []).append(at)
            headers.append(_Header(line, cells, columns, delimiter))
    if not headers:
        raise UsageError("the file is empty")
    return max(headers, key=lambda h: len(h.columns) + any(fold(c) == "label" for c in h.cells))


def _assign(header: _Header, space: Space, many: bool) -> tuple[list[int], dict[str, int]]:
    """The column of each feature, and of each label."""
    named = {at for columns in header.columns.values() for at in columns}
    for name in space.names:
        if name not in header.columns:
            spare = [cell for at, cell in enumerate(header.cells) if at not in named]
            near = suggest(name, spare).replace("did you mean", "is it")
            raise UsageError(f"the header has no column for the feature {name!r}{near}")
        if len(header.columns[name]) > 1 + (many or fold(name) == "label"):
            raise UsageError(f"more than one column could be the feature {name!r}")
    features = [header.columns[name][0] for name in space.names]
    if len(set(features)) < len(features):
        shared = next(at for at in features if features.count(at) > 1)
        raise UsageError(f"the column {header.cells[shared]!r} could be more than one feature")
    rest = [(at, c) for at, c in enumerate(header.cells) if at not in features and fold(c)]
    if many:
        return features, {str(Written(cell).read(str)): at for at, cell in rest}
    labels = [at for at, cell in rest if fold(cell) == "label"]
    if len(labels) != 1:
        raise UsageError(f"the header needs one column named label, and has {len(labels)}")
    return features, {"label": labels[0]}


def _check_length(cells: list[str], header: _Header, needed: int) -> None:
    if len(cells) < needed or _trimmed(cells[len(header.cells) :]):
        raise UsageError(f"this row has {len(cells)} cells, and the header {len(header.cells)}")
