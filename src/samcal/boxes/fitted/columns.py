"""Turn one column of a model's data into features, and their values back into a cell.

A column is *numeric*, and becomes a range, or it holds *categories*, and becomes a list. A *gap*
is a missing cell. Among categories it is the value None. A range cannot hold that, so a numeric
column with gaps gets a second, Boolean feature, such as "age is missing".
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from samcal.errors import UsageError
from samcal.space.features.reals import MAX_RANGE, Real
from samcal.space.features.space import BOOLEAN, MAX_CATEGORIES, Ordered
from samcal.space.trees.tables import IS_MISSING, Cells, cells_of
from samcal.space.values import Point, Value, as_value

# Floats that are all whole, and span no more than this, are codes, counts or one-hot columns.
_WIDEST_WHOLE_SPAN = 32
# With more values than this, most of them in one row alone, a column holds names or free text.
_MOST_RARE_CATEGORIES = 50
# Of such a column only the commonest values are tried, since each costs runs.
_CATEGORIES_KEPT = 20
# A real column's tolerance is a small part of its span. Outliers must not make it coarse, so it
# is also a small part of the span of the middle half of the values.
_STEPS_IN_SPAN = 1e4
_STEPS_IN_MIDDLE_HALF = 1e3
# It still has to stay within what a `Real` can hold, and what a float can tell apart.
_MOST_STEPS_IN_SPAN = 9e7
_MOST_STEPS_FROM_ZERO = 1e13


@dataclass(frozen=True)
class Column:
    """What is known of one column, without its rows."""

    name: str
    dtype: Any
    values: list[Value] | Ordered | range | Real
    originals: Mapping[Value, Any] = field(default_factory=dict)  # as the data holds each value
    is_trimmed: bool = False  # the data has categories that `values` leaves out

    @property
    def is_numeric(self) -> bool:
        return isinstance(self.values, range | Real)

    def features(self) -> dict[str, Any]:
        """Return the values of the one or two features that stand for this column."""
        if self._has_gap_feature:
            return {self.name: self.values, self.name + IS_MISSING: BOOLEAN}
        return {self.name: self.values}

    def cell(self, point: Point) -> Any:
        """Return what the model is given in this column at a point."""
        is_gap = self._has_gap_feature and point[self.name + IS_MISSING]
        value = None if is_gap else point[self.name]
        return self.originals.get(value, value)

    def nearest(self, column: Any) -> Point:
        """Return the features' values that come nearest to the one cell of `column`."""
        (value,) = _with_gaps_as_none(cells_of(column))
        values: Any = self.values
        if not self.is_numeric:
            return {self.name: value if value in values else values[0]}
        number = values[0] if value is None else min(max(value, values[0]), values[-1])
        if isinstance(values, range):
            number = values[int(number - values[0]) // values.step]
        if self._has_gap_feature:
            return {self.name: number, self.name + IS_MISSING: value is None}
        return {self.name: number}

    def positions(self, column: Any) -> list[Any]:
        """Return for each feature an array with the position that comes nearest to each cell."""
        cells = cells_of(column)
        values = self.values
        if not isinstance(values, range | Real):
            position_of = {value: position for position, value in enumerate(values)}
            return [np.array([position_of.get(cell, 0) for cell in _with_gaps_as_none(cells)])]
        numbers = np.where(cells.missing, values[0], cells.values).astype(float)
        positions = nearest_positions(values, numbers)
        if self._has_gap_feature:
            return [positions, cells.missing]
        return [positions]

    @property
    def _has_gap_feature(self) -> bool:
        return self.is_numeric and None in self.originals


def nearest_positions(values: range | Real, numbers: Any) -> Any:
    """Return the position nearest to each number in an array. A `Real` must not be logarithmic."""
    step = values.step if isinstance(values, range) else values.tolerance
    # Only the ends of a `Real` may lie off its even steps, so these are counted from the second.
    positions = np.clip(np.rint((numbers - values[1]) / step) + 1, 0, len(values) - 1)
    return positions.astype(np.int64)


def read_column(name: str, column: Any, are_codes: Callable[[frozenset[Any]], bool]) -> Column:
    """Describe a pandas series or an array.

    `are_codes` tells by a column's numbers whether the model treats them as categories.
    """
    cells = cells_of(column)
    numbers = () if hasattr(column.dtype, "categories") else _distinct_numbers(cells)
    # One more than a list of categories can hold is enough to show that they are none.
    first_numbers = frozenset(numbers[: MAX_CATEGORIES + 1])
    if len(first_numbers) < 2 or first_numbers == {0, 1} or are_codes(first_numbers):
        return _column_of_categories(name, column, cells)
    originals: dict[Value, Any] = {}
    if cells.missing.any():
        originals[None] = _original_cells(column)[cells.missing][0]
    return Column(name, column.dtype, _range_over(numbers), originals)


def _distinct_numbers(cells: Cells) -> Any:
    """Return the different finite numbers, ascending, or none if there is anything but numbers."""
    present = cells.values[~cells.missing]
    if present.dtype == object:
        types = set(map(type, present))
        if types <= {int, float}:
            present = present.astype(float if float in types else np.int64)
    if present.dtype.kind not in "iuf":
        return ()
    return np.unique(present[np.isfinite(present)])


def _range_over(numbers: Any) -> range | Real:
    """Return the whole or real numbers from the least of these ascending ones to the greatest."""
    low, high = numbers[0], numbers[-1]
    if numbers.dtype.kind != "f" or (high - low <= _WIDEST_WHOLE_SPAN and not (numbers % 1).any()):
        step = (int(high) - int(low)) // MAX_RANGE + 1
        return range(int(low), int(high) + 1, step)
    low, high = float(str(low)), float(str(high))  # a float32 as it was written
    span = high - low
    middle_half = float(np.ptp(np.quantile(numbers.astype(float), [0.25, 0.75])))
    wanted = min(span / _STEPS_IN_SPAN, middle_half / _STEPS_IN_MIDDLE_HALF)
    finest = max(span / _MOST_STEPS_IN_SPAN, max(-low, high) / _MOST_STEPS_FROM_ZERO)
    return Real(low, high, tolerance=max(wanted, finest))


def _column_of_categories(name: str, column: Any, cells: Cells) -> Column:
    """Describe a column by the values that occur in it."""
    cell_values = _with_gaps_as_none(cells)
    counts = Counter(cell_values)
    most_categories = min(MAX_CATEGORIES, max(_MOST_RARE_CATEGORIES, len(cell_values) / 2))
    is_trimmed = len(counts) > most_categories
    kept = [value for value, _ in counts.most_common(_CATEGORIES_KEPT if is_trimmed else None)]
    try:
        values = sorted(map(as_value, kept), key=_sort_key)
    except UsageError as error:
        raise UsageError(f"the column {name!r}: {error}") from None
    all_originals = dict(zip(cell_values, _original_cells(column), strict=True))
    originals = {value: all_originals[value] for value in values}
    if getattr(column.dtype, "ordered", False) and None not in values:
        values.sort(key=lambda value: column.dtype.categories.get_loc(originals[value]))
        return Column(name, column.dtype, Ordered(values), originals, is_trimmed)
    return Column(name, column.dtype, values, originals, is_trimmed)


def _sort_key(value: Value) -> tuple[bool, bool, Value]:
    """Put numbers first, then text, then None: an order that does not depend on the rows'."""
    return value is None, isinstance(value, str), value


def _with_gaps_as_none(cells: Cells) -> list[Any]:
    pairs = zip(cells.values.tolist(), cells.missing, strict=True)
    return [None if is_gap else value for value, is_gap in pairs]


def _original_cells(column: Any) -> Any:
    """Return the cells as the objects that the model knows, such as timestamps and pd.NA."""
    return np.asarray(column.astype(object))
