"""Aimed checks: the new point that clears the most suspects of some theories."""

from __future__ import annotations

import itertools
import operator
import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.grid import Grid, cube_array, stack_cubes
from samcal.engines.exact.literals import containing
from samcal.engines.heuristic.packing import best_packing
from samcal.engines.heuristic.suspects import (
    ANY_RULES,
    MOST_EXTRA,
    Bases,
    Guards,
    Suspects,
    draw_suspects,
)
from samcal.engines.jit import WORD, Array, generator_seed, words
from samcal.search.learn.checks.prior import bases_of, positions_of
from samcal.search.learn.evidence import Evidence, Pending
from samcal.space.constraints.formulas import All, Formula, Not
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Row, Test
from samcal.space.rule_lists.theories import RuleList, Theory, tests_of

_SUSPECTS = 3_000
_TRIES, _MOST_READS = 30_000, 4_000_000  # the reads are tries times words of runs
_HASTE = 6
_CHECKS_PER_DRAW = 4
_CLIMBS, _MOVES = 4, 100
_TIGHT = 1_000  # forbidden cubes
_MOST_CUBES = 64  # that one constraint is spelt out as


class _Part(NamedTuple):
    """What one theory adds to the bases and the guards."""

    cubes: Array
    columns: list[Array]  # the other fields of `Base`
    guards: Array
    axes: list[int]


