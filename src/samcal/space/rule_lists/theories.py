"""This module treats rule lists and trees alike, with labels as numbers and values as positions.

A *rule* is a cube (conditions that must all hold) and the number of a label. A *rule list* gives a
row the label of the first rule that holds. A *theory* is a search's guess at the whole black box,
written either as a rule list or as a tree.

Both forms are needed. Separate causes add up in a list but multiply in a tree, while a function in
which some features select which others matter is small only as a tree.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple, TypeAlias

from samcal.space.features.regions import Region
from samcal.space.features.space import Condition, Cube, Row, Space, Test
from samcal.space.trees.branches import MAX_DEPTH
from samcal.space.trees.nodes import Node, Split, leaf_count, predict, tests_in

MOST_NESTED_LEAVES = 10_000  # A list that makes a larger tree is shown and stored as a list.

_Rules: TypeAlias = tuple[tuple[Cube, int], ...]


class RuleList(NamedTuple):
    """The first rule whose cube holds gives its label. If none holds, it is `otherwise`."""

    cases: _Rules
    otherwise: int


Theory: TypeAlias = Node | RuleList


def label_at(theory: Theory, row: Row) -> int:
    """Return the number of the label that a theory gives to a row."""
    if not isinstance(theory, RuleList):
        return predict(theory, row)
    for cube, label in theory.cases:
        if all(test.holds(row) == holds for test, holds in cube):
            return label
    return theory.otherwise


def tests_of(theory: Theory) -> set[Test]:
    """Return every test that a theory makes."""
    if not isinstance(theory, RuleList):
        return tests_in(theory)
    return {test for cube, _ in theory.cases for test, _ in cube}


def labels_of(theory: Theory) -> list[int]:
    """Return the numbers of the labels that a theory mentions, in ascending order."""
    if isinstance(theory, RuleList):
        return sorted({theory.otherwise, *(label for _, label in theory.cases)})
    labels = set()
    pending = [theory]
    while pending:
        node = pending.pop()
        if isinstance(node, Split):
            pending += [node.then, node.otherwise]
        else:
            labels.add(node)
    return sorted(labels)


def size_of(theory: Theory) -> int:
    """Return how many tests it takes to write a theory down, to compare a list with a tree."""
    if not isinstance(theory, RuleList):
        return leaf_count(theory) - 1
    # In a rule a feature counts once, or twice if it has both an upper and a lower bound.
    # On an ordered feature, `holds` tells which of the two a test is.
    return sum(
        len({(test.feature, test.ordered and holds) for test, holds in cube})
        for cube, _ in theory.cases
    )


def deciding(theory: Theory, row: Row) -> Cube:
    """Return a cube that holds at `row`, and in all of which the theory gives the same label."""
    conditions: list[Condition] = []
    if not isinstance(theory, RuleList):
        node = theory
        while isinstance(node, Split):
            holds = node.test.holds(row)
            conditions.append((node.test, holds))
            node = node.then if holds else node.otherwise
        return tuple(conditions)
    row_label = label_at(theory, row)
    for cube, label in theory.cases:
        failed = next(((test, not holds) for test, holds in cube if test.holds(row) != holds), None)
        if failed is None:
            return (*cube, *conditions)
        if label != row_label:  # An earlier rule with another label must be kept from holding.
            conditions.append(failed)
    return tuple(conditions)


def as_tree(theory: Theory, space: Space, most: int = MOST_NESTED_LEAVES) -> Node | None:
    """Return a theory as a tree, or None if that takes more than `most` leaves or is too deep."""
    if not isinstance(theory, RuleList):
        return theory
    builder = _TreeBuilder(theory.otherwise, most)
    try:
        return builder.build(theory.cases, Region(space), depth=0).root
    except _TooLarge:
        return None


class _TooLarge(Exception):
    """The tree being built has passed a limit on its size."""


class _Subtree(NamedTuple):
    """A subtree carries its size, since measuring it would visit shared nodes many times."""

    root: Node
    leaves: int
    height: int


class _TreeBuilder:
    """This turns rules into a tree, by choosing a test and simplifying the rules on each side."""

    def __init__(self, otherwise: int, most_leaves: int) -> None:
        self._otherwise = otherwise
        self._most_leaves = most_leaves
        self._built: dict[tuple[_Rules, frozenset[object]], _Subtree] = {}

    def build(self, rules: _Rules, region: Region, depth: int) -> _Subtree:
        """Return a subtree that agrees with `rules` in `region`, to be put below `depth` tests."""
        rules = _without_needless_rules(rules, self._otherwise)
        if not rules:
            return _Subtree(self._otherwise, 1, 0)
        first_cube, first_label = rules[0]
        if not first_cube:
            return _Subtree(first_label, 1, 0)
        # Paths that leave the same rules, with the same limits on their features, share a subtree.
        tested = {test.feature for cube, _ in rules for test, _ in cube}
        limits = frozenset[object](
            (feature, kept) for feature, kept in region.limits.items() if feature in tested
        )
        subtree = self._built.get((rules, limits))
        if subtree is None:
            # Splits whose sides turn out equal leave no leaves, so the work has its own limit.
            if depth >= MAX_DEPTH or len(self._built) > 2 * self._most_leaves:
                raise _TooLarge
            subtree = self._built[rules, limits] = self._split(rules, region, depth)
        if subtree.leaves > self._most_leaves or depth + subtree.height > MAX_DEPTH:
            raise _TooLarge
        return subtree

    def _split(self, rules: _Rules, region: Region, depth: int) -> _Subtree:
        """Build both sides of the best test, and leave the test out if they do not differ."""
        test = _best_test(rules)
        sides = []
        for holds in (True, False):
            if part := region.where(test, holds):
                sides.append(self.build(_simplified(rules, part, test.feature), part, depth + 1))
        then, otherwise = sides[0], sides[-1]
        if then == otherwise:
            return then
        return _Subtree(
            Split(test, then.root, otherwise.root),
            leaves=then.leaves + otherwise.leaves,
            height=1 + max(then.height, otherwise.height),
        )


def _without_needless_rules(rules: _Rules, otherwise: int) -> _Rules:
    """Drop the rules at the end of a list that can no longer change any label."""
    # A rule without conditions always holds, so it takes the place of `otherwise`.
    end = next((index for index, (cube, _) in enumerate(rules) if not cube), len(rules))
    catch_all = rules[end : end + 1]
    final_label = catch_all[0][1] if catch_all else otherwise
    while end and rules[end - 1][1] == final_label:
        end -= 1
    return rules[:end] + catch_all


def _best_test(rules: _Rules) -> Test:
    """Return the test that most short rules make, among the leading rules of the first label."""
    _, first_label = rules[0]
    weights: defaultdict[Test, float] = defaultdict(float)
    for cube, label in rules:
        if label != first_label:
            break
        for test, _ in cube:
            weights[test] += 0.5 ** len(cube)  # This is about the share of rows in the cube.
    return max(weights, key=weights.__getitem__)


def _simplified(rules: _Rules, region: Region, feature: int) -> _Rules:
    """Return the rules for a region that has just been narrowed on `feature`.

    A rule that cannot hold there is dropped, and so is a condition that always holds there.
    """
    kept = []
    for cube, label in rules:
        on_feature = [(test, holds) for test, holds in cube if test.feature == feature]
        if on_feature and region.within(on_feature) is None:
            continue
        settled = {
            (test, holds) for test, holds in on_feature if region.where(test, not holds) is None
        }
        if settled:
            cube = tuple(condition for condition in cube if condition not in settled)
        kept.append((cube, label))
    return tuple(kept)
