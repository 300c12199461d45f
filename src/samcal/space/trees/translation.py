"""This module converts between the public `Tree` and the theories that searches hold.

A *theory* is a tree or a rule list in numbered form: features, values and labels are all indices. A
`Tree` has the user's names, values and labels in their place.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

from samcal.errors import UsageError
from samcal.space.features.reals import Real
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Cube, Ordered, Space, Test, count_while
from samcal.space.rule_lists.theories import RuleList, Theory, as_tree
from samcal.space.trees.branches import Branch, Condition, Listed
from samcal.space.trees.nodes import Node, Split
from samcal.space.trees.tree import Tree, is_nested, root_of, rules_of
from samcal.space.values import IS_MISSING, Label, is_missing, label_key


def tree_of(
    theory: Theory, space: Space, labels: Sequence[Label], nested: Node | None = None
) -> Tree:
    """Return a theory as a `Tree`, in which label number n becomes `labels[n]`.

    `nested` is the same function as a numbered tree, if the caller already has that.
    """
    named = functools.cache(functools.partial(_named_test, space))

    def convert(node: Node) -> Branch | Label:
        if not isinstance(node, Split):
            return labels[node]
        name, op, value, holds = named(node.test)
        then, otherwise = (node.then, node.otherwise) if holds else (node.otherwise, node.then)
        return Branch(name, op, value, convert(then), convert(otherwise))

    if nested is None:
        nested = as_tree(theory, space)
    listed = listed_of(theory, space, labels) if isinstance(theory, RuleList) else None
    root = listed if nested is None else convert(nested)
    return Tree(root, space.names, listed)


def listed_of(rule_list: RuleList, space: Space, labels: Sequence[Label]) -> Listed:
    """Return a numbered rule list in the user's names, values and labels."""

    @functools.cache
    def condition(test: Test, holds: bool) -> Condition:
        if not holds and not test.ordered and space.sizes[test.feature] == 2:
            # "Not this value" is plainer as "the other value".
            return _named_test(space, test._replace(position=1 - test.position))
        named = _named_test(space, test)
        if named.holds:
            return named._replace(holds=holds)
        return named._replace(value=not holds, holds=True)  # of a gap

    rules = []
    for cube, label in rule_list.cases:
        conditions = tuple(condition(test, holds) for test, holds in cube)
        rules.append((conditions, labels[label]))
    return Listed(tuple(rules), labels[rule_list.otherwise])


def _named_test(space: Space, test: Test) -> Condition:
    """Return the condition, in the user's names and values, under which a test holds."""
    feature = space.features[test.feature]
    name, values = feature.name, feature.present
    if test == space.gap_tests.get(name + IS_MISSING):
        return Condition(name + IS_MISSING, "==", True, holds=False)
    if isinstance(values, Ordered):
        return Condition(name, "in", values[: test.position + 1], True)
    if isinstance(values, Real):
        op, value = values.cut(test.position)
        if op == "<":  # A branch has only `<=`, so it takes the float just before.
            value = math.nextafter(value, -math.inf)
        return Condition(name, "<=", value, True)
    if values[test.position] is None and any(is_missing(one.target) for one in feature.stand_ins):
        return Condition(name, "in", (None,), True)  # `== None` would hold for NaN too.
    return Condition(name, "<=" if test.ordered else "==", values[test.position], True)


class Numbering:
    """Call this with a label to get its number. Labels are numbered as they first appear."""

    def __init__(self, labels: Sequence[Label] = ()) -> None:
        self.labels = list(labels)
        self._numbers = {label_key(label): number for number, label in enumerate(labels)}

    def __call__(self, label: Label) -> int:
        number = self._numbers.setdefault(label_key(label), len(self.labels))
        if number == len(self.labels):
            self.labels.append(label)
        return number


def node_of(tree: Tree, space: Space, number: Numbering) -> Node | None:
    """Return a `Tree` as a numbered tree, or None if it is too large to nest."""
    if not is_nested(tree):
        return as_tree(theory_of(tree, space, number), space)

    def convert(node: Branch | Label) -> Node:
        if not isinstance(node, Branch):
            return number(node)
        then = convert(node.then)
        otherwise = convert(node.otherwise)
        condition = Condition(node.feature, node.op, node.value, True)
        for cube in reversed(_cubes(condition, space)):
            otherwise = _split_on_cube(cube, then, otherwise)
        return otherwise

    return convert(root_of(tree))


def _split_on_cube(cube: Cube, inside: Node, outside: Node) -> Node:
    """Return a tree that leads to `inside` where a cube holds, and elsewhere to `outside`."""
    node = inside
    for test, holds in reversed(cube):
        node = Split(test, node, outside) if holds else Split(test, outside, node)
    return node


def theory_of(tree: Tree, space: Space, number: Numbering) -> Theory:
    """Return a `Tree` as a theory: a rule list if it has rules, and else a numbered tree."""
    listed = rules_of(tree)
    if listed is None:
        node = node_of(tree, space, number)
        assert node is not None
        return node
    cases = []
    for conditions, label in listed.rules:
        # A condition may take several cubes, and each choice among them becomes a rule.
        alternatives = [_cubes(condition, space) for condition in conditions]
        for cubes in itertools.product(*alternatives):
            cases.append((tuple(itertools.chain(*cubes)), number(label)))
    return RuleList(tuple(cases), number(listed.otherwise))


def _cubes(condition: Condition, space: Space) -> list[Cube]:
    """Return cubes that together hold exactly where a named condition does.

    There is usually one. There is none if the condition never holds, and there can be several if
    `space` orders the feature's values differently from the space in which the tree was learned.
    """
    name, op, value, holds = condition
    if is_present := space.gap_tests.get(name):
        return [((is_present, bool(value) != holds),)]
    index = space.index(name)
    feature = space.features[index]
    values_are_listed = isinstance(feature.present, tuple)
    if values_are_listed == (op == "<="):
        raise UsageError(f"the tree tests {name!r} with {op}, which misfits its kind")
    groups: list[Positions]
    if op == "<=":
        cut = count_while(feature.present, lambda each: each <= value)
        groups = [range(cut) if holds else range(cut, feature.size)]
    else:
        named = set(value) if isinstance(value, tuple) else {value}
        positions = tuple(
            position for position, member in enumerate(feature.values) if (member in named) == holds
        )
        groups = _consecutive_groups(positions) if feature.ordered else [positions]
    return [Region(space).with_positions(index, group).cube() for group in groups if group]


def _consecutive_groups(positions: Sequence[int]) -> list[Positions]:
    """Split ascending positions wherever there is a gap."""
    groups: list[list[int]] = []
    for position in positions:
        if groups and groups[-1][-1] == position - 1:
            groups[-1].append(position)
        else:
            groups.append([position])
    return [tuple(group) for group in groups]
