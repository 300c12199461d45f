"""Rule lists as the searches hold them, and what is asked alike of a list and of a tree.

Separate causes add up in a list and multiply in a tree; a multiplexer does the opposite.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple, TypeAlias

from samcal.space.features.regions import Region
from samcal.space.features.space import Condition, Cube, Row, Space, Test
from samcal.space.trees.branches import MAX_DEPTH
from samcal.space.trees.nodes import Node, Split, leaf_count, predict, tests_in

MOST_NESTED_LEAVES = 10_000

_Cases: TypeAlias = tuple[tuple[Cube, int], ...]


class RuleList(NamedTuple):
    """The first cube that holds gives its label."""

    cases: _Cases
    otherwise: int


Theory: TypeAlias = Node | RuleList


def label_at(theory: Theory, row: Row) -> int:
    if not isinstance(theory, RuleList):
        return predict(theory, row)
    holding = (label for cube, label in theory.cases if all(t.holds(row) == h for t, h in cube))
    return next(holding, theory.otherwise)


def tests_of(theory: Theory) -> set[Test]:
    if not isinstance(theory, RuleList):
        return tests_in(theory)
    return {test for cube, _ in theory.cases for test, _ in cube}


def labels_of(theory: Theory) -> list[int]:
    if isinstance(theory, RuleList):
        return sorted({theory.otherwise, *(label for _, label in theory.cases)})
    found, ahead = set(), [theory]
    while ahead:
        node = ahead.pop()
        if isinstance(node, Split):
            ahead += [node.then, node.otherwise]
        else:
            found.add(node)
    return sorted(found)


def size_of(theory: Theory) -> int:
    """The tests that it takes to write down: what a list and a tree are compared by."""
    if not isinstance(theory, RuleList):
        return leaf_count(theory) - 1
    return sum(len({(t.feature, t.ordered and h) for t, h in cube}) for cube, _ in theory.cases)


def deciding(theory: Theory, row: Row) -> Cube:
    """Outcomes at `row` that are enough to settle its label."""
    if not isinstance(theory, RuleList):
        path = []
        while isinstance(theory, Split):
            path.append((theory.test, theory.test.holds(row)))
            theory = theory.then if path[-1][1] else theory.otherwise
        return tuple(path)
    own, blocking = label_at(theory, row), list[Condition]()
    for cube, label in theory.cases:
        missed = next(((t, not h) for t, h in cube if t.holds(row) != h), None)
        if missed is None:
            return (*cube, *blocking)
        blocking += [missed] if label != own else []
    return tuple(blocking)


class _TooLarge(Exception):
    pass


def as_tree(theory: Theory, space: Space, most: int = MOST_NESTED_LEAVES) -> Node | None:
    """The same function as a tree; None if that takes more than `most` leaves, or is too deep."""
    if not isinstance(theory, RuleList):
        return theory
    done: dict[tuple[_Cases, frozenset[object]], tuple[Node, int, int]] = {}

    def build(cases: _Cases, region: Region, depth: int) -> tuple[Node, int, int]:
        """A subtree, its leaves and its height. Equal lists share one, so it is built once."""
        cases = _live(cases, theory.otherwise)
        if not cases or not cases[0][0]:
            return cases[0][1] if cases else theory.otherwise, 1, 0
        read = {test.feature for cube, _ in cases for test, _ in cube}
        key = cases, frozenset[object](item for item in region.limits.items() if item[0] in read)
        if key not in done:
            if depth >= MAX_DEPTH or len(done) > 2 * most:
                raise _TooLarge
            test = _weightiest(cases)
            parts = (region.where(test, holds) for holds in (True, False))
            sides = [build(_within(cases, p, test.feature), p, depth + 1) for p in parts if p]
            then, otherwise = sides[0], sides[-1]
            size = then[1] + otherwise[1], 1 + max(then[2], otherwise[2])
            done[key] = then if then == otherwise else (Split(test, then[0], otherwise[0]), *size)
        if done[key][1] > most or depth + done[key][2] > MAX_DEPTH:
            raise _TooLarge
        return done[key]

    try:
        return build(theory.cases, Region(space), 0)[0]
    except _TooLarge:
        return None


def _live(cases: _Cases, otherwise: int) -> _Cases:
    """Without the cases that can no longer change the label."""
    last = next((at for at, (cube, _) in enumerate(cases) if not cube), len(cases))
    sure = cases[last : last + 1]
    label = sure[0][1] if sure else otherwise
    while last and cases[last - 1][1] == label:
        last -= 1
    return cases[:last] + sure


def _weightiest(cases: _Cases) -> Test:
    """The test on which the shortest rules depend most, among those of the first label."""
    weights: defaultdict[Test, float] = defaultdict(float)
    for cube, label in cases:
        if label != cases[0][1]:
            break
        for test, _ in cube:
            weights[test] += 0.5 ** len(cube)
    return max(weights, key=weights.__getitem__)


def _within(cases: _Cases, region: Region, feature: int) -> _Cases:
    """The cases in a region that has just been narrowed on `feature`."""
    kept = []
    for cube, label in cases:
        own = [(test, holds) for test, holds in cube if test.feature == feature]
        if own and region.within(own) is None:
            continue
        settled = {(test, holds) for test, holds in own if region.where(test, not holds) is None}
        kept.append((tuple(o for o in cube if o not in settled) if settled else cube, label))
    return tuple(kept)
