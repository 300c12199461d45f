"""The aiming of checks at the places where some theories are most likely to be wrong."""

from __future__ import annotations

import itertools
import operator
import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.grid import Grid, containing, cube_array, stack_cubes
from samcal.engines.heuristic import ANY_RULES
from samcal.engines.heuristic.packing import best_packing, leaning_starts
from samcal.engines.heuristic.suspects import (
    MOST_EXTRA,
    Bases,
    Guards,
    Suspects,
    draw_suspects,
)
from samcal.engines.jit import WORD, Array, generator_seed, words
from samcal.search.learn.checks import bases_of, positions_of
from samcal.search.learn.evidence import Evidence, Pending
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import All, Formula, Not
from samcal.space.features import Cube, Row, Test
from samcal.space.regions import Region
from samcal.space.theories import RuleList, Theory, tests_of


class _Effort(NamedTuple):
    """How much time goes into aiming one check. More of each aims better, and saves runs."""

    suspects: int  # how many are drawn
    tries: int  # at drawing one that is not cleared yet
    climbs: int  # from different random points
    moves: int  # in one climb


_FULL_EFFORT = _Effort(suspects=3_000, tries=30_000, climbs=4, moves=100)
_ROUGH_EFFORT = _Effort(suspects=500, tries=5_000, climbs=2, moves=25)
_MOST_READS = 4_000_000  # tries times words of runs, so that a draw stays quick after many runs
_CHECKS_PER_DRAW = 4  # drawing suspects is slow, and one check clears only some of them
_MANY_FORBIDDEN_CUBES = 1_000  # past so many each climb is slow, so fewer are made
_MOST_CUBES_PER_CONSTRAINT = 64  # spelling one out can take exponentially many
_SUSPECTS_FOR_THE_SOLVER = 16  # that are looked at when climbing has failed


class _Encoded(NamedTuple):
    """One theory's bases and guards, as the arrays that the kernels take."""

    base_cubes: Array
    base_columns: list[Array]  # the fields of `Base` after the cube
    guard_cubes: Array
    axes_read: list[int]


