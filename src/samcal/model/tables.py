"""A tree's labels for all rows of a NumPy array or a data frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from samcal.errors import UsageError
from samcal.model.branches import Branch, branches, leaf_labels
from samcal.model.values import Label


def predict_rows(root: Branch | Label, table: Any, order: Sequence[str] | None) -> Any:
    needed = {branch.feature for branch in branches(root)}
    if hasattr(table, "columns") and (order is None or needed <= set(table.columns)):
        if missing := sorted(needed.difference(table.columns)):
            raise UsageError(f"the data frame has no column {missing[0]!r}")
        return _predict(root, {name: np.asarray(table[name]) for name in needed}, len(table))
    if hasattr(table, "columns") and any(isinstance(name, str) for name in table.columns):
        raise UsageError(f"the data frame has no column {min(needed.difference(table.columns))!r}")
    array = np.asarray(table, dtype=object if isinstance(table, list | tuple) else None)
    if array.ndim not in (1, 2):
        raise UsageError("predict takes a dict, a data frame, or an array of one or two dimensions")
    rows = np.atleast_2d(array)
    places = _places(needed, order, rows.shape[1])
    labels = _predict(root, {name: rows[:, places[name]] for name in needed}, len(rows))
    return labels if array.ndim == 2 else labels.tolist()[0]


def _places(needed: set[str], order: Sequence[str] | None, width: int) -> dict[str, int]:
    if order is None:
        order = [f"x{number}" for number in range(1, width + 1)]
        if not all(re.fullmatch(r"x\d+", name) for name in needed):
            raise UsageError("this tree was loaded without its features' order: give columns=[...]")
    if len(order) != width or not needed.issubset(order):
        raise UsageError(f"the array has {width} columns, which are not the tree's features")
    return {name: place for place, name in enumerate(order)}


def _predict(root: Branch | Label, columns: dict[str, Any], count: int) -> Any:
    labels = leaf_labels(root)
    uniform = {type(label) for label in labels} in ({bool}, {int})
    out = np.empty(count, np.array(labels).dtype if uniform else object)
    ahead = [(root, np.arange(count))]
    while ahead:
        node, rows = ahead.pop()
        if isinstance(node, Branch):
            values = columns[node.feature][rows]
            if values.dtype.kind in "US" and not isinstance(node.value, str):
                raise UsageError(f"{node.feature!r} holds text; use an array of dtype object")
            holds = np.asarray(node.holds(values), bool)
            ahead += [(node.then, rows[holds]), (node.otherwise, rows[~holds])]
        else:
            out[rows] = node
    return out
