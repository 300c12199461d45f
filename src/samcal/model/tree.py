"""The public decision tree, and its translation to and from the engines' trees."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.errors import UsageError
from samcal.model import branches
from samcal.model.branches import Branch
from samcal.model.drawing import draw, outline
from samcal.model.features import Space, Test
from samcal.model.nodes import Node, Split
from samcal.model.values import Label, label_key


class Tree:
    """A decision tree. Get one from a `Result`, or from `Tree.from_dict`."""

    def __init__(self, _root: Branch | Label, _columns: Sequence[str] | None = None) -> None:
        self._root, self._columns = _root, _columns

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """The inverse of `to_dict`."""
        return cls(branches.from_dict(data))

    def to_dict(self) -> dict[str, Any]:
        """`{"label": L}`, or `{"feature", "op", "value", "then", "else"}`; ready for JSON."""
        return branches.to_dict(self._root)

    def predict(self, point: Any, *, columns: Sequence[str] | None = None) -> Any:
        """The label of a point, or an array of labels for a data frame or a 2-D array.

        An array's columns are the features in the order they were learned, or else `columns`.
        """
        if hasattr(point, "columns") or not hasattr(point, "keys"):
            from samcal.model.tables import predict_rows

            return predict_rows(self._root, point, self._columns if columns is None else columns)
        node = self._root
        while isinstance(node, Branch):
            if node.feature not in point:
                raise UsageError(f"the point has no value for {node.feature!r}")
            node = node.then if node.holds(point[node.feature]) else node.otherwise
        return node

    @property
    def depth(self) -> int:
        """The most tests on any path."""
        return max(depth for _, depth in branches.walk(self._root))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"

    def __str__(self) -> str:
        return "\n".join(outline(self._root))

    def _repr_svg_(self) -> str:
        return draw(self._root)

    def _key(self) -> tuple[object, ...]:
        return tuple(
            (node.feature, node.op, node.value) if isinstance(node, Branch) else label_key(node)
            for node, _ in branches.walk(self._root)
        )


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


class Numbering:
    """Labels, numbered in order of appearance."""

    def __init__(self) -> None:
        self.labels: list[Label] = []
        self._numbers: dict[tuple[bool, Label], int] = {}

    def __call__(self, label: Label) -> int:
        number = self._numbers.setdefault(label_key(label), len(self.labels))
        if number == len(self.labels):
            self.labels.append(label)
        return number


def node_of(tree: Tree, space: Space, number: Numbering) -> Node:
    """The inverse of `tree_of`. A test that is constant on `space` is dropped."""

    def convert(node: Branch | Label) -> Node:
        if not isinstance(node, Branch):
            return number(node)
        index = space.index(node.feature)
        values, value = space.features[index].values, node.value
        if isinstance(values, range) != (node.op == "<="):
            raise UsageError(
                f"the tree tests {node.feature!r} with {node.op}, which misfits its kind"
            )
        if isinstance(values, range):
            assert isinstance(value, int | float)
            position = bisect.bisect_right(values, value) - 1
            if position in (-1, len(values) - 1):
                return convert(node.otherwise if position < 0 else node.then)
        elif value in values:
            position = values.index(value)
        else:
            return convert(node.otherwise)
        test = Test(index, position, node.op == "<=")
        return Split(test, convert(node.then), convert(node.otherwise))

    return convert(tree._root)
