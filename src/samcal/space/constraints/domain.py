"""This module says which points are allowed, and finds and draws them without listing them.

A *constraint* is a text such as "not (a and b)", and a point is *allowed* if it meets every
constraint. A *domain* is a space of features together with its constraints. Points are handled as
*rows*, which have the position of each feature's value, and a *cube* is some conditions on single
features that must all hold.
"""

from __future__ import annotations

import random
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

from samcal.errors import UsageError
from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.draws import Draws
from samcal.space.constraints.parser import parse_constraint
from samcal.space.features import Condition, Cube, Features, Row, Space, Test
from samcal.space.regions import Region
from samcal.space.values import show_point

if TYPE_CHECKING:
    from samcal.space.constraints.solver import PointSolver

_MOST_QUOTED = 8  # An error quotes at most this many constraints that contradict each other.


class Domain:
    """A domain holds the features in `space`, and the constraints' texts in `require`.

    It always has at least one allowed point. `formulas` has the meaning of each constraint, and
    `notes` points out those that are valid but unlikely to say what was meant. If `strict`, a
    constraint may not name a value that its feature lacks.
    """

    def __init__(
        self, features: Features, require: str | Iterable[str] = (), strict: bool = True
    ) -> None:
        if not isinstance(require, Iterable):
            raise UsageError(f"require must be a list of constraints, not {require!r}")
        self.space = Space(features)
        self.require = (require,) if isinstance(require, str) else tuple(require)
        for text in self.require:
            if not isinstance(text, str):
                raise UsageError(f"a constraint is a string such as 'not (a and b)', not {text!r}")
        if self.require:
            self._parsed = _parse_once(self.space, repr(self.space.features), self.require, strict)
        else:
            self._parsed = _ParsedConstraints(self.space, (), strict)
        self.formulas = self._parsed.formulas
        self.notes = self._parsed.notes
        self._strict = strict
        self._first_values = (0,) * len(self.space)
        if self.find(()) is None:
            raise UsageError(f"no point can meet {self._say_contradiction()}")

    def __reduce__(self) -> tuple[type[Domain], tuple[Features, tuple[str, ...], bool]]:
        return Domain, (self.space.to_dict(), self.require, self._strict)

    def allows(self, row: Row) -> bool:
        """Check whether a row meets every constraint."""
        return not self.require or self._parsed.clauses.holds(row)

    def baseline(self, good: Row | None) -> Row:
        """Return the allowed row that other rows are described as changes from.

        It is `good`, or without that the first value of every feature. If the constraints forbid
        that row, it is an allowed one that keeps as many of its values as a greedy search can.
        """
        near = good or self._first_values
        if self.allows(near):
            return near
        # The solver is fresh, so that the answer does not depend on what was asked before.
        solver = self._new_solver()
        row = solver.solve([], near)
        assert row is not None
        for feature in self._parsed.clauses.features:
            if row[feature] != near[feature]:
                row = solver.solve([solver.equals(feature, near[feature])], near) or row
            if row[feature] == near[feature]:
                solver.require(Test(feature, near[feature]))
        return row

    def broken_by(self, row: Row) -> str | None:
        """Return the text of the first constraint that forbids a row, or None."""
        if self.allows(row):
            return None
        pairs = zip(self.require, self.formulas, strict=True)
        return next((text for text, formula in pairs if not formula.holds(row)), None)

    def encode_allowed(self, point: Mapping[str, object]) -> Row:
        """Return the row of a point, or raise `UsageError` if it is not allowed."""
        row = self.space.encode(point)
        if broken := self.broken_by(row):
            raise UsageError(
                f"{show_point(self.space.decode(row))} breaks the constraint {broken!r}"
            )
        return row

    def find(self, cube: Sequence[Condition], near: Row | None = None) -> Row | None:
        """Return an allowed row in a cube, or None. It is like `near` where that is easy."""
        region = Region(self.space).within(cube)
        if region is None:
            return None
        # Two cheap guesses come before the solver.
        nearest = region.nearest(near or self._first_values)
        if self.allows(nearest):
            return nearest
        clauses = self._parsed.clauses
        repaired = clauses.meet_tallies(nearest, region.limits)
        if clauses.tallies and self.allows(repaired):
            return repaired
        solution = self._solver.solve(self._solver.literals_of(cube), repaired)
        if solution is None:
            return None
        return clauses.move_towards(solution, nearest)

    def find_new(self, near: Row, taken: Iterable[Row]) -> Row | None:
        """Return an allowed row that is not in `taken`, or None if there is none.

        This is slow when many rows are taken, so try `draw` first.
        """
        return self._solver.solve([self._other_than(row) for row in taken], near)

    def find_between(self, a: Row, b: Row, near: Row) -> Row | None:
        """Return an allowed row between `a` and `b` that is neither, or None if there is none.

        Each feature takes its value from one of the two or, if it is ordered, from between them.
        """
        solver = self._solver
        literals = []
        for index, feature in enumerate(self.space.features):
            low, high = sorted((a[index], b[index]))
            if feature.ordered:
                literals.append(solver.literal(Test(index, high, True)))
                if low > 0:
                    literals.append(-solver.literal(Test(index, low - 1, True)))
            else:
                literals.append(
                    solver.any_of(solver.equals(index, low), solver.equals(index, high))
                )
        return solver.solve([*literals, self._other_than(a), self._other_than(b)], near)

    def clash(self, cube: Sequence[Condition]) -> Cube:
        """Given a cube with no allowed row, return a minimal part of it that has none either."""
        literals = self._solver.literals_of(cube)
        kept = _minimal_conflict(self._solver, literals)
        return tuple(cube[literals.index(literal)] for literal in kept)

    def draw(self, rng: random.Random) -> Row | None:
        """Return a uniform allowed row, or None if they are too rare and too hard to count."""
        return self._parsed.draws.draw(rng)

    @cached_property
    def _solver(self) -> PointSolver:
        return self._new_solver()

    def _new_solver(self, required: bool = True) -> PointSolver:
        """Return a solver that heeds the constraints if `required`, and else none."""
        # The import is late, so that a domain that needs no solver does not load one.
        from samcal.space.constraints.solver import PointSolver

        return PointSolver(self.space, self.formulas if required else ())

    def _say_contradiction(self) -> str:
        """Quote a minimal set of the constraints that no point can meet."""
        solver = self._new_solver(required=False)
        literals = [solver.literal(formula) for formula in self.formulas]
        conflict = _minimal_conflict(solver, literals)
        texts = [repr(self.require[literals.index(literal)]) for literal in conflict]
        if len(texts) > _MOST_QUOTED:
            quoted = texts[: _MOST_QUOTED - 1]
            texts = [*quoted, f"{len(texts) - len(quoted)} more"]
        return " together with ".join(texts)

    def _other_than(self, row: Row) -> int:
        """Return the solver's literal for "any row but this one"."""
        return -self._solver.all_of(map(self._solver.equals, range(len(row)), row))


