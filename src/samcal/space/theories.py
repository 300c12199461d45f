"""This module has the two forms in which a function is written down: trees and rule lists.

- A *node* is a `Split` or a leaf, and a leaf is just its label. A *tree* is its root node. A leaf's
  *path* is the cube of conditions that lead to it.
- A *rule* is a cube (conditions that must all hold) and a label. A *rule list* gives a row the
  label of the first rule that holds.
- A *theory* is a guess at the whole black box, in either form.

Both forms are needed. Separate causes add up in a list but multiply in a tree, while a function in
which some features select which others matter is small only as a tree.

Searches and engines hold *numbered* theories, whose tests are `Test`s of a row, and whose labels
are numbers. That is what `Node`, `RuleList` and `Theory` mean by themselves. For users, `named.py`
puts other tests and labels into the same types.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar, cast

from samcal.space.features import Condition, Cube, Row, Space, Test
from samcal.space.regions import Region
from samcal.space.values import Label

MAX_DEPTH = 200  # keeps every recursive walk, and JSON, within Python's stack


class _Question(Protocol):
    def holds(self, point: Any, /) -> bool:
        """Check whether the answer is yes for a row, or for a point."""


if TYPE_CHECKING:  # Before Python 3.13, only a type checker knows of these defaults.
    import typing_extensions

    T = typing_extensions.TypeVar("T", bound=_Question, default=Test)
    L = typing_extensions.TypeVar("L", bound=Label, default=int)
else:
    T, L = TypeVar("T"), TypeVar("L")


class Split(NamedTuple, Generic[T, L]):
    """A split sends a row to `then` if `test` holds for it, and else to `otherwise`."""

    test: T
    then: Node[T, L]
    otherwise: Node[T, L]


Node: TypeAlias = Split[T, L] | L


def predict(node: Node[T, L], row: Any) -> L:
    """Return the label that a tree gives to a row, or a named tree to a point."""
    while isinstance(node, Split):
        node = node.then if node.test.holds(row) else node.otherwise
    return node


def leaves(node: Node, path: Cube = ()) -> Iterator[tuple[Cube, int]]:
    """Yield each leaf's path and label, with the `then` side of each split first."""
    if isinstance(node, Split):
        yield from leaves(node.then, (*path, (node.test, True)))
        yield from leaves(node.otherwise, (*path, (node.test, False)))
    else:
        yield path, node


def split_on(cube: Sequence[tuple[T, bool]], inside: Node[T, L], outside: Node[T, L]) -> Node[T, L]:
    """Return a tree that leads to `inside` where a cube holds, and elsewhere to `outside`."""
    node = inside
    for test, holds in reversed(cube):
        node = Split(test, node, outside) if holds else Split(test, outside, node)
    return node


def from_leaves(paths: Sequence[tuple[Cube, int]]) -> Node:
    """Rebuild a tree from all that `leaves` yielded, in the same order."""
    remaining = list(reversed(paths))

    def build(depth: int) -> Node:
        path, _ = remaining[-1]
        if len(path) == depth:
            return remaining.pop()[1]
        test, _ = path[depth]
        return Split(test, build(depth + 1), build(depth + 1))

    return build(0)


def pruned(node: Node, rows: Sequence[Row]) -> Node:
    """Return the tree without the splits that do not divide `rows`, or whose sides are equal."""
    if not rows:
        return 0  # No row gets here, so any label will do.
    if not isinstance(node, Split):
        return node
    then_rows = [row for row in rows if node.test.holds(row)]
    otherwise_rows = [row for row in rows if not node.test.holds(row)]
    then = pruned(node.then, then_rows)
    otherwise = pruned(node.otherwise, otherwise_rows)
    if then_rows and otherwise_rows and then != otherwise:
        return Split(node.test, then, otherwise)
    return then if then_rows else otherwise


def leaf_count(node: Node[T, L]) -> int:
    """Return the number of leaves in a tree."""
    if isinstance(node, Split):
        return leaf_count(node.then) + leaf_count(node.otherwise)
    return 1


def height(node: Node[T, L]) -> int:
    """Return the number of tests on the longest path of a tree."""
    if isinstance(node, Split):
        return 1 + max(height(node.then), height(node.otherwise))
    return 0


# Rule lists, and what both forms share.


MOST_NESTED_LEAVES = 10_000  # A list that makes a larger tree is shown and stored as a list.

