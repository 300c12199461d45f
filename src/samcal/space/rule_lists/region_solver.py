"""This module answers questions about regions, trees and rule lists with a SAT solver.

A *literal* is an integer that stands for a statement about a row, and its negative stands for the
opposite. A question is asked in two steps: get literals for some statements, then `find` a row that
the constraints allow and that makes them all true. For example, `find([inside(region),
-gives(theory, 0)])` looks in a region for a row whose label is not 0.

A *region* limits each feature to some of its values, and a *theory* is a tree or a rule list.
"""

from __future__ import annotations

from collections.abc import Sequence

from samcal.space.constraints.domain import Domain
from samcal.space.constraints.solver import PointSolver
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Cube, Row
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import Split


class RegionSolver:
    """This solver finds allowed rows, and prefers the values of the row `near`.

    It does not share the domain's solver, since every literal defined would slow that one for good.
    """

    def __init__(self, domain: Domain, near: Row) -> None:
        self.domain = domain
        self.near = near
        self._solver = PointSolver(domain.space, domain.formulas)
        self._true = self._solver.all_of(())

    def find(self, literals: Sequence[int]) -> Row | None:
        """Return an allowed row that makes all the literals true, or None."""
        return self._solver.solve(literals, self.near)

    def core(self) -> set[int]:
        """After `find` gave None, return some of its literals that already conflict."""
        return self._solver.core()

    def all_of(self, literals: Sequence[int]) -> int:
        """Return a literal for "all of these are true"."""
        return -self._true if -self._true in literals else self._solver.all_of(literals)

    def any_of(self, literals: Sequence[int]) -> int:
        """Return a literal for "at least one of these is true"."""
        return -self.all_of([-literal for literal in literals])

    def takes(self, feature: int, positions: Positions) -> int:
        """Return a literal for "the feature takes one of these positions"."""
        return self.inside(Region(self.domain.space).with_positions(feature, positions))

    def limits(self, region: Region) -> list[int]:
        """Return a literal for each limit of a region. Similar regions share most of them."""
        return [self.takes(feature, kept) for feature, kept in region.limits.items()]

    def inside(self, region: Region) -> int:
        """Return a literal for "the row lies in this region"."""
        return self._cube_holds(region.cube())

    def gives(self, theory: Theory, label: int) -> int:
        """Return a literal for "the theory gives this label to the row"."""
        if isinstance(theory, RuleList):
            # Going backwards, the literal always speaks of the rules from this one on.
            literal = self.gives(theory.otherwise, label)
            for cube, outcome in reversed(theory.cases):
                literal = self._if_else(self._cube_holds(cube), self.gives(outcome, label), literal)
            return literal
        if not isinstance(theory, Split):
            return self._true if theory == label else -self._true
        then, otherwise = self.gives(theory.then, label), self.gives(theory.otherwise, label)
        if then == otherwise:
            return then
        return self._if_else(self._solver.literal(theory.test), then, otherwise)

    def _if_else(self, switch: int, then: int, otherwise: int) -> int:
        """Return a literal that is `then` where `switch` is true, and else `otherwise`."""
        return self.any_of([self.all_of([switch, then]), self.all_of([-switch, otherwise])])

    def _cube_holds(self, cube: Cube) -> int:
        return self.all_of(self._solver.literals_of(cube))
