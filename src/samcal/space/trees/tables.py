"""This module predicts a tree's labels for a whole NumPy array or data frame at once.

In this file a row is a line of the user's table, with values and not positions. Each feature is
read from the column of its name. The exception is a feature such as "age is missing": unless the
table has that column, it is true wherever the column "age" has a gap.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from samcal.errors import UsageError
from samcal.space.stand_ins import StandIn
from samcal.space.trees.branches import Branch, branches, leaf_labels
from samcal.space.values import IS_MISSING, Label, plain


class Cells(NamedTuple):
    """This is a column as tests see it. What is neither number nor text, as a date, is text."""

    values: Any
    missing: Any  # where it has None, NaN, NaT or pd.NA

    def with_none(self) -> list[Any]:
        """Return the values as plain objects, with None for each gap."""
        pairs = zip(self.values.tolist(), self.missing.tolist(), strict=True)
        return [None if is_gap else value for value, is_gap in pairs]


def cells_of(column: Any) -> Cells:
    """Return the values and the gaps of a pandas series, an array or a list."""
    values = np.asarray(column)
    if not hasattr(column, "iloc"):
        column = values
    is_number_or_text = values.dtype.kind in "biufU"
    # NumPy takes pandas' integers for floats once they have a gap, so the kinds must agree.
    if is_number_or_text and values.dtype.kind == column.dtype.kind:
        return Cells(values, missing=values != values)  # Only NaN differs from itself.
    values = np.asarray(column.astype(object))
    if pandas := sys.modules.get("pandas"):  # Without it, there can be no pd.NA.
        missing = pandas.isna(values)
    else:
        missing = np.array([value is None or value != value for value in values], bool)
    return Cells(np.frompyfunc(_scalar, 1, 1)(values), missing)


def _scalar(cell: object) -> object:
    cell = plain(cell)
    return cell if isinstance(cell, int | float | str) else str(cell)


def predict_rows(root: Branch | Label, table: Any, order: Sequence[str] | None) -> Any:
    """Return an array with the label of each row, or one label for a 1-D array.

    `order` names the columns of a table that does not name them itself.
    """
    needed = {branch.feature for branch in branches(root)}
    if hasattr(table, "columns"):
        column_names = set(table.columns)
        absent = [name for name in needed if _column_for(name, column_names) not in column_names]
        if not absent:
            columns = {name: table[_column_for(name, column_names)] for name in needed}
            return _predict(root, columns, _read_cells(columns, column_names), len(table))
        # A frame whose columns are only numbered is read as an array.
        if order is None or any(isinstance(name, str) for name in column_names):
            raise UsageError(f"the data frame has no column {min(absent)!r}")
    array = np.asarray(table, dtype=object if isinstance(table, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise UsageError("predict takes a dict, a data frame, or an array of one or two dimensions")
    rows = np.atleast_2d(array)
    indices = _column_indices(needed, order, rows.shape[1])
    columns = {name: rows[:, indices[_column_for(name, indices)]] for name in needed}
    labels = _predict(root, columns, _read_cells(columns, indices), len(rows))
    return labels if array.ndim == 2 else labels.tolist()[0]


def _column_for(feature: str, column_names: Collection[str]) -> str:
    """Return the name of the column that a feature is read from."""
    return feature if feature in column_names else feature.removesuffix(IS_MISSING)


def _read_cells(columns: dict[str, Any], column_names: Collection[str]) -> dict[str, Cells]:
    """Return the cells of each feature, given the column that it is read from."""
    cells_by_feature = {}
    for feature, column in columns.items():
        cells = cells_of(column)
        if feature not in column_names:  # The feature asks where this column has gaps.
            cells = cells_of(cells.missing)
        cells_by_feature[feature] = cells
    return cells_by_feature


def _column_indices(needed: set[str], order: Sequence[str] | None, width: int) -> dict[str, int]:
    """Return the index of each named column in an array with `width` columns."""
    if order is None:
        order = [f"x{number}" for number in range(1, width + 1)]
        if not all(re.fullmatch(r"x\d+", name.removesuffix(IS_MISSING)) for name in needed):
            raise UsageError("this tree was loaded without its features' order: give columns=[...]")
    if len(order) > width:
        order = [name for name in order if not name.endswith(IS_MISSING)]
    indices = {name: index for index, name in enumerate(order)}
    if len(order) != width or any(_column_for(name, indices) not in indices for name in needed):
        raise UsageError(f"the array has {width} columns, which are not the tree's features")
    return indices


def _predict(
    root: Branch | Label, columns: dict[str, Any], cells: dict[str, Cells], count: int
) -> Any:
    """Send `count` rows down the tree together, and return the labels that they reach."""
    labels = leaf_labels(root)
    one_numeric_type = {type(label) for label in labels} in ({bool}, {int})
    predictions = np.empty(count, np.array(labels).dtype if one_numeric_type else object)
    pending = [(root, np.arange(count))]
    while pending:
        node, rows = pending.pop()
        if not isinstance(node, Branch):
            predictions[rows] = node
        elif len(rows):  # subtrees are shared, so there can be far more paths than rows
            if any(isinstance(member, StandIn) for member in node.members):
                objects = np.asarray(columns[node.feature], dtype=object)[rows]
                holds = np.fromiter(map(node.holds, objects), bool)
            else:
                values, missing = cells[node.feature]
                holds = _holds(node, Cells(values[rows], missing[rows]))
            pending += [(node.then, rows[holds]), (node.otherwise, rows[~holds])]
    return predictions


def _holds(node: Branch, cells: Cells) -> Any:
    """Return for each cell whether a branch's test holds.

    A missing value counts as None, which lies under no threshold.
    """
    listed = node.members
    if cells.values.dtype.kind == "U" and not any(isinstance(value, str) for value in listed):
        raise UsageError(f"{node.feature!r} holds text; use an array of dtype object")
    holds = np.full(len(cells.values), None in listed)
    present = ~cells.missing
    try:
        holds[present] = node.holds_for_each(cells.values[present])
    except TypeError:
        raise UsageError(f"{node.feature!r} holds values that are not numbers") from None
    return holds
