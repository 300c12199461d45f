"""A decision tree in the user's own names, values and labels."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from samcal.errors import UsageError
from samcal.model.features import Space, Test
from samcal.model.nodes import Node, Split
from samcal.model.values import Label, Value, as_label, as_value, label_key

MAX_DEPTH = 250  # keeps every recursive walk, and JSON, within Python's stack


@dataclass(frozen=True)
class Branch:
    feature: str
    op: str
    value: Value
    then: Branch | Label
    otherwise: Branch | Label

    def holds(self, value: Any) -> Any:
        return value == self.value if self.op == "==" else value <= self.value


class Tree:
    """A decision tree. Get one from a `Result`, or from `Tree.from_dict`."""

    def __init__(self, root: Branch | Label, columns: Sequence[str] | None = None) -> None:
        self._root = root
        self._columns = columns

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """The inverse of `to_dict`."""
        return cls(_read(data, 0))

    def to_dict(self) -> dict[str, Any]:
        return _write(self._root)

    def predict(self, point: Any) -> Any:
        """The label of a point, which needs only the features that its path reads."""
        node = self._root
        while isinstance(node, Branch):
            if node.feature not in point:
                raise UsageError(f"the point has no value for {node.feature!r}")
            node = node.then if node.holds(point[node.feature]) else node.otherwise
        return node

    @property
    def depth(self) -> int:
        """The most tests on any path."""
        return _depth(self._root)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and _same(self._root, other._root)

    def __hash__(self) -> int:
        return hash(self._root)

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"


def tree_of(node: Node, space: Space, labels: Sequence[Label]) -> Tree:
    """An engine's tree in the user's terms."""

    def convert(node: Node) -> Branch | Label:
        if not isinstance(node, Split):
            return labels[node]
        feature = space.features[node.test.feature]
        op = "<=" if node.test.ordered else "=="
        value = feature.values[node.test.position]
        return Branch(feature.name, op, value, convert(node.then), convert(node.otherwise))

    return Tree(convert(node), space.names)


def node_of(tree: Tree, space: Space, labels: list[Label]) -> Node:
    """The inverse of `tree_of`. Labels that `labels` lacks are appended to it."""
    numbers = {label_key(label): number for number, label in enumerate(labels)}

    def convert(node: Branch | Label) -> Node:
        if not isinstance(node, Branch):
            if numbers.setdefault(label_key(node), len(labels)) == len(labels):
                labels.append(node)
            return numbers[label_key(node)]
        index = space.index(node.feature)
        feature = space.features[index]
        if feature.ordered != (node.op == "<="):
            kind = "ordered" if feature.ordered else "not ordered"
            raise UsageError(f"the tree tests {node.feature!r} with {node.op}, but it is {kind}")
        test = Test(index, feature.position(node.value), feature.ordered)
        return Split(test, convert(node.then), convert(node.otherwise))

    return convert(tree._root)


def _read(data: object, depth: int) -> Branch | Label:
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
        feature, op, value, _read(data["then"], depth + 1), _read(data["else"], depth + 1)
    )


def _write(node: Branch | Label) -> dict[str, Any]:
    if not isinstance(node, Branch):
        return {"label": node}
    test = {"feature": node.feature, "op": node.op, "value": node.value}
    return {**test, "then": _write(node.then), "else": _write(node.otherwise)}


def _depth(node: Branch | Label) -> int:
    return 1 + max(_depth(node.then), _depth(node.otherwise)) if isinstance(node, Branch) else 0


def _same(a: Branch | Label, b: Branch | Label) -> bool:
    if isinstance(a, Branch) and isinstance(b, Branch):
        same_test = (a.feature, a.op, a.value) == (b.feature, b.op, b.value)
        return same_test and _same(a.then, b.then) and _same(a.otherwise, b.otherwise)
    return type(a) is type(b) and a == b
