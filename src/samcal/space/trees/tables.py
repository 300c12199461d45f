"""A tree's labels for all rows of a NumPy array or a data frame."""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from samcal.errors import UsageError
from samcal.space.trees.branches import Branch, branches, leaf_labels
from samcal.space.values import Label, plain

# Numbers have no place for "none", so a column with gaps gets a Boolean feature beside it.
IS_MISSING = " is missing"


class Cells(NamedTuple):
    """A column as tests see it. What is neither a number nor text, such as a date, is its text."""

    values: Any
    missing: Any  # where it has None, NaN, NaT or pd.NA


def cells_of(column: Any) -> Cells:
    values = np.asarray(column)
    column = column if hasattr(column, "iloc") else values
    # NumPy takes pandas' integers for floats once they have a gap.
    if values.dtype.kind in "biufU" and values.dtype.kind == column.dtype.kind:
        return Cells(values, values != values)
    values = np.asarray(column.astype(object))
    if pandas := sys.modules.get("pandas"):  # without it, there can be no pd.NA
        missing = pandas.isna(values)
    else:
        missing = np.array([value is None or value != value for value in values], bool)
    return Cells(np.frompyfunc(_scalar, 1, 1)(values), missing)


def _scalar(cell: object) -> object:
    cell = plain(cell)
    return cell if isinstance(cell, int | float | str) else str(cell)


def predict_rows(root: Branch | Label, table: Any, order: Sequence[str] | None) -> Any:
    needed = {branch.feature for branch in branches(root)}
    if hasattr(table, "columns"):
        have = set(table.columns)
        absent = [name for name in needed if _source(name, have) not in have]
        if not absent:
            columns = {name: table[_source(name, have)] for name in needed}
            return _predict(root, _read(columns, have), len(table))
        if order is None or any(isinstance(name, str) for name in have):
            raise UsageError(f"the data frame has no column {min(absent)!r}")
    array = np.asarray(table, dtype=object if isinstance(table, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise UsageError("predict takes a dict, a data frame, or an array of one or two dimensions")
    rows = np.atleast_2d(array)
    places = _places(needed, order, rows.shape[1])
    columns = {name: rows[:, places[_source(name, places)]] for name in needed}
    labels = _predict(root, _read(columns, places), len(rows))
    return labels if array.ndim == 2 else labels.tolist()[0]


def _source(feature: str, have: Collection[str]) -> str:
    """The column that a feature is read from."""
    return feature if feature in have else feature.removesuffix(IS_MISSING)


def _read(columns: dict[str, Any], have: Collection[str]) -> dict[str, Cells]:
    read = {name: cells_of(column) for name, column in columns.items()}
    return {name: own if name in have else cells_of(own.missing) for name, own in read.items()}


def _places(needed: set[str], order: Sequence[str] | None, width: int) -> dict[str, int]:
    if order is None:
        order = [f"x{number}" for number in range(1, width + 1)]
        if not all(re.fullmatch(r"x\d+", name.removesuffix(IS_MISSING)) for name in needed):
            raise UsageError("this tree was loaded without its features' order: give columns=[...]")
    if len(order) > width:
        order = [name for name in order if not name.endswith(IS_MISSING)]
    places = {name: place for place, name in enumerate(order)}
    if len(order) != width or any(_source(name, places) not in places for name in needed):
        raise UsageError(f"the array has {width} columns, which are not the tree's features")
    return places


def _predict(root: Branch | Label, columns: dict[str, Cells], count: int) -> Any:
    labels = leaf_labels(root)
    uniform = {type(label) for label in labels} in ({bool}, {int})
    out = np.empty(count, np.array(labels).dtype if uniform else object)
    ahead = [(root, np.arange(count))]
    while ahead:
        node, rows = ahead.pop()
        if not isinstance(node, Branch):
            out[rows] = node
        elif len(rows):  # subtrees are shared, so there can be far more paths than rows
            holds = _holds(node, Cells(*(part[rows] for part in columns[node.feature])))
            ahead += [(node.then, rows[holds]), (node.otherwise, rows[~holds])]
    return out


def _holds(node: Branch, cells: Cells) -> Any:
    """A missing value is None, which lies under no threshold."""
    listed = node.value if isinstance(node.value, tuple) else (node.value,)
    if cells.values.dtype.kind == "U" and not any(isinstance(value, str) for value in listed):
        raise UsageError(f"{node.feature!r} holds text; use an array of dtype object")
    holds, present = np.full(len(cells.values), None in listed), ~cells.missing
    try:
        holds[present] = node.holds(cells.values[present])
    except TypeError:
        raise UsageError(f"{node.feature!r} holds values that are not numbers") from None
    return holds