class Hunter:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._domain = evidence, evidence.domain
        space = self._domain.space
        features = enumerate(space.features)
        self._palette = {Test(i, at, f.ordered) for i, f in features for at in positions_of(f)}
        whole, formulas = Region(space), self._domain.formulas
        regions = (whole.within(cube) for formula in formulas for cube in _cubes(formula, False))
        self._forbidden = [region.cube() for region in regions if region]
        # Nothing changed, and everything: programs treat these specially more than any others.
        ends = zip(evidence.baseline, space.sizes, strict=True)
        full = tuple(size - 1 if at < size - 1 else 0 for at, size in ends)
        self._extremes = [row for row in (evidence.baseline, full) if self._domain.allows(row)]
        self._theories: Sequence[Theory] = ()
        self._drawn: Suspects | None = None
        self._hasty = False
        self._regrid(self._palette)

    def aim(
        self, theories: Sequence[Theory], pending: Pending, seed: int, hasty: bool = False
    ) -> Row | None:
        """An allowed point that is neither run nor pending, or None if there is none.

        While mistakes are easy to find, a `hasty` aim finds them as well, and much sooner.
        """
        evidence = self._evidence
        if hasty != self._hasty:
            self._hasty, self._drawn = hasty, None
        for extreme in self._extremes:
            if extreme not in evidence.first and extreme not in pending:
                return extreme
        if self._grid.tests and not evidence.complete:
            suspects = self._suspects(theories, pending)
            row = self._clearing(suspects, seed) if len(suspects.room) else None
            if row is not None and row not in evidence.first and row not in pending:
                return row
        return evidence.any_new(pending, random.Random(seed))

    def _suspects(self, theories: Sequence[Theory], pending: Pending) -> Suspects:
        """One draw serves a few checks. It depends only on the theories and the runs before it."""
        rows = self._evidence.points
        start = len(rows) - len(rows) % _CHECKS_PER_DRAW
        if len(theories) != len(self._theories) or any(
            map(operator.is_not, theories, self._theories)
        ):
            self._gather(theories)
        if self._drawn is None or start != self._seen:
            self._index(rows[self._seen : start])
            self._drawn = self._draw(self._evidence.seed(start))
        drawn, guards = self._drawn, self._guards
        cleared = np.zeros(len(drawn.room), np.bool_)
        for truth in self._grid.truth([*rows[start:], *pending])[:, None]:
            held = np.append(0, np.cumsum(containing(guards.cubes, truth)))[guards.first]
            crowd = np.minimum(np.diff(held), ANY_RULES)[drawn.owner]
            cleared |= containing(drawn.cubes, truth) & (crowd <= drawn.room)
        return Suspects(*(column[~cleared] for column in drawn))

    def _draw(self, seed: int) -> Suspects:
        bases, state = self._bases, np.array([generator_seed(seed)], np.int64)
        room = _SUSPECTS // (_HASTE if self._hasty else 1)
        tries = min(_TRIES * room // _SUSPECTS, _MOST_READS // self._having.shape[1])
        cubes = np.full((room, bases.cubes.shape[1] + MOST_EXTRA + 1), -1, np.int64)
        out = Suspects(cubes, np.empty(room), *np.empty((2, room), np.int64))
        count = draw_suspects(self._grid.axes, self._having, bases, self._guards, tries, state, out)
        return Suspects(*(column[:count] for column in out))

    def _clearing(self, suspects: Suspects, seed: int) -> Row | None:
        grid = self._grid
        moves = _MOVES // (4 if self._hasty else 1)
        row, score = best_packing(grid, suspects, self._guards, self._starts(seed), moves, seed)
        if score > 0:
            return row
        cubes = (cube for cube in map(grid.cube, suspects.cubes[:16]) if grid.admits(cube))
        return self._domain.find(next(cubes, ()), row)

    def _starts(self, seed: int) -> Array:
        """Random points that lean to the baseline, away from it, or neither."""
        rng, axes = np.random.default_rng(seed), self._grid.axes
        climbs = _CLIMBS // (2 if self._hasty or len(axes.forbidden) > _TIGHT else 1)
        lean = rng.uniform(-1.2, 1.2, (climbs, 1))
        slots = rng.integers(0, axes.slots, (climbs, len(axes.slots)))
        away = np.where(axes.ordered, axes.slots - 1, (slots + (slots == axes.off)) % axes.slots)
        leaning = rng.random(slots.shape) < abs(lean)
        starts = np.where(leaning, np.where(lean < 0, axes.off, away), slots)
        if self._domain.require:  # repairs alone seldom reach an allowed point in a tight space
            near = (self._grid.row(start, random.Random(seed)) for start in starts.tolist())
            rows = (self._domain.find((), row) or row for row in near)
            starts = np.array([self._grid.slots_of(row) for row in rows], np.int64)
        return starts

    def _regrid(self, tests: set[Test]) -> None:
        self._grid = grid = Grid(self._domain, tests)
        grid.forbid(cube for cube in self._forbidden if all(test in tests for test, _ in cube))
        grid.axes.off[:] = grid.slots_of(self._evidence.baseline)
        self._having: Array = np.zeros((2 * len(tests), 1), np.int64)
        self._seen: int = 0
        self._parts: dict[Theory, _Part] = {}

    def _index(self, rows: Sequence[Row]) -> None:
        """Add rows to `_having`, which has for each literal the bitset of the rows that have it."""
        grown = np.zeros((len(self._having), words(self._seen + len(rows))), np.int64)
        grown[:, : self._having.shape[1]] = self._having
        ends = range(self._seen - self._seen % WORD + WORD, self._seen + len(rows) + WORD, WORD)
        for end in ends if rows else ():
            first = max(self._seen, end - WORD)
            truth = self._grid.truth(rows[first - self._seen : end - self._seen])
            bits = 1 << np.arange(first % WORD, first % WORD + len(truth))
            holding = bits @ truth
            grown[1::2, first // WORD] |= holding
            grown[::2, first // WORD] |= bits.sum() - holding
        self._having, self._seen = grown, self._seen + len(rows)

    def _gather(self, theories: Sequence[Theory]) -> None:
        sizes = self._domain.space.sizes
        thresholds = (test for theory in theories for test in tests_of(theory) if test.ordered)
        tests = self._palette | {
            test._replace(position=at)
            for test in thresholds
            for at in (test.position - 1, test.position, test.position + 1)
            if 0 <= at < sizes[test.feature] - 1
        }
        if tests != self._grid.number.keys():
            self._regrid(tests)
        self._parts = {own: self._parts.get(own) or self._part(own) for own in theories}
        parts = [self._parts[theory] for theory in theories]
        weights, *columns = map(np.concatenate, zip(*(part.columns for part in parts), strict=True))
        owner = np.repeat(np.arange(len(parts)), [len(part.cubes) for part in parts])
        relevant = cube_array([[len(part.axes), *part.axes] for part in parts])
        cubes = stack_cubes([part.cubes for part in parts])
        self._bases: Bases = Bases._make([cubes, np.cumsum(weights), *columns, owner, relevant])
        first = np.cumsum([0, *(len(part.guards) for part in parts)])
        self._guards: Guards = Guards(stack_cubes([part.guards for part in parts]), first)
        self._theories, self._drawn = list(theories), None

    def _part(self, theory: Theory) -> _Part:
        grid = self._grid
        cubes, *columns = zip(*bases_of(theory, self._domain.space), strict=True)
        guards = [cube for cube, _ in theory.cases] if isinstance(theory, RuleList) else []
        return _Part(
            cube_array([grid.literals(cube) for cube in cubes]),
            [np.array(column) for column in columns],
            cube_array([grid.literals(cube) for cube in guards]),
            sorted({int(grid.axes.axis[grid.number[test]]) for test in tests_of(theory)}),
        )


def _cubes(formula: Formula, holds: bool) -> list[Cube]:
    """Some cubes in which a formula has this outcome. Any others are found by SAT, when met."""
    if isinstance(formula, Test):
        return [((formula, holds),)]
    if isinstance(formula, Not):
        return _cubes(formula.part, not holds)
    if not isinstance(formula, All):
        return []
    parts = [_cubes(part, holds) for part in formula.parts]
    if not holds:
        return [cube for part in parts for cube in part]
    joined = itertools.product(*parts)
    return [tuple(itertools.chain(*cubes)) for cubes in itertools.islice(joined, _MOST_CUBES)]
