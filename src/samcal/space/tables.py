"""This module predicts a tree's labels for a whole NumPy array or data frame at once.

In this file a row is a line of the user's table, with values and not positions. Each feature is
read from the column of its name. The exception is a feature such as "age is missing": unless the
table has that column, it is true wherever the column "age" has a gap.
"""

from __future__ import annotations

import functools
import operator
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from samcal.errors import UsageError
from samcal.space.named import Comparison, NamedNode, NamedTheory, column_for
from samcal.space.stand_ins import StandIn
from samcal.space.theories import RuleList, Split, labels_in_order, split_on, tests_in_order
from samcal.space.values import IS_MISSING, plain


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


def predict_rows(theory: NamedTheory, table: Any, order: Sequence[str] | None) -> Any:
    """Return an array with the label of each row, or one label for a 1-D array.

    `order` names the columns of a table that does not name them itself.
    """
    features = {test.feature for test in tests_in_order(theory)}
    if hasattr(table, "columns"):
        names = set(table.columns)
        absent = [feature for feature in features if column_for(feature, names) not in names]
        if not absent:
            needed = {column_for(feature, names) for feature in features}
            return _predict(theory, {name: table[name] for name in needed}, len(table))
        # A frame whose columns are only numbered is read as an array.
        if order is None or any(isinstance(name, str) for name in names):
            raise UsageError(f"the data frame has no column {min(absent)!r}")
    array = np.asarray(table, dtype=object if isinstance(table, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise UsageError("predict takes a dict, a data frame, or an array of one or two dimensions")
    rows = np.atleast_2d(array)
    order = _column_names(features, order, rows.shape[1])
    labels = _predict(theory, dict(zip(order, rows.T, strict=True)), len(rows))
    return labels if array.ndim == 2 else labels.tolist()[0]


def _column_names(features: set[str], order: Sequence[str] | None, width: int) -> Sequence[str]:
    """Return the names of the columns of an array, which must give all of `features`."""
    if order is None:
        order = [f"x{number}" for number in range(1, width + 1)]
        if not all(re.fullmatch(r"x\d+", name.removesuffix(IS_MISSING)) for name in features):
            raise UsageError("this tree was loaded without its features' order: give columns=[...]")
    if len(order) > width:
        order = [name for name in order if not name.endswith(IS_MISSING)]
    names = set(order)
    if len(order) != width or any(column_for(feature, names) not in names for feature in features):
        raise UsageError(f"the array has {width} columns, which are not the tree's features")
    return order


def _predict(theory: NamedTheory, columns: Mapping[str, Any], count: int) -> Any:
    """Send `count` rows down the tree together, and return the labels that they reach."""

    @functools.cache
    def cells(feature: str) -> Cells:
        column = column_for(feature, columns)
        return cells_of(columns[column] if column == feature else cells(column).missing)

    labels = labels_in_order(theory)
    one_numeric_type = {type(label) for label in labels} in ({bool}, {int})
    predictions = np.empty(count, np.array(labels).dtype if one_numeric_type else object)
    pending = [(_chained(theory), np.arange(count))]
    while pending:
        node, rows = pending.pop()
        if not isinstance(node, Split):
            predictions[rows] = node
        elif len(rows):  # subtrees are shared, so there can be far more paths than rows
            test = node.test
            if any(isinstance(member, StandIn) for member in test.members):
                column = columns[column_for(test.feature, columns)]
                holds = np.fromiter(map(test.holds_for, np.asarray(column, object)[rows]), bool)
            else:
                values, missing = cells(test.feature)
                holds = _holds(test, values[rows], missing[rows])
            pending += [(node.then, rows[holds]), (node.otherwise, rows[~holds])]
    return predictions


def _chained(theory: NamedTheory) -> NamedNode:
    """Return a theory as a tree. Wherever a rule fails, it shares one subtree of the later ones."""
    if not isinstance(theory, RuleList):
        return theory
    later_rules: NamedNode = theory.otherwise
    for cube, label in reversed(theory.cases):
        later_rules = split_on(cube, label, later_rules)
    return later_rules


def _holds(test: Comparison, values: Any, missing: Any) -> Any:
    """Return for each cell whether a test holds. A gap is None, which lies under no threshold."""
    if values.dtype.kind == "U" and not any(isinstance(member, str) for member in test.members):
        raise UsageError(f"{test.feature!r} holds text; use an array of dtype object")
    holds = np.full(len(values), None in test.members)
    present = values[~missing]
    compare: Any = operator.le if test.op == "<=" else operator.eq
    try:
        holds[~missing] = functools.reduce(
            operator.or_, (compare(present, member) for member in test.members)
        )
    except TypeError:
        raise UsageError(f"{test.feature!r} holds values that are not numbers") from None
    return holds
