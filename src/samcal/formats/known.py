"""Read runs that the user already has, from a table with a column for each feature.

The features are known, so each cell must spell one of their values. The type of a label may not be
known until the black box has answered, so a label stays `Written`, as the table has it.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple

from samcal.boxes.command.template import text_of
from samcal.errors import UsageError, suggest
from samcal.formats.table import (
    LABEL_TITLES,
    TRUTHS,
    Table,
    are_ticks,
    fold,
    is_gap,
    matching,
    numbers_in,
    read_label,
    read_table,
)
from samcal.search.labels import read_ending
from samcal.search.measures import QUANTITY_BY_NAME
from samcal.space.constraints.domain import Domain
from samcal.space.features import Feature, Row, Space
from samcal.space.reals import Real
from samcal.space.stand_ins import StandIn
from samcal.space.values import Label, Value
from samcal.space.wording import counted

# samcal's own export has the amounts behind labels such as "slow" in a column of these.
_MEASURED_TITLES = {f"measured {name}" for name in QUANTITY_BY_NAME}


class Given(NamedTuple):
    """One run that the user gave."""

    row: Row
    label: Any  # from a table it is `Written`; with many outputs, a dict of those
    rounded: Sequence[str] = ()  # the features that were moved to a `Real`'s grid


class Known(NamedTuple):
    """The given runs that can be used, and notes on what was done to them."""

    given: list[Given]
    notes: list[str]


def read_known(given: Any, domain: Domain, many: bool = False, kind: type | None = None) -> Known:
    """Read a table with a column for each feature and one for the label.

    With `many` outputs it has a column for each of those instead. `kind` is the type of the
    labels, where the black box settles it.
    """
    table = read_table(given, [*domain.space.names, *LABEL_TITLES])
    space, width = domain.space, len(table.titles)
    feature_columns = _feature_columns(table, space, many)
    readers = list(map(partial(_cell_reader, table), space.features, feature_columns))
    others = {
        column: title
        for column, title in enumerate(table.titles)
        if column not in feature_columns and fold(title)
    }
    label_column = None if many else _label_column(table, others)
    notes = list(table.notes)
    if label_column is not None and fold(others[label_column]) != "label":
        notes.append(f"The known runs' labels are in the column {others[label_column]!r}.")
    # A measured amount serves any threshold, where a label serves only its own.
    measured = [at for at in others if kind is float and fold(others[at]) in _MEASURED_TITLES]
    written = cache(partial(_written, kind=kind))  # A table has many cells, but few that differ.

    def read_row(cells: Sequence[str]) -> Given:
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        values = map(call, readers, map(cells.__getitem__, feature_columns))
        point = dict(zip(space.names, values, strict=True))
        row, rounded = space.encode(point), space.rounded(point) or ()
        # If rounding may be what breaks a constraint, `on_grid` leaves the run out instead.
        if not rounded and (broken := domain.broken_by(row)):
            raise UsageError(f"this run breaks the constraint {broken!r}")
        if label_column is None:
            return Given(row, {title: written(cells[at]) for at, title in others.items()}, rounded)
        label = cells[label_column]
        for column in measured:
            label = cells[column] if cells[column].strip() else label
        return Given(row, written(label), rounded)

    runs = []
    for line, cells in zip(table.lines, table.rows, strict=True):
        try:
            if label_column is None or _has_label(cells, label_column, kind):
                runs.append(read_row(cells))
        except UsageError as error:
            raise table.error(error, line) from None
    if unlabelled := len(table.rows) - len(runs):
        notes.append(f"Left out: {counted(unlabelled, 'known run')} with no label.")
    return on_grid(runs, domain, notes)


def on_grid(runs: list[Given], domain: Domain, notes: Iterable[str] = ()) -> Known:
    """Return the runs that are still sound with their real numbers rounded, and notes that say so.

    Rounding may carry a run across a threshold or a constraint. Where that shows, it is left out.
    """
    labels_by_row: dict[Row, set[str]] = {run.row: set() for run in runs if run.rounded}
    for run in runs:
        if labels_by_row and run.row in labels_by_row:
            labels_by_row[run.row].add(repr(run.label))  # True and 1 are different labels.
    kept = [
        run
        for run in runs
        if not run.rounded or (len(labels_by_row[run.row]) == 1 and domain.allows(run.row))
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
    return Known(kept, notes)


def _has_label(cells: Sequence[str], column: int, kind: type | None) -> bool:
    """Tell a run from a row that was never finished. An empty label may also be "" or None."""
    return column < len(cells) and (kind is not int or bool(cells[column].strip()))


def _cell_reader(table: Table, feature: Feature, column: int) -> Callable[[str], Value]:
    """Return what reads the cells of a column, which has few different ones."""
    if feature.boolean and are_ticks({row[column] for row in table.rows if column < len(row)}):
        return lambda cell: bool(fold(cell))
    return cache(partial(read_cell, feature))


def _feature_columns(table: Table, space: Space, many: bool) -> list[int]:
    """Return the column of each feature, or raise an error if one is missing or in doubt."""
    names_by_fold = defaultdict(list)
    for name in space.names:
        names_by_fold[fold(name)].append((name, name))
    columns_by_name = defaultdict(list)
    unclaimed = []
    for column, title in enumerate(table.titles):
        names = matching(title, names_by_fold[fold(title)])
        if len(names) > 1:
            raise table.error(f"the column {title!r} could be more than one feature")
        if names:
            columns_by_name[names[0]].append(column)
        else:
            unclaimed.append(title)
    for name in space.names:
        if name not in columns_by_name:
            hint = suggest(name, unclaimed).replace("did you mean", "is it")
            raise table.error(f"the header has no column for the feature {name!r}{hint}")
        # An output may have the name of a feature. The feature's column is then the first.
        if len(columns_by_name[name]) > (2 if many or fold(name) in LABEL_TITLES else 1):
            raise table.error(f"more than one column could be the feature {name!r}")
    return [columns_by_name[name][0] for name in space.names]


def _label_column(table: Table, titles: dict[int, str]) -> int:
    """Return the column that has the first of the usual titles of a label."""
    for wanted in LABEL_TITLES:
        columns = [column for column, title in titles.items() if fold(title) == wanted]
        if len(columns) > 1:
            raise table.error(f"two columns are named {wanted}")
        if columns:
            return columns[0]
    raise table.error("the header needs one column named label, result, outcome or status")


def _written(cell: str, kind: type | None) -> Written:
    """Refuse a label that a black box which gives numbers, or truths, cannot have given."""
    label = read_label(cell, kind)
    fits = type(label) is kind or (kind is bool and label is None) or read_ending(label) is not None
    if kind in (int, bool) and not fits:
        wanted = "a number" if kind is int else "true or false"
        raise UsageError(f"the label {cell!r} is not {wanted}, as this black box's are")
    return Written(cell)


def read_cell(feature: Feature, cell: str) -> Value:
    """Return the one value that a cell stands for. That of a `Real` need not be on its grid."""
    candidates = _possible_values(feature, cell)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        either = " or ".join(map(repr, candidates))
        raise UsageError(f"{cell!r} for {feature.name!r} could be {either}")
    if feature.boolean:
        raise UsageError(f"{cell!r} for {feature.name!r} is not true/false, yes/no, on/off or 1/0")
    if isinstance(feature.present, range | Real):
        hint = f" ({feature.present[0]} to {feature.present[-1]})"
    else:
        hint = suggest(cell, map(text_of, feature.values))
    raise UsageError(f"{cell!r} is not a value of {feature.name!r}{hint}")


def _possible_values(feature: Feature, cell: str) -> list[Value]:
    """Return every value of the feature that the cell could stand for."""
    values = feature.present
    word = fold(cell)
    if feature.has_gap and is_gap(word):
        return [None]
    if isinstance(values, range):
        whole_numbers = [int(number) for number in numbers_in(word) if number == int(number)]
        return [number for number in whole_numbers if number in values]
    if isinstance(values, Real):
        reals: list[Value] = [real for real in map(float, numbers_in(word)) if values.covers(real)]
        # For a real number, 1.234 is not taken to mean a thousand and more. A comma may mean both.
        return reals if "," in word else reals[:1]
    spellings = [(text_of(value), value) for value in values if not isinstance(value, StandIn)]
    for stand_in in feature.stand_ins:
        spellings += [(stand_in.name, stand_in), (str(stand_in), stand_in)]
    return matching(cell, spellings) or [value for value in values if _is_respelling(word, value)]


def _is_respelling(word: str, value: Value) -> bool:
    """Return whether a folded cell is another way to write this value."""
    if isinstance(value, bool):
        return TRUTHS.get(word) is value
    if value is None:
        return is_gap(word)
    if isinstance(value, str):
        # A spreadsheet respells text that looks like a number.
        return bool(re.fullmatch(r"-?\d+(\.\d+)?", value)) and Decimal(value) in numbers_in(word)
    return Decimal(repr(value)) in numbers_in(word)


@dataclass(frozen=True)
class Written:
    """A label as a table has it. Whether `1` is a number, a truth or text depends on the box."""

    cell: str

    def read(self, kind: type | None) -> Label:
        """Return it as a label of that type if it can be one, or else as what it looks like."""
        return read_label(self.cell, kind)

    def read_like(self, seen: Collection[tuple[type, type]]) -> Label:
        """Return it as a black box would give it whose labels have had these `shape`s."""
        natural = self.read(None)
        if (type(natural), type(natural)) in seen:
            return natural
        for kind in (bool, int):
            if (kind, kind) in seen and type(self.read(kind)) is kind:
                return self.read(kind)
        return self.read(str) if (str, type(natural)) in seen else natural


def shape(label: Label) -> tuple[type, type]:
    """Return a label's type, and the type that it would seem to have in a table."""
    apparent = read_label(label, None) if isinstance(label, str) else label
    return type(label), type(apparent)
