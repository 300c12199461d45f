"""This module has the public `Tree`, and the functions by which samcal looks inside one.

A `Tree` holds one function in up to two forms: *nested*, as branches within branches, and as a list
of *rules*. Some lists are too large to nest. Such a tree is shown and stored as rules only.

The functions after the class are not methods, so that they stay out of the public interface.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from samcal.errors import UsageError
from samcal.space.trees import branches
from samcal.space.trees.branches import Branch, Listed, leaf_labels
from samcal.space.trees.drawing import MOST_DRAWN, draw, outline
from samcal.space.values import IS_MISSING, Label, is_missing, label_key


class Tree:
    """A tree gives a label to each point. Get one from a `Result`, or from `Tree.from_dict`."""

    def __init__(
        self,
        _root: Branch | Label | Listed,
        _columns: Sequence[str] | None = None,
        _listed: Listed | None = None,
    ) -> None:
        """Wrap nested branches, or rules that are too large to nest.

        `_columns` is the order of the features, and `_listed` is a nested tree's function as rules.
        """
        self._columns = _columns
        self._nested = not isinstance(_root, Listed)
        self._listed = _root if isinstance(_root, Listed) else _listed
        self._root = _root.chain() if isinstance(_root, Listed) else _root

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """Build a tree from what `to_dict` returned."""
        return cls(read_root(data))

    def to_dict(self) -> dict[str, Any]:
        """Return the tree as a dict that is ready for JSON.

        It is `{"label": L}`, or has the keys `feature`, `op`, `value`, `then` and `else`. Past
        10,000 leaves it is `{"rules": [{"when", "label"}, ...], "otherwise": L}`.
        """
        if rules := only_rules_of(self):
            return rules.to_dict()
        return branches.to_dict(self._root)

    def predict(self, point: Any, *, columns: Sequence[str] | None = None) -> Any:
        """Return the label of a point, or an array of labels for a data frame or 2-D array.

        An array's columns are the features in the order they were learned, or else `columns`.
        """
        if hasattr(point, "columns") or not hasattr(point, "keys"):
            from samcal.space.trees.tables import predict_rows

            column_order = self._columns if columns is None else columns
            return predict_rows(self._root, point, column_order)
        node = self._root
        while isinstance(node, Branch):
            name = node.feature if node.feature in point else node.feature.removesuffix(IS_MISSING)
            if name not in point:
                raise UsageError(f"the point has no value for {node.feature!r}")
            value = point[name] if name == node.feature else is_missing(point[name])
            node = node.then if node.holds(value) else node.otherwise
        return node

    @property
    def depth(self) -> int:
        """Return the number of tests on the longest path."""
        if listed := only_rules_of(self):
            return sum(len(conditions) for conditions, _ in listed.rules)
        return max(depth for _, depth in branches.walk(self._root))

    def __reduce__(self) -> tuple[Any, ...]:
        return Tree, (only_rules_of(self) or self._root, self._columns, self._listed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"

    def __str__(self) -> str:
        return "\n".join(outline(only_rules_of(self) or self._root))

    def _repr_svg_(self) -> str:
        return draw(rules_if_larger(self, MOST_DRAWN) or self._root)

    def _key(self) -> tuple[object, ...]:
        """Return what trees are compared by: their form, and their nodes in preorder."""
        return self._nested, *(
            (node.feature, node.op, node.value) if isinstance(node, Branch) else label_key(node)
            for node, _ in branches.walk(self._root)
        )


def root_of(tree: Tree) -> Branch | Label:
    """Return a tree's first node. If the tree is not nested, its branches share subtrees."""
    return tree._root


def rules_of(tree: Tree) -> Listed | None:
    """Return a tree's function as rules, or None if it was not learned or stored as rules."""
    return tree._listed


def is_nested(tree: Tree) -> bool:
    """Check whether a tree is small enough to be written out as branches within branches."""
    return tree._nested


def only_rules_of(tree: Tree) -> Listed | None:
    """Return a tree's rules if it is too large to nest, and else None."""
    return None if tree._nested else tree._listed


def rules_if_larger(tree: Tree, leaves: int) -> Listed | None:
    """Return a tree's rules if it has any and nesting takes more than `leaves`, and else None."""
    if tree._listed is None:
        return None
    if tree._nested and len(leaf_labels(tree._root)) <= leaves:
        return None
    return tree._listed


def read_root(data: Mapping[str, Any]) -> Branch | Label | Listed:
    """Read what `Tree.to_dict` returned, in either form, as the first argument for a `Tree`."""
    if isinstance(data, Mapping) and data.keys() == {"rules", "otherwise"}:
        return Listed.from_dict(data)
    return branches.from_dict(data)
