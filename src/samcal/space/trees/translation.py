"""Between the public tree and the theories that searches hold."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Sequence
from typing import cast

from samcal.errors import UsageError
from samcal.space.features.reals import Real
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Cube, Ordered, Space, Test
from samcal.space.rule_lists.listed import Condition, Listed
from samcal.space.rule_lists.theories import RuleList, Theory, as_tree
from samcal.space.trees.branches import Branch, Operand
from samcal.space.trees.nodes import Node, Split
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, label_key


def tree_of(
    theory: Theory, space: Space, labels: Sequence[Label], nested: Node | None = None
) -> Tree:
    """A search's theory in the user's terms. `nested` is the same function as a tree."""

    @functools.cache
    def named(test: Test) -> tuple[str, str, Operand]:
        feature, at = space.features[test.feature], test.position
        if isinstance(feature.values, Ordered):
            return feature.name, "in", feature.values[: at + 1]
        if isinstance(feature.values, Real):
            op, value = feature.values.cut(at)
            return feature.name, "<=", value if op == "<=" else math.nextafter(value, -math.inf)
        return feature.name, "<=" if test.ordered else "==", feature.values[at]

    def convert(node: Node) -> Branch | Label:
        if not isinstance(node, Split):
            return labels[node]
        return Branch(*named(node.test), convert(node.then), convert(node.otherwise))

    def condition(test: Test, holds: bool) -> Condition:
        if not holds and not test.ordered and space.sizes[test.feature] == 2:
            test, holds = test._replace(position=1 - test.position), True
        return Condition(*named(test), holds)

    nested = as_tree(theory, space) if nested is None else nested
    listed = None
    if isinstance(theory, RuleList):
        rules = ((tuple(condition(*o) for o in cube), labels[own]) for cube, own in theory.cases)
        listed = Listed(tuple(rules), labels[theory.otherwise])
    return Tree(listed if nested is None else convert(nested), space.names, listed)


class Numbering:
    """Labels, numbered in order of appearance."""

    def __init__(self, labels: Sequence[Label] = ()) -> None:
        self.labels = list(labels)
        self._numbers = {label_key(label): number for number, label in enumerate(labels)}

    def __call__(self, label: Label) -> int:
        number = self._numbers.setdefault(label_key(label), len(self.labels))
        if number == len(self.labels):
            self.labels.append(label)
        return number


def node_of(tree: Tree, space: Space, number: Numbering) -> Node | None:
    """The inverse of `tree_of`, as a tree; None if it is too large for that."""
    if tree._only_rules:
        return as_tree(theory_of(tree, space, number), space)

    def convert(node: Branch | Label) -> Node:
        if not isinstance(node, Branch):
            return number(node)
        then, otherwise = convert(node.then), convert(node.otherwise)
        for cube in reversed(_cubes(Condition(node.feature, node.op, node.value, True), space)):
            side = then
            for test, holds in reversed(cube):
                side = Split(test, *((side, otherwise) if holds else (otherwise, side)))
            otherwise = side
        return otherwise

    return convert(tree._root)


def theory_of(tree: Tree, space: Space, number: Numbering) -> Theory:
    """The inverse of `tree_of`, as rules where those are known."""
    if tree._listed is None:
        node = node_of(tree, space, number)
        assert node is not None
        return node
    cases = [
        (tuple(itertools.chain(*cubes)), number(label))
        for when, label in tree._listed.rules
        for cubes in itertools.product(*(_cubes(condition, space) for condition in when))
    ]
    return RuleList(tuple(cases), number(tree._listed.otherwise))


def _cubes(condition: Condition, space: Space) -> list[Cube]:
    """Where a condition holds: in one cube, unless it is constant or the order is another."""
    name, op, value, holds = condition
    index = space.index(name)
    feature = space.features[index]
    values, whole = feature.values, Region(space)
    if isinstance(values, tuple) == (op == "<="):
        raise UsageError(f"the tree tests {name!r} with {op}, which misfits its kind")
    spans: list[Positions]
    if op == "<=":
        cut = bisect.bisect_right(cast(Sequence[float], values), cast(float, value))
        spans = [range(cut) if holds else range(cut, feature.size)]
    else:
        named = set(value) if isinstance(value, tuple) else {value}
        spans = [tuple(at for at, own in enumerate(values) if (own in named) == holds)]
        if feature.ordered:
            runs = itertools.groupby(enumerate(spans[0]), lambda pair: pair[1] - pair[0])
            spans = [tuple(at for _, at in run) for _, run in runs]
    return [whole.with_positions(index, span).cube() for span in spans if span]
