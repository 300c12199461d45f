"""The allowed points: a space and its constraints. They are never listed."""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from samcal.errors import UsageError
from samcal.model.constraints import parse_constraint
from samcal.model.features import Cube, Features, Outcome, Row, Space, Test
from samcal.model.formulas import Formula, features_in
from samcal.model.regions import Region
from samcal.model.values import show_point

if TYPE_CHECKING:
    from samcal.model.solver import PointSolver

_DRAWS = 2_000


class Domain:
    def __init__(
        self, features: Features, require: str | Iterable[str] = (), strict: bool = True
    ) -> None:
        if not isinstance(require, Iterable):
            raise UsageError(f"require must be a list of constraints, not {require!r}")
        self.space = Space(features)
        self.require = (require,) if isinstance(require, str) else tuple(require)
        self.formulas = tuple(parse_constraint(text, self.space, strict) for text in self.require)
        self._origin = (0,) * len(self.space)
        if self.find(()) is None:
            clash = _minimal(self._solver, self._required, [], self._origin)
            texts = [repr(self.require[self._required.index(literal)]) for literal in clash]
            raise UsageError(f"no point can meet {' together with '.join(texts)}")

    def __reduce__(self) -> tuple[type[Domain], tuple[Features, tuple[str, ...]]]:
        return Domain, (self.space.to_dict(), self.require)

    def allows(self, row: Row) -> bool:
        return all(formula.holds(row) for formula in self.formulas)

    def baseline(self, good: Row | None) -> Row:
        """The good point if there is one; else the allowed point nearest to the first values."""
        row = self.find((), good)
        assert row is not None
        return row

    def broken_by(self, row: Row) -> str | None:
        """The first constraint that forbids `row`."""
        pairs = zip(self.require, self.formulas, strict=True)
        return next((text for text, formula in pairs if not formula.holds(row)), None)

    def encode_allowed(self, point: Mapping[str, object]) -> Row:
        row = self.space.encode(point)
        if broken := self.broken_by(row):
            raise UsageError(
                f"{show_point(self.space.decode(row))} breaks the constraint {broken!r}"
            )
        return row

    def find(self, cube: Sequence[Outcome], near: Row | None = None) -> Row | None:
        """An allowed point of `cube`, like `near` where that is easy; None if there is none."""
        region = Region(self.space).within(cube)
        if region is None:
            return None
        row = region.nearest(near or self._origin)
        if self.allows(row):
            return row
        return self._solver.solve(self._required + self._outcomes(cube), row)

    def find_new(self, near: Row, taken: Iterable[Row]) -> Row | None:
        """An allowed point that is not in `taken`. Slow when that is large: try `draw` first."""
        return self._solver.solve(self._required + [self._other_than(row) for row in taken], near)

    def find_between(self, a: Row, b: Row, near: Row) -> Row | None:
        """An allowed point other than `a` and `b`, with each value taken from or between theirs."""
        solver, literals = self._solver, list(self._required)
        for index, feature in enumerate(self.space.features):
            low, high = sorted((a[index], b[index]))
            if feature.ordered:
                literals.append(solver.literal(Test(index, high, True)))
                literals += [-solver.literal(Test(index, low - 1, True))] if low else []
            else:
                literals.append(-solver.all_of(-solver.equals(index, at) for at in (low, high)))
        return solver.solve([*literals, self._other_than(a), self._other_than(b)], near)

    def clash(self, cube: Sequence[Outcome]) -> Cube:
        """For a cube with no allowed point: a minimal part of it that has none either."""
        literals = self._outcomes(cube)
        kept = _minimal(self._solver, literals, self._required, self._origin)
        return tuple(cube[literals.index(literal)] for literal in kept)

    def draw(self, rng: random.Random) -> Row | None:
        """An allowed point drawn uniformly, or None if rejection sampling finds none."""
        return self._draw(rng) if self._drawable else None

    @cached_property
    def _drawable(self) -> bool:
        """Decided once, since a draw that fails is slow."""
        return self._draw(random.Random(0)) is not None

    def _draw(self, rng: random.Random) -> Row | None:
        sizes = self.space.sizes
        row = [int(rng.random() * size) for size in sizes]
        for features, formulas in self._groups:
            for _ in range(_DRAWS):
                drawn = tuple(row)
                if all(formula.holds(drawn) for formula in formulas):
                    break
                for feature in features:
                    row[feature] = rng.randrange(sizes[feature])
            else:
                return None
        return tuple(row)

    @cached_property
    def _groups(self) -> list[tuple[list[int], list[Formula]]]:
        """Constraints that share features. Groups are independent, so each is redrawn alone."""
        groups: list[tuple[list[int], list[Formula]]] = []
        for formula in self.formulas:
            features, formulas = features_in(formula), [formula]
            for group in [group for group in groups if features.intersection(group[0])]:
                groups.remove(group)
                features.update(group[0])
                formulas += group[1]
            groups.append((sorted(features), formulas))
        return groups

    @cached_property
    def _solver(self) -> PointSolver:
        from samcal.model.solver import PointSolver

        return PointSolver(self.space)

    @cached_property
    def _required(self) -> list[int]:
        return [self._solver.literal(formula) for formula in self.formulas]

    def _other_than(self, row: Row) -> int:
        return -self._solver.all_of(self._solver.equals(*pair) for pair in enumerate(row))

    def _outcomes(self, cube: Sequence[Outcome]) -> list[int]:
        return [self._solver.literal(test) * (1 if holds else -1) for test, holds in cube]


def _minimal(solver: PointSolver, literals: list[int], given: list[int], near: Row) -> list[int]:
    """Drop literals from an unsatisfiable list for as long as it stays so."""
    kept = list(dict.fromkeys(literals))
    for literal in list(kept):
        rest = [other for other in kept if other != literal]
        if literal in kept and solver.solve(given + rest, near) is None:
            core = solver.core()
            kept = [other for other in rest if other in core]
    return kept