class Hunter:
    """The chooser of aimed checks, which hunts for the mistakes of one theory or many.

    Terms:

    - A *literal* is a test with an outcome, and a *cube* is the points that meet some literals.
    - A *suspect* is a cube in which a theory might be wrong. Suspects are drawn at random from
      the theory's *bases*, which the module `checks` lists.
    - A run inside a suspect *clears* it. But one cause hides another, so the rules of a list are
      *guards*: the run counts only if no more of them hold than the suspect has *room* for.
    - The *grid* numbers the tests that suspects may use, for the kernels. In it, a feature is an
      *axis*, and the values that those tests tell apart are its *slots*.

    To aim a check, the hunter draws suspects that no run has cleared, and climbs from a few random
    points to the one that clears the greatest weight of them. All its state is a cache: the result
    depends only on the theories, the runs and the seed.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._domain = evidence.domain
        self._standard_tests = {
            Test(index, position, feature.ordered)
            for index, feature in enumerate(self._domain.space.features)
            for position in positions_of(feature)
        }
        self._forbidden_cubes = _forbidden_cubes(self._domain)
        self._theories: Sequence[Theory] = ()
        self._drawn: Suspects | None = None
        self._effort = _FULL_EFFORT
        self._make_grid(self._standard_tests)

    def best_point(
        self, theories: Sequence[Theory], pending: Pending, seed: int, roughly: bool
    ) -> Row | None:
        """Return a point that clears many suspects, or None if none is left."""
        effort = _ROUGH_EFFORT if roughly else _FULL_EFFORT
        if effort != self._effort:
            self._effort, self._drawn = effort, None
        suspects = self._uncleared_suspects(theories, pending)
        return self._point_clearing_most(suspects, seed) if len(suspects.room) else None

    def _uncleared_suspects(self, theories: Sequence[Theory], pending: Pending) -> Suspects:
        """Return suspects that neither the runs nor the pending points clear.

        One draw serves a few checks. It is made for a round number of runs, so that it is the
        same after a resume, and the suspects that later runs clear are then left out.
        """
        same_count = len(theories) == len(self._theories)
        if not (same_count and all(map(operator.is_, theories, self._theories))):
            self._load_theories(theories)
        points = self._evidence.points
        drawn_after = len(points) - len(points) % _CHECKS_PER_DRAW
        if self._drawn is None or drawn_after != self._points_indexed:
            self._index_points(drawn_after)
            self._drawn = self._draw_suspects(self._evidence.seed(drawn_after))

        suspects, guards = self._drawn, self._guards
        cleared = np.zeros(len(suspects.room), np.bool_)
        for outcomes in self._grid.truth([*points[drawn_after:], *pending])[:, None]:
            running_count = np.append(0, np.cumsum(containing(guards.cubes, outcomes)))
            guards_held_by_theory = np.diff(running_count[guards.first])
            room_needed = np.minimum(guards_held_by_theory, ANY_RULES)[suspects.owner]
            cleared |= containing(suspects.cubes, outcomes) & (room_needed <= suspects.room)
        return Suspects(*(column[~cleared] for column in suspects))

    def _draw_suspects(self, seed: int) -> Suspects:
        """Draw suspects that none of the indexed points clears."""
        bases, capacity = self._bases, self._effort.suspects
        tries = min(self._effort.tries, _MOST_READS // self._points_with_literal.shape[1])
        width = bases.cubes.shape[1] + MOST_EXTRA + 1
        buffer = Suspects(
            np.full((capacity, width), -1, np.int64),
            np.empty(capacity),
            np.empty(capacity, np.int64),
            np.empty(capacity, np.int64),
        )
        state = np.array([generator_seed(seed)], np.int64)
        count = draw_suspects(
            self._grid.axes, self._points_with_literal, bases, self._guards, tries, state, buffer
        )
        return Suspects(*(column[:count] for column in buffer))

    def _point_clearing_most(self, suspects: Suspects, seed: int) -> Row | None:
        """Climb to a point that clears many suspects. Failing that, ask the solver for one."""
        grid, starts = self._grid, self._climb_starts(seed)
        row, score = best_packing(grid, suspects, self._guards, starts, self._effort.moves, seed)
        if score > 0:
            return row
        cubes = map(grid.cube, suspects.cubes[:_SUSPECTS_FOR_THE_SOLVER])
        allowed_cube = next((cube for cube in cubes if grid.admits(cube)), ())
        return self._domain.find(allowed_cube, row)

    def _climb_starts(self, seed: int) -> Array:
        """Return random points, as slots, that lean to the baseline, away from it, or neither."""
        axes = self._grid.axes
        climbs = self._effort.climbs
        if len(axes.forbidden) > _MANY_FORBIDDEN_CUBES:
            climbs = _ROUGH_EFFORT.climbs
        starts = leaning_starts(axes, climbs, seed)
        if not self._domain.require:
            return starts
        # In a tight space the climb's own repairs seldom reach an allowed point.
        rows = (self._grid.row(start, random.Random(seed)) for start in starts.tolist())
        allowed_rows = (self._domain.find((), row) or row for row in rows)
        return np.array([self._grid.slots_of(row) for row in allowed_rows], np.int64)

    def _make_grid(self, tests: set[Test]) -> None:
        """Number these tests, and drop everything that used the old numbers."""
        grid = Grid(self._domain, tests)
        grid.forbid(
            cube for cube in self._forbidden_cubes if all(test in tests for test, _ in cube)
        )
        grid.axes.baseline_slot[:] = grid.slots_of(self._evidence.baseline)
        self._grid = grid
        # Row 2t + 1 has a bit for each indexed point at which test t holds, and row 2t the rest.
        self._points_with_literal: Array = np.zeros((2 * len(tests), 1), np.int64)
        self._points_indexed: int = 0
        self._encoded: dict[Theory, _Encoded] = {}

    def _index_points(self, count: int) -> None:
        """Bring `_points_with_literal` up to so many points, one machine word at a time."""
        old_table, points = self._points_with_literal, self._evidence.points
        table = np.pad(old_table, ((0, 0), (0, words(count) - old_table.shape[1])))
        for start in range(self._points_indexed // WORD * WORD, count, WORD):
            batch = points[start : min(start + WORD, count)]
            bits = 1 << np.arange(len(batch))
            table[1::2, start // WORD] = holding = bits @ self._grid.truth(batch)
            table[::2, start // WORD] = bits.sum() - holding
        self._points_with_literal, self._points_indexed = table, count

    def _load_theories(self, theories: Sequence[Theory]) -> None:
        """Pool the bases and the guards of these theories."""
        tests = self._standard_tests | self._tests_at_thresholds(theories)
        if tests != self._grid.number.keys():
            self._make_grid(tests)
        self._encoded = {
            theory: self._encoded.get(theory) or self._encode(theory) for theory in theories
        }
        parts = [self._encoded[theory] for theory in theories]

        columns_by_field = zip(*(part.base_columns for part in parts), strict=True)
        weights, *recipes = map(np.concatenate, columns_by_field)
        cubes = stack_cubes([part.base_cubes for part in parts])
        theory_of_base = np.repeat(np.arange(len(parts)), [len(part.base_cubes) for part in parts])
        axes_read = cube_array([[len(part.axes_read), *part.axes_read] for part in parts])
        self._bases: Bases = Bases._make(
            [cubes, np.cumsum(weights), *recipes, theory_of_base, axes_read]
        )
        first_guard = np.cumsum([0, *(len(part.guard_cubes) for part in parts)])
        guard_cubes = stack_cubes([part.guard_cubes for part in parts])
        self._guards: Guards = Guards(guard_cubes, first_guard)
        self._theories = list(theories)
        self._drawn = None

    def _tests_at_thresholds(self, theories: Sequence[Theory]) -> set[Test]:
        """Return the theories' thresholds, each with its two neighbours."""
        sizes = self._domain.space.sizes
        thresholds = (test for theory in theories for test in tests_of(theory) if test.ordered)
        return {
            test._replace(position=position)
            for test in thresholds
            for position in (test.position - 1, test.position, test.position + 1)
            if 0 <= position < sizes[test.feature] - 1
        }

    def _encode(self, theory: Theory) -> _Encoded:
        grid = self._grid
        cubes, *columns = zip(*bases_of(theory, self._domain.space), strict=True)
        guards = [cube for cube, _ in theory.cases] if isinstance(theory, RuleList) else []
        return _Encoded(
            base_cubes=cube_array([grid.literals(cube) for cube in cubes]),
            base_columns=[np.array(column) for column in columns],
            guard_cubes=cube_array([grid.literals(cube) for cube in guards]),
            axes_read=sorted({int(grid.axes.axis[grid.number[test]]) for test in tests_of(theory)}),
        )


def _forbidden_cubes(domain: Domain) -> list[Cube]:
    """Return cubes that plainly break a constraint. The solver finds any others when met."""
    whole = Region(domain.space)
    cubes = (cube for formula in domain.formulas for cube in _cubes_where(formula, False))
    return [region.cube() for region in map(whole.within, cubes) if region]


def _cubes_where(formula: Formula, holds: bool) -> list[Cube]:
    """Return some of the cubes in which a formula has this outcome."""
    if isinstance(formula, Test):
        return [((formula, holds),)]
    if isinstance(formula, Not):
        return _cubes_where(formula.part, not holds)
    if not isinstance(formula, All):
        return []
    cubes_by_part = [_cubes_where(part, holds) for part in formula.parts]
    if not holds:  # one false part is enough
        return [cube for cubes in cubes_by_part for cube in cubes]
    one_of_each = itertools.islice(itertools.product(*cubes_by_part), _MOST_CUBES_PER_CONSTRAINT)
    return [tuple(itertools.chain(*cubes)) for cubes in one_of_each]
