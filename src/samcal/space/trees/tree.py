"""This module has the public `Tree`, which wraps a theory in the user's names.

A `Tree` is shown and stored as its *root*: splits within splits or, if those would be too many, a
rule list. One that was learned as rules keeps those as well.

The functions after the class are not methods, so that they stay out of the public interface.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from samcal.space.features.space import Space
from samcal.space.rule_lists.theories import (
    RuleList,
    Theory,
    as_tree,
    label_at,
    labels_in_order,
    tests_in_order,
)
from samcal.space.trees.drawing import MOST_DRAWN, draw, outline
from samcal.space.trees.named import NamedTheory, from_json, named, numbered, to_json
from samcal.space.trees.nodes import Node, height, leaf_count
from samcal.space.values import Label, Numbering, label_key


@dataclass(eq=False, repr=False)
class Tree:
    """A tree gives a label to each point. Get one from a `Result`, or from `Tree.from_dict`."""

    _root: NamedTheory
    _columns: Sequence[str] | None = None  # the features, in order
    _rules: NamedTheory | None = None  # the same function as a rule list, if the root is a tree

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """Build a tree from what `to_dict` returned."""
        return cls(from_json(data))

    def to_dict(self) -> dict[str, Any]:
        """Return the tree as a dict that is ready for JSON.

        It is `{"label": L}`, or has the keys `feature`, `op`, `value`, `then` and `else`. Past
        10,000 leaves it is `{"rules": [{"when", "label"}, ...], "otherwise": L}`.
        """
        return to_json(self._root)

    def predict(self, point: Any, *, columns: Sequence[str] | None = None) -> Any:
        """Return the label of a point, or an array of labels for a data frame or 2-D array.

        An array's columns are the features in the order they were learned, or else `columns`.
        """
        if hasattr(point, "keys") and not hasattr(point, "columns"):
            return label_at(self._root, point)
        from samcal.space.trees.tables import predict_rows  # late, as it loads NumPy

        return predict_rows(self._root, point, self._columns if columns is None else columns)

    @property
    def depth(self) -> int:
        """Return the number of tests on the longest path."""
        if isinstance(self._root, RuleList):
            return len(tests_in_order(self._root))
        return height(self._root)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"

    def __str__(self) -> str:
        return "\n".join(outline(self._root))

    def _repr_svg_(self) -> str:
        return draw(rules_if_larger(self, MOST_DRAWN) or self._root)

    def _key(self) -> tuple[object, ...]:
        """Return what trees are compared by. The root alone would take the label True for 1."""
        return self._root, *map(label_key, labels_in_order(self._root))


def tree_of(
    theory: Theory, space: Space, labels: Sequence[Label], nested: Node | None = None
) -> Tree:
    """Return a numbered theory as a `Tree`, in which label number n becomes `labels[n]`.

    `nested` is the same function as a numbered tree, if the caller already has that.
    """
    if nested is None:
        nested = as_tree(theory, space)
    if nested is None:
        return Tree(named(theory, space, labels), space.names)
    rules = named(theory, space, labels) if isinstance(theory, RuleList) else None
    return Tree(named(nested, space, labels), space.names, rules)


def theory_of(tree: Tree, space: Space, numbering: Numbering) -> Theory:
    """Return a `Tree` as a numbered theory, which is a rule list if it has rules."""
    return numbered(tree._rules or tree._root, space, numbering)


def root_of(tree: Tree) -> NamedTheory:
    return tree._root


def rules_beside(tree: Tree) -> NamedTheory | None:
    """Return the rule list that a tree has beside its root, unless that list has no rule."""
    return tree._rules if isinstance(tree._rules, RuleList) and tree._rules.cases else None


def rules_if_larger(tree: Tree, leaves: int) -> NamedTheory | None:
    """Return a tree's rules if it has any and nesting takes more than `leaves`, and else None."""
    if isinstance(tree._root, RuleList):
        return tree._root
    return tree._rules if tree._rules and leaf_count(tree._root) > leaves else None
