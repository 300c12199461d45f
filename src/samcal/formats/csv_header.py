"""Find the header of a table of runs, and what each of its columns holds."""

from __future__ import annotations

import csv
import io
import itertools
from collections.abc import Iterator
from typing import NamedTuple

from samcal.errors import UsageError, suggest
from samcal.formats.cells import Written, fold, matching
from samcal.search.measures import QUANTITY_BY_NAME
from samcal.space.features.space import Space

LABEL = "label"
_DELIMITERS = ",;\t|"
# A title or a few notes may come first. Looking further would only slow every large file.
_HEADER_WITHIN_ROWS = 50
_MEASURED_TITLES = {f"measured {name}" for name in QUANTITY_BY_NAME}


class Header(NamedTuple):
    """The row that names the columns. A column is known by its index."""

    line: int
    cells: list[str]
    columns_by_feature: dict[str, list[int]]  # every column that could be each feature
    delimiter: str


class Columns(NamedTuple):
    """The indexes of the columns that are read."""

    features: list[int]  # in the order of the space
    labels: dict[str, int]  # by output; a single output is under `LABEL`
    measured: list[int]  # the amounts behind labels such as "slow", which samcal's export has


def rows_of(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row that is not blank, after the line on which it starts."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        if any(map(fold, cells)):
            yield line, cells
        line = reader.line_num + 1


def first_rows(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each row that could be the header, under each delimiter: line, delimiter and cells."""
    for delimiter in _DELIMITERS:
        for line, cells in itertools.islice(rows_of(text, delimiter), _HEADER_WITHIN_ROWS):
            yield line, delimiter, cells


def find_header(text: str, space: Space) -> Header:
    """Return the row, and the delimiter, that name most features. Whatever is above is a title."""
    choices_by_key: dict[str, list[tuple[str, str]]] = {}
    for name in space.names:
        choices_by_key.setdefault(_loose_key(name), []).append((name, name))
    candidates = []
    for line, delimiter, cells in first_rows(text):
        columns_by_feature: dict[str, list[int]] = {}
        for column, cell in enumerate(cells):
            for name in matching(cell, choices_by_key.get(_loose_key(cell), ())):
                columns_by_feature.setdefault(name, []).append(column)
        candidates.append(Header(line, cells, columns_by_feature, delimiter))
    if not candidates:
        raise UsageError("the file is empty")
    return max(candidates, key=_count_recognised)


def assign_columns(header: Header, space: Space, many: bool) -> Columns:
    """Return the column of each feature and label. With `many`, every other one is an output."""
    features = _feature_columns(header, space, many)
    other_titles = {
        column: title
        for column, title in enumerate(header.cells)
        if column not in features and fold(title)
    }
    measured = [column for column, title in other_titles.items() if fold(title) in _MEASURED_TITLES]
    if many:
        outputs = {str(Written(title).read(str)): column for column, title in other_titles.items()}
        return Columns(features, outputs, measured)
    labels = [column for column, title in other_titles.items() if fold(title) == LABEL]
    if len(labels) != 1:
        raise UsageError(f"the header needs one column named label, and has {len(labels)}")
    return Columns(features, {LABEL: labels[0]}, measured)


def _feature_columns(header: Header, space: Space, many: bool) -> list[int]:
    """Return the column of each feature, or raise an error if one is missing or in doubt."""
    for name in space.names:
        if name not in header.columns_by_feature:
            hint = suggest(name, _unclaimed_titles(header)).replace("did you mean", "is it")
            raise UsageError(f"the header has no column for the feature {name!r}{hint}")
        # An output may have the name of a feature. The feature's column is then the first.
        most_columns = 2 if many or fold(name) == LABEL else 1
        if len(header.columns_by_feature[name]) > most_columns:
            raise UsageError(f"more than one column could be the feature {name!r}")
    columns = [header.columns_by_feature[name][0] for name in space.names]
    if len(set(columns)) < len(columns):
        shared = next(column for column in columns if columns.count(column) > 1)
        raise UsageError(f"the column {header.cells[shared]!r} could be more than one feature")
    return columns


def _unclaimed_titles(header: Header) -> list[str]:
    """Return the titles of the columns that match no feature."""
    claimed = {column for columns in header.columns_by_feature.values() for column in columns}
    return [title for column, title in enumerate(header.cells) if column not in claimed]


def _loose_key(text: str) -> str:
    """Return a key that a title shares with every name that it could be a spelling of."""
    return fold(text).lstrip("'")


def _count_recognised(header: Header) -> int:
    """Count the features that a row names, and one more if it names the label."""
    has_label = any(fold(cell) == LABEL for cell in header.cells)
    return len(header.columns_by_feature) + int(has_label)
