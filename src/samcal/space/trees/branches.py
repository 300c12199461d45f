"""The nodes of a tree in the user's own names, values and labels, and their form as dicts."""

from __future__ import annotations

import functools
import operator
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from samcal.errors import UsageError
from samcal.space.values import Label, Value, as_label, as_value

MAX_DEPTH = 200  # keeps every recursive walk, and JSON, within Python's stack


Operand: TypeAlias = Value | tuple[Value, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """`op` is `==`, `<=`, or `in` with the first values of an ordered list."""

    feature: str
    op: str
    value: Operand
    then: Branch | Label
    otherwise: Branch | Label

    def holds(self, value: Any) -> Any:
        """For one value, or for an array of them."""
        if isinstance(self.value, tuple):
            return functools.reduce(operator.or_, (value == own for own in self.value))
        return value == self.value if self.op == "==" else value <= self.value


def walk(root: Branch | Label) -> Iterator[tuple[Branch | Label, int]]:
    """Every node with its depth, in preorder. A subtree that is shared comes once."""
    ahead, seen = [(root, 0)], set()
    while ahead:
        node, depth = ahead.pop()
        if not isinstance(node, Branch):
            yield node, depth
        elif node not in seen:
            seen.add(node)
            yield node, depth
            ahead += [(node.otherwise, depth + 1), (node.then, depth + 1)]


def branches(root: Branch | Label) -> list[Branch]:
    return [node for node, _ in walk(root) if isinstance(node, Branch)]


def leaf_labels(root: Branch | Label) -> list[Label]:
    return [node for node, _ in walk(root) if not isinstance(node, Branch)]


def checked_test(feature: object, op: object, value: object) -> tuple[str, str, Operand]:
    if isinstance(feature, str) and op == "in" and isinstance(value, list | tuple) and value:
        return feature, "in", tuple(map(as_value, value))
    value = as_value(value)
    numeric = isinstance(value, int | float)
    if not isinstance(feature, str) or not (op == "==" or (op == "<=" and numeric)):
        raise UsageError(
            f"{feature!r} {op} {value!r} is no test: use NAME == VALUE, NAME <= N or NAME in LIST"
        )
    return feature, str(op), value


def stored_operand(value: Operand) -> Any:
    return list(value) if isinstance(value, tuple) else value


def from_dict(data: object, depth: int = 0) -> Branch | Label:
    if depth > MAX_DEPTH:
        raise UsageError(f"the tree is deeper than the limit of {MAX_DEPTH} tests")
    if isinstance(data, Mapping) and data.keys() == {"label"}:
        return as_label(data["label"])
    if not isinstance(data, Mapping) or data.keys() != {"feature", "op", "value", "then", "else"}:
        raise UsageError(
            "a tree has either the key label, or the keys feature, op, value, then and else, or "
            f"rules and otherwise; found {reprlib.repr(data)}"
        )
    test = checked_test(data["feature"], data["op"], data["value"])
    return Branch(*test, from_dict(data["then"], depth + 1), from_dict(data["else"], depth + 1))


def to_dict(node: Branch | Label) -> dict[str, Any]:
    if not isinstance(node, Branch):
        return {"label": node}
    test = {"feature": node.feature, "op": node.op, "value": stored_operand(node.value)}
    return {**test, "then": to_dict(node.then), "else": to_dict(node.otherwise)}