def _minimal_conflict(solver: PointSolver, literals: list[int]) -> list[int]:
    """Drop literals from a list that no row satisfies, for as long as that stays so."""
    kept = list(dict.fromkeys(literals))
    for literal in list(kept):
        rest = [other for other in kept if other != literal]
        if literal in kept and not solver.possible(rest):
            core = solver.core()
            kept = [other for other in rest if other in core]
    return kept


class _ParsedConstraints:
    """This holds what is computed from the constraints' texts.

    Unlike a solver, it does not change with use, so domains may share it.
    """

    def __init__(self, space: Space, texts: tuple[str, ...], strict: bool) -> None:
        notes: list[str] = []
        self._sizes = space.sizes
        self.formulas = tuple(parse_constraint(text, space, strict, notes) for text in texts)
        self.notes = tuple(dict.fromkeys(notes))
        self.clauses = Clauses(space.sizes, self.formulas)

    @cached_property
    def draws(self) -> Draws:
        return Draws(self._sizes, self.formulas)


@lru_cache(maxsize=2)
def _parse_once(
    space: Space, _features_repr: str, texts: tuple[str, ...], strict: bool
) -> _ParsedConstraints:
    """Parse constraints only once, although a model file, a run and its journal each need them.

    The `repr` tells apart spaces that are equal, though one has True for 1 or a list for `Ordered`.
    """
    return _ParsedConstraints(space, texts, strict)