_Rules: TypeAlias = tuple[tuple[Cube, int], ...]


class RuleList(NamedTuple, Generic[T, L]):
    """The first rule whose cube holds gives its label. If none holds, it is `otherwise`."""

    cases: tuple[tuple[tuple[tuple[T, bool], ...], L], ...]
    otherwise: L


Theory: TypeAlias = Node[T, L] | RuleList[T, L]


def label_at(theory: Theory[T, L], row: Any) -> L:
    """Return the label that a theory gives to a row, or a named theory to a point."""
    if not isinstance(theory, RuleList):
        return predict(theory, row)
    for cube, label in theory.cases:
        if all(test.holds(row) == holds for test, holds in cube):
            return cast(L, label)
    return cast(L, theory.otherwise)


def tests_in_order(theory: Theory[T, L]) -> list[T]:
    """Return the tests of a theory as it is written down, with repeats."""
    if isinstance(theory, RuleList):
        return [test for cube, _ in theory.cases for test, _ in cube]
    if isinstance(theory, Split):
        return [theory.test, *tests_in_order(theory.then), *tests_in_order(theory.otherwise)]
    return []


def labels_in_order(theory: Theory[T, L]) -> list[L]:
    """Return the labels of a theory as it is written down, with repeats."""
    if isinstance(theory, RuleList):
        return [*(label for _, label in theory.cases), theory.otherwise]
    if isinstance(theory, Split):
        return labels_in_order(theory.then) + labels_in_order(theory.otherwise)
    return [theory]


def tests_of(theory: Theory) -> set[Test]:
    """Return every test that a theory makes."""
    return set(tests_in_order(theory))


def labels_of(theory: Theory) -> list[int]:
    """Return the numbers of the labels that a theory mentions, in ascending order."""
    return sorted(set(labels_in_order(theory)))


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


class _TooLarge(Exception):
    """The tree being built has passed a limit on its size."""


class _Subtree(NamedTuple):
    """A subtree carries its size, since measuring it would visit shared nodes many times."""

    root: Node
    leaves: int
    height: int


def as_tree(theory: Theory, space: Space, most: int = MOST_NESTED_LEAVES) -> Node | None:
    """Return a theory as a tree, or None if that takes more than `most` leaves or is too deep."""
    if not isinstance(theory, RuleList):
        return theory
    built: dict[tuple[_Rules, frozenset[object]], _Subtree] = {}

    def build(rules: _Rules, region: Region, depth: int) -> _Subtree:
        """Return a subtree that agrees with `rules` in `region`, to be put below `depth` tests."""
        rules = _without_needless_rules(rules, theory.otherwise)
        first_cube, first_label = rules[0] if rules else ((), theory.otherwise)
        if not first_cube:
            return _Subtree(first_label, 1, 0)
        # Paths that leave the same rules, with the same limits on their features, share a subtree.
        tested = {test.feature for cube, _ in rules for test, _ in cube}
        limits = frozenset[object](
            (feature, kept) for feature, kept in region.limits.items() if feature in tested
        )
        subtree = built.get((rules, limits))
        if subtree is None:
            # Splits whose sides turn out equal leave no leaves, so the work has its own limit.
            if depth >= MAX_DEPTH or len(built) > 2 * most:
                raise _TooLarge
            subtree = built[rules, limits] = split(rules, region, depth)
        if subtree.leaves > most or depth + subtree.height > MAX_DEPTH:
            raise _TooLarge
        return subtree

    def split(rules: _Rules, region: Region, depth: int) -> _Subtree:
        """Build both sides of the best test, and leave the test out if they do not differ."""
        test = _best_test(rules)
        parts = filter(None, (region.where(test, True), region.where(test, False)))
        sides = [build(_simplified(rules, part, test.feature), part, depth + 1) for part in parts]
        then, otherwise = sides[0], sides[-1]
        if then == otherwise:
            return then
        return _Subtree(
            Split(test, then.root, otherwise.root),
            leaves=then.leaves + otherwise.leaves,
            height=1 + max(then.height, otherwise.height),
        )

    try:
        return build(theory.cases, Region(space), depth=0).root
    except _TooLarge:
        return None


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
    _, leading = next(itertools.groupby(rules, key=lambda rule: rule[1]))
    weights: defaultdict[Test, float] = defaultdict(float)
    for cube, _ in leading:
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
