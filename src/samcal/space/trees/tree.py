"""The public decision tree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from samcal.errors import UsageError
from samcal.space.rule_lists.listed import Listed
from samcal.space.trees import branches
from samcal.space.trees.branches import Branch, leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN, draw, outline
from samcal.space.values import Label, label_key


class Tree:
    """A decision tree. Get one from a `Result`, or from `Tree.from_dict`."""

    def __init__(
        self,
        _root: Branch | Label | Listed,
        _columns: Sequence[str] | None = None,
        _listed: Listed | None = None,
    ) -> None:
        """`_listed` is the same function as rules. A tree too large to nest has only those."""
        self._nested, self._columns = not isinstance(_root, Listed), _columns
        self._listed = _root if isinstance(_root, Listed) else _listed
        self._root = _root.chain() if isinstance(_root, Listed) else _root

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """The inverse of `to_dict`."""
        return cls(read_root(data))

    def to_dict(self) -> dict[str, Any]:
        """`{"label": L}`, or `{"feature", "op", "value", "then", "else"}`; ready for JSON.

        Past 10,000 leaves it is `{"rules": [{"when", "label"}, ...], "otherwise": L}`.
        """
        return self._only_rules.to_dict() if self._only_rules else branches.to_dict(self._root)

    def predict(self, point: Any, *, columns: Sequence[str] | None = None) -> Any:
        """The label of a point, or an array of labels for a data frame or a 2-D array.

        An array's columns are the features in the order they were learned, or else `columns`.
        """
        if hasattr(point, "columns") or not hasattr(point, "keys"):
            from samcal.space.trees.tables import predict_rows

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
        if self._only_rules:
            return sum(len(when) for when, _ in self._only_rules.rules)
        return max(depth for _, depth in branches.walk(self._root))

    @property
    def _only_rules(self) -> Listed | None:
        return None if self._nested else self._listed

    def _rules_past(self, leaves: int) -> Listed | None:
        """Its rules, if it has any and is larger than this as a tree."""
        small = self._listed is None or (self._nested and len(leaf_labels(self._root)) <= leaves)
        return None if small else self._listed

    def __reduce__(self) -> tuple[Any, ...]:
        return Tree, (self._only_rules or self._root, self._columns, self._listed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"

    def __str__(self) -> str:
        return "\n".join(outline(self._only_rules or self._root))

    def _repr_svg_(self) -> str:
        return draw(self._rules_past(MOST_DRAWN) or self._root)

    def _key(self) -> tuple[object, ...]:
        return self._nested, *(
            (node.feature, node.op, node.value) if isinstance(node, Branch) else label_key(node)
            for node, _ in branches.walk(self._root)
        )


def read_root(data: Mapping[str, Any]) -> Branch | Label | Listed:
    listed = isinstance(data, Mapping) and data.keys() == {"rules", "otherwise"}
    return Listed.from_dict(data) if listed else branches.from_dict(data)
