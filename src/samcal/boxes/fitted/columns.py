"""The features that one column of a model's data stands for."""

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
_WHOLE_SPAN = 32
# With more values than this, most of them in one row alone, a column holds names or free text.
_NAMES, _TRIED = 50, 20


@dataclass(frozen=True)
class Column:
    name: str
    dtype: Any
    values: list[Value] | Ordered | range | Real
    originals: Mapping[Value, Any] = field(default_factory=dict)  # as the data holds each value
    trimmed: bool = False  # the data has categories that `values` leaves out

    @property
    def numeric(self) -> bool:
        return isinstance(self.values, range | Real)

    def features(self) -> dict[str, Any]:
        gaps = {self.name + IS_MISSING: BOOLEAN} if self._has_gaps else {}
        return {self.name: self.values, **gaps}

    def cell(self, point: Point) -> Any:
        """What the model is given in this column."""
        value = None if self._has_gaps and point[self.name + IS_MISSING] else point[self.name]
        return self.originals.get(value, value)

    def nearest(self, column: Any) -> Point:
        """The features' values that come nearest to the one cell of `column`."""
        (value,) = _listed(cells_of(column))
        values: Any = self.values
        if not self.numeric:
            return {self.name: value if value in values else values[0]}
        number = values[0] if value is None else min(max(value, values[0]), values[-1])
        if isinstance(values, range):
            number = values[int(number - values[0]) // values.step]
        gaps = {self.name + IS_MISSING: value is None} if self._has_gaps else {}
        return {self.name: number, **gaps}

    @property
    def _has_gaps(self) -> bool:
        return self.numeric and None in self.originals


def read_column(name: str, column: Any, is_code: Callable[[frozenset[Any]], bool]) -> Column:
    """`is_code` tells by a column's numbers whether the model treats them as categories."""
    cells = cells_of(column)
    numbers = () if hasattr(column.dtype, "categories") else _numbers(cells)
    seen = frozenset(numbers[: MAX_CATEGORIES + 1])
    if len(seen) < 2 or seen == {0, 1} or is_code(seen):
        return _categories(name, column, cells)
    gaps: dict[Value, Any] = (
        {None: _originals(column)[cells.missing][0]} if cells.missing.any() else {}
    )
    return Column(name, column.dtype, _span(numbers), gaps)


def _numbers(cells: Cells) -> Any:
    """The different finite numbers, ascending; none if the column holds anything else."""
    present = cells.values[~cells.missing]
    if present.dtype == object and (kinds := set(map(type, present))) <= {int, float}:
        present = present.astype(float if float in kinds else np.int64)
    return np.unique(present[np.isfinite(present)]) if present.dtype.kind in "iuf" else ()


def _span(numbers: Any) -> range | Real:
    low, high = numbers[0], numbers[-1]
    if numbers.dtype.kind != "f" or (high - low <= _WHOLE_SPAN and not (numbers % 1).any()):
        return range(int(low), int(high) + 1, (int(high) - int(low)) // MAX_RANGE + 1)
    low, high = float(str(low)), float(str(high))  # a float32 as it was written
    # Outliers must not set the tolerance, but it has to stay within what a Real can hold.
    bulk = float(np.ptp(np.quantile(numbers.astype(float), [0.25, 0.75])))
    span = high - low
    return Real(
        low, high, tolerance=max(min(span / 1e4, bulk / 1e3), span / 9e7, max(-low, high) / 1e13)
    )


def _categories(name: str, column: Any, cells: Cells) -> Column:
    listed = _listed(cells)
    counts = Counter(listed)
    trimmed = len(counts) > min(MAX_CATEGORIES, max(_NAMES, len(listed) / 2))
    kept = [value for value, _ in counts.most_common(_TRIED if trimmed else None)]
    try:
        values = sorted(map(as_value, kept), key=_rank)
    except UsageError as error:
        raise UsageError(f"the column {name!r}: {error}") from None
    originals = dict(zip(listed, _originals(column), strict=True))
    originals = {value: originals[value] for value in values}
    if getattr(column.dtype, "ordered", False) and None not in values:
        values.sort(key=lambda value: column.dtype.categories.get_loc(originals[value]))
        return Column(name, column.dtype, Ordered(values), originals, trimmed)
    return Column(name, column.dtype, values, originals, trimmed)


def _rank(value: Value) -> tuple[bool, bool, Value]:
    """Numbers, then text, then None: an order that does not depend on that of the rows."""
    return value is None, isinstance(value, str), value


def _listed(cells: Cells) -> list[Any]:
    pairs = zip(cells.values.tolist(), cells.missing, strict=True)
    return [None if missing else value for value, missing in pairs]


def _originals(column: Any) -> Any:
    return np.asarray(column.astype(object))
