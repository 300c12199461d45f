"""The allowed points: a space and its constraints. They are never listed."""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from samcal.errors import UsageError
from samcal.space.constraints.requirements import requirements_of
from samcal.space.features.regions import Region
from samcal.space.features.space import Condition, Cube, Features, Row, Space, Test
from samcal.space.values import show_point

if TYPE_CHECKING:
    from samcal.space.constraints.solver import PointSolver

_MOST_QUOTED = 8


class Domain:
    """`notes` points out constraints that are valid, but unlikely to say what was meant."""

    def __init__(
        self, features: Features, require: str | Iterable[str] = (), strict: bool = True
    ) -> None:
        if not isinstance(require, Iterable):
            raise UsageError(f"require must be a list of constraints, not {require!r}")
        self.space = Space(features)
        self.require = (require,) if isinstance(require, str) else tuple(require)
        self._meant = requirements_of(self.space, self.require, strict)
        self.formulas, self.notes = self._meant.formulas, self._meant.notes
        self._strict, self._origin = strict, (0,) * len(self.space)
        if self.find(()) is None:
            raise UsageError(f"no point can meet {self._contradiction()}")

    def __reduce__(self) -> tuple[type[Domain], tuple[Features, tuple[str, ...], bool]]:
        return Domain, (self.space.to_dict(), self.require, self._strict)

    def allows(self, row: Row) -> bool:
        return not self.require or self._meant.clauses.holds(row)

    def baseline(self, good: Row | None) -> Row:
        """The good point if there is one; else the allowed point nearest to the first values."""
        near = good or self._origin
        if self.allows(near):
            return near
        # A fresh solver, so that the answer does not depend on what was asked before.
        solver = self._new_solver()
        row = solver.solve([], near)
        assert row is not None
        for feature in self._meant.clauses.features:
            if row[feature] != near[feature]:
                row = solver.solve([solver.equals(feature, near[feature])], near) or row
            if row[feature] == near[feature]:
                solver.require(Test(feature, near[feature]))
        return row

    def broken_by(self, row: Row) -> str | None:
        """The first constraint that forbids `row`."""
        if self.allows(row):
            return None
        pairs = zip(self.require, self.formulas, strict=True)
        return next((text for text, formula in pairs if not formula.holds(row)), None)

    def encode_allowed(self, point: Mapping[str, object]) -> Row:
        row = self.space.encode(point)
        if broken := self.broken_by(row):
            raise UsageError(
                f"{show_point(self.space.decode(row))} breaks the constraint {broken!r}"
            )
        return row

    def find(self, cube: Sequence[Condition], near: Row | None = None) -> Row | None:
        """An allowed point of `cube`, like `near` where that is easy; None if there is none."""
        region = Region(self.space).within(cube)
        if region is None:
            return None
        row = region.nearest(near or self._origin)
        if self.allows(row):
            return row
        clauses = self._meant.clauses
        tallied = clauses.tallied(row, region.limits)
        if clauses.tallies and self.allows(tallied):
            return tallied
        found = self._solver.solve(self._outcomes(cube), tallied)
        return found and clauses.towards(found, row)

    def find_new(self, near: Row, taken: Iterable[Row]) -> Row | None:
        """An allowed point that is not in `taken`. Slow when that is large: try `draw` first."""
        return self._solver.solve([self._other_than(row) for row in taken], near)

    def find_between(self, a: Row, b: Row, near: Row) -> Row | None:
        """An allowed point other than `a` and `b`, with each value taken from or between theirs."""
        solver, literals = self._solver, []
        for index, feature in enumerate(self.space.features):
            low, high = sorted((a[index], b[index]))
            if feature.ordered:
                literals.append(solver.literal(Test(index, high, True)))
                literals += [-solver.literal(Test(index, low - 1, True))] if low else []
            else:
                literals.append(-solver.all_of(-solver.equals(index, at) for at in (low, high)))
        return solver.solve([*literals, self._other_than(a), self._other_than(b)], near)

    def clash(self, cube: Sequence[Condition]) -> Cube:
        """For a cube with no allowed point: a minimal part of it that has none either."""
        literals = self._outcomes(cube)
        kept = _minimal(self._solver, literals)
        return tuple(cube[literals.index(literal)] for literal in kept)

    def draw(self, rng: random.Random) -> Row | None:
        """An allowed point drawn uniformly, or None if they are too rare and too hard to count."""
        return self._meant.draws.draw(rng)

    @cached_property
    def _solver(self) -> PointSolver:
        return self._new_solver()

    def _new_solver(self, required: bool = True) -> PointSolver:
        from samcal.space.constraints.solver import PointSolver

        return PointSolver(self.space, self.formulas if required else ())

    def _contradiction(self) -> str:
        solver = self._new_solver(required=False)
        literals = [solver.literal(formula) for formula in self.formulas]
        clash = _minimal(solver, literals)
        texts = [repr(self.require[literals.index(literal)]) for literal in clash]
        if len(texts) > _MOST_QUOTED:
            texts[_MOST_QUOTED - 1 :] = [f"{len(texts) - _MOST_QUOTED + 1} more"]
        return " together with ".join(texts)

    def _other_than(self, row: Row) -> int:
        return -self._solver.all_of(self._solver.equals(*pair) for pair in enumerate(row))

    def _outcomes(self, cube: Sequence[Condition]) -> list[int]:
        return [self._solver.literal(test) * (1 if holds else -1) for test, holds in cube]


def _minimal(solver: PointSolver, literals: list[int]) -> list[int]:
    """Drop literals from an unsatisfiable list for as long as it stays so."""
    kept = list(dict.fromkeys(literals))
    for literal in list(kept):
        rest = [other for other in kept if other != literal]
        if literal in kept and not solver.possible(rest):
            core = solver.core()
            kept = [other for other in rest if other in core]
    return kept
