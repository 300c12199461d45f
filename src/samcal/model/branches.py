"""The nodes of a tree in the user's own names, values and labels, and their form as dicts."""

from __future__ import annotations

import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from samcal.errors import UsageError
from samcal.model.values import Label, Value, as_label, as_value

MAX_DEPTH = 200  # keeps every recursive walk, and JSON, within Python's stack


@dataclass(frozen=True)
class Branch:
    feature: str
    op: str
    value: Value
    then: Branch | Label
    otherwise: Branch | Label

    def holds(self, value: Any) -> Any:
        """For one value, or for an array of them."""
        return value == self.value if self.op == "==" else value <= self.value


def walk(root: Branch | Label) -> Iterator[tuple[Branch | Label, int]]:
    """Every node with its depth, in preorder."""
    ahead = [(root, 0)]
    while ahead:
        node, depth = ahead.pop()
        yield node, depth
        if isinstance(node, Branch):
            ahead += [(node.otherwise, depth + 1), (node.then, depth + 1)]


def branches(root: Branch | Label) -> list[Branch]:
    return [node for node, _ in walk(root) if isinstance(node, Branch)]


def leaf_labels(root: Branch | Label) -> list[Label]:
    return [node for node, _ in walk(root) if not isinstance(node, Branch)]


def from_dict(data: object, depth: int = 0) -> Branch | Label:
    if depth > MAX_DEPTH:
        raise UsageError(f"the tree is deeper than the limit of {MAX_DEPTH} tests")
    if isinstance(data, Mapping) and data.keys() == {"label"}:
        return as_label(data["label"])
    if not isinstance(data, Mapping) or data.keys() != {"feature", "op", "value", "then", "else"}:
        raise UsageError(
            "a tree has either the key label, or the keys feature, op, value, then and else; "
            f"found {reprlib.repr(data)}"
        )
    feature, op, value = data["feature"], data["op"], as_value(data["value"])
    numeric = isinstance(value, int | float)
    if not isinstance(feature, str) or not (op == "==" or (op == "<=" and numeric)):
        raise UsageError(f"{feature!r} {op} {value!r} is no test: use NAME == VALUE or NAME <= N")
    return Branch(
        feature, op, value, from_dict(data["then"], depth + 1), from_dict(data["else"], depth + 1)
    )


def to_dict(node: Branch | Label) -> dict[str, Any]:
    if not isinstance(node, Branch):
        return {"label": node}
    test = {"feature": node.feature, "op": node.op, "value": node.value}
    return {**test, "then": to_dict(node.then), "else": to_dict(node.otherwise)}
