"""Questions about regions, trees and rule lists on the allowed points, answered by SAT."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from samcal.space.constraints.domain import Domain
from samcal.space.constraints.solver import PointSolver
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Cube, Row, Test
from samcal.space.rule_lists.theories import RuleList, Theory, label_at, labels_of
from samcal.space.trees.nodes import Node, Split


class RegionSolver:
    """Has a solver of its own, since what it defines would slow the domain's for good."""

    def __init__(self, domain: Domain, near: Row) -> None:
        self.domain, self.near = domain, near
        self._solver = PointSolver(domain.space, domain.formulas)
        self._true = self._solver.all_of(())

    def find(self, literals: Sequence[int]) -> Row | None:
        return self._solver.solve(literals, self.near)

    def core(self) -> set[int]:
        return self._solver.core()

    def all_of(self, literals: Sequence[int]) -> int:
        return -self._true if -self._true in literals else self._solver.all_of(literals)

    def any_of(self, literals: Sequence[int]) -> int:
        return -self.all_of([-literal for literal in literals])

    def takes(self, feature: int, positions: Positions) -> int:
        return self._cube(Region(self.domain.space).with_positions(feature, positions).cube())

    def inside(self, region: Region) -> int:
        return self._cube(region.cube())

    def gives(self, theory: Theory, label: int) -> int:
        if not isinstance(theory, RuleList):
            return self._tree_gives(theory, label)
        rest = self._is(theory.otherwise == label)
        for cube, own in reversed(theory.cases):
            rest = self._choice(self._cube(cube), self._is(own == label), rest)
        return rest

    def _tree_gives(self, node: Node, label: int) -> int:
        if not isinstance(node, Split):
            return self._is(node == label)
        then, otherwise = (
            self._tree_gives(node.then, label),
            self._tree_gives(node.otherwise, label),
        )
        return then if then == otherwise else self._choice(self._test(node.test), then, otherwise)

    def _choice(self, condition: int, then: int, otherwise: int) -> int:
        return self.any_of([self.all_of([condition, then]), self.all_of([-condition, otherwise])])

    def _is(self, truth: bool) -> int:
        return self._true if truth else -self._true

    def _test(self, test: Test) -> int:
        return self._solver.literal(test)

    def _cube(self, cube: Cube) -> int:
        return self.all_of([self._test(test) * (1 if holds else -1) for test, holds in cube])


def differences(a: Theory, b: Theory, domain: Domain) -> Iterator[tuple[int, int]]:
    """Each pair of different labels that two theories give to one allowed point."""
    if a == b:
        return
    solver = RegionSolver(domain, (0,) * len(domain.space))
    ours, theirs = ({own: solver.gives(side, own) for own in labels_of(side)} for side in (a, b))
    others = [-solver.all_of([ours[label], theirs[label]]) for label in ours.keys() & theirs]
    while (row := solver.find(others)) is not None:
        before, after = label_at(a, row), label_at(b, row)
        yield before, after
        others.append(-solver.all_of([ours[before], theirs[after]]))
