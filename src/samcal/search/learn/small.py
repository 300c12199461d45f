"""Fitting, checking and proving over a dozen yes-or-no tests, in plain NumPy.

With so few tests, an array can hold a number for every cube, and whole-array operations are about
as quick as the compiled kernels. So a small problem never waits for Numba to load or to compile.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.engines.heuristic import ANY_RULES
from samcal.engines.protocol import LabelledRow
from samcal.search.learn.checks import Base, bases_of
from samcal.search.learn.evidence import Evidence, Pending
from samcal.search.learn.guess_table import meeting, predictions
from samcal.space.constraints.domain import Domain
from samcal.space.features import Cube, Row, Test
from samcal.space.theories import Node, RuleList, Split, Theory, tests_of

# The numbering of all points and cubes over a few yes-or-no tests.
#
# A *point* has an outcome for each test, and its number has the outcome of test i as bit i. A
# *cube* fixes the outcomes of some tests, and their count is its *level*. Its number has a digit in
# base 3 for each test: the outcome, or 2 if the test is *free*. Fixing a free test gives its two
# *children*.

Array: TypeAlias = NDArray[Any]

MOST_TESTS = 12  # half a million cubes; each further test triples the time of every step
_FREE = 2


def is_small(evidence: Evidence) -> bool:
    """Return whether there is one output, and few features, all of two values with no order."""
    space = evidence.domain.space
    are_flags = (feature.size == 2 and not feature.ordered for feature in space.features)
    return not evidence.shared and len(space) <= MOST_TESTS and all(are_flags)


@functools.lru_cache(maxsize=128)
def level(tests: int, fixed: int) -> tuple[Array, Array, Array]:
    """Return the cubes that fix so many tests, and their children where a test fails and holds.

    The children have a row for each cube, and a column for each of its free tests.
    """
    free_counts = np.zeros(1, np.int8)
    for _ in range(tests):
        free_counts = np.concatenate([free_counts, free_counts, free_counts + 1])
    cubes = np.flatnonzero(free_counts == tests - fixed).astype(np.int32)
    places = 3 ** np.arange(tests, dtype=np.int32)
    _, columns = np.nonzero(cubes[:, None] // places % 3 == _FREE)
    steps = places[columns.reshape(len(cubes), tests - fixed)]
    return cubes, cubes[:, None] - 2 * steps, cubes[:, None] - steps


def over_cubes(by_point: Array, combine: np.ufunc) -> Array:
    """For each cube, combine the values of its points, as by `np.minimum`."""
    values = by_point
    for test in range(len(by_point).bit_length() - 1):
        halves = values.reshape(-1, 2, 3**test)
        values = np.empty((len(halves), 3, 3**test), by_point.dtype)
        values[:, :_FREE] = halves
        combine(halves[:, 0], halves[:, 1], out=values[:, _FREE])
    return values.ravel()


def over_points(cubes: Array, weights: Array, tests: int) -> Array:
    """For each point, sum the weights of those of some different cubes that hold it."""
    values = np.zeros(3**tests, np.float32)
    values[cubes] = weights
    for test in reversed(range(tests)):
        thirds = values.reshape(-1, 3, 3**test)
        values = thirds[:, :_FREE] + thirds[:, _FREE:]
    return values.ravel()


class FlagPoints:
    """All points of a small space. Bit i of a point's number is the position of feature i."""

    def __init__(self, domain: Domain) -> None:
        self.count = len(domain.space)
        self._places = 1 << np.arange(self.count)
        self.table = np.arange(1 << self.count)[:, None] // self._places % 2
        self.in_base_3 = self.table @ 3 ** np.arange(self.count)  # the same digits, by number
        self.allowed = np.ones(len(self.table), np.bool_)
        if domain.require:
            self.allowed[:] = [domain.allows(tuple(row)) for row in self.table.tolist()]

    def numbers(self, rows: Sequence[Row]) -> Array:
        """Return the number of each row."""
        return np.array(rows, np.int64).reshape(-1, self.count) @ self._places

    def best(self, scores: Array, seed: int) -> Row | None:
        """Return an allowed point with the highest score, unless none has any."""
        scores = scores * self.allowed
        if not scores.any():
            return None
        tied = np.flatnonzero(scores == scores.max())
        return tuple(self.table[tied[seed % len(tied)]].tolist())


# A smallest tree that fits some answers, over a few tests.

_NO_FIT = 2**13  # more leaves than any tree here has, and a 16-bit integer holds twice as many


class SmallestTrees:
    """For each cube, the fewest leaves with which its answers can be fitted within a depth.

    A cube is *pure* if its answers have at most one label, and then it needs only one leaf.
    """

    def __init__(self, tests: Sequence[Test], points: Array, labels: Array, depth: int) -> None:
        """Take the answers as the number of each one's point, and its label."""
        self._tests = tests
        lowest = np.full(1 << len(tests), np.iinfo(np.int16).max, np.int16)
        highest = np.full(1 << len(tests), -1, np.int16)
        np.minimum.at(lowest, points, labels)
        np.maximum.at(highest, points, labels)
        self.labels = over_cubes(highest, np.maximum)  # -1 for a cube with no answer
        self.pure = over_cubes(lowest, np.minimum) >= self.labels
        self._leaves = np.where(self.pure, np.int16(1), np.int16(_NO_FIT))
        for fixed in reversed(range(min(depth, len(tests)))):
            cubes, if_false, if_true = level(len(tests), fixed)
            mixed = np.flatnonzero(~self.pure[cubes])
            by_test = self._leaves[if_false[mixed]] + self._leaves[if_true[mixed]]
            self._leaves[cubes[mixed]] = by_test.min(axis=1, initial=_NO_FIT)
        self.fits = self._leaves < _NO_FIT  # within the depth that is left below each cube

    def tree(self) -> Node | None:
        """Return a smallest tree that fits all answers, or None if none does."""
        root = len(self._leaves) - 1  # in which every test is free
        return self._subtree(root, list(range(len(self._tests)))) if self.fits[root] else None

    def _subtree(self, cube: int, free_tests: list[int]) -> Node:
        if self.pure[cube]:
            return max(0, int(self.labels[cube]))

        def leaves_after(test: int) -> int:
            return int(self._leaves[cube - 3**test] + self._leaves[cube - 2 * 3**test])

        best = min(free_tests, key=leaves_after)
        others = [test for test in free_tests if test != best]
        then = self._subtree(cube - 3**best, others)
        return Split(self._tests[best], then, self._subtree(cube - 2 * 3**best, others))


def fit_smallest_tree(tests: Sequence[Test], rows: Array, labels: Array) -> Node | None:
    """Return a tree of these tests with the fewest leaves that fits, or None if none does."""
    points = np.zeros(len(rows), np.int64)
    for place, test in enumerate(tests):
        points += test.holds_in(rows).astype(np.int64) << place
    return SmallestTrees(tests, points, labels, depth=len(tests)).tree()


# A proof that all trees within a depth that fit the answers are one function, in a small space.

# A leaf with no answer may have any label. A run there rules out only about half of its trees.
_EMPTY_LEAF_SHARE = 0.5


class SmallProver:
    """The counterpart of the exact engine for a small space. Some tree must fit the answers.

    A *rival* is a leaf of some fitting tree that differs from the smallest fitting tree at an
    allowed point. With no rival left there is a proof. Each has a weight, its *flow*: the root has
    1, and a cube shares its flow evenly among the splits whose two sides can be fitted. The next
    question is the point that contradicts the most flow.
    """

    def __init__(self, domain: Domain, depth: int) -> None:
        self._points = FlagPoints(domain)
        self._tests = [Test(feature, 1) for feature in range(self._points.count)]
        self._depth = min(depth, self._points.count)
        self._answers: Sequence[LabelledRow] | None = None

    def load(self, answers: Sequence[LabelledRow]) -> None:
        """Make these the answers."""
        if answers == self._answers:
            return
        self._answers = list(answers)
        points = self._points.numbers([row for row, _ in answers])
        labels = np.array([label for _, label in answers], np.int16)
        self._trees = SmallestTrees(self._tests, points, labels, self._depth)
        self._weigh_rivals()

    def tree(self) -> Node:
        """Return a smallest tree that fits."""
        tree = self._trees.tree()
        assert tree is not None
        return tree

    def proved(self) -> bool:
        """Return whether all fitting trees agree on every allowed point."""
        return not self._rival_flow

    def question(self, seed: int) -> Row | None:
        """Return the point to run next, or None if there is a proof."""
        return self._points.best(self._scores, seed)

    def questions_left(self) -> float:
        """Guess the runs still needed, as the flow of all rivals over that of the next question."""
        return self._rival_flow / float(self._scores.max())

    def reasons(self, row: Row) -> list[Cube]:
        """Return no parts of a question, as a small proof shares its runs with no other output."""
        return []

    def _weigh_rivals(self) -> None:
        count, allowed, trees = self._points.count, self._points.allowed, self._trees
        predicted = predictions(self.tree(), self._points.table)
        flow = self._flow()
        leaves = np.flatnonzero((flow > 0) & trees.pure)
        self._scores = np.zeros(len(allowed), np.float32)
        self._rival_flow = 0.0
        for label in np.unique(trees.labels[leaves]).tolist():
            differs = allowed & (predicted != label)
            with_label = leaves[trees.labels[leaves] == label]
            rivals = with_label[over_cubes(differs, np.logical_or)[with_label]]
            if len(rivals):
                weights = flow[rivals] * (_EMPTY_LEAF_SHARE if label < 0 else 1)
                self._scores += over_points(rivals, weights, count) * differs
                self._rival_flow += float(weights.sum())

    def _flow(self) -> Array:
        """Return the flow of each cube, which is 0 unless it is a node of some fitting tree."""
        count = self._points.count
        flow = np.zeros(3**count, np.float32)
        flow[-1] = 1  # the root
        for fixed in range(self._depth):
            cubes, if_false, if_true = level(count, fixed)
            reached = np.flatnonzero(flow[cubes])
            if_false, if_true = if_false[reached], if_true[reached]
            viable = self._trees.fits[if_false] & self._trees.fits[if_true]
            splits = viable.sum(axis=1)
            shares = np.repeat(flow[cubes[reached]] / splits, splits).astype(np.float32)
            np.add.at(flow, if_false[viable], shares)
            np.add.at(flow, if_true[viable], shares)
        return flow


# The aiming of checks in a small space, where the best of all points can be found directly.

_DRAWS = 20_000  # enough that some suspects are left after the longest quota of checks
_MOST_ADDED = 24  # tries at adding a literal to one suspect
# Where a base leaves the chances open, a suspect has a style: how likely an added literal is to be
# as in the baseline. The last two also add nearly every feature. The mix is the general hunter's.
_STYLES = np.array([0.5, 0.85, 0.15, 0.96, 0.04])
_STYLE_SHARES = (0.45, 0.27, 0.18, 0.08, 0.02)
_FIRST_LONG_STYLE = 3
_LONG_STYLE_MORE_CHANCE = 0.97


class _Suspects(NamedTuple):
    """Cubes in which a theory might be wrong. A point is in one if `point & mask == value`."""

    masks: Array
    values: Array
    rooms: Array
    weights: Array


class SmallHunter:
    """The counterpart of `Hunter`, whose terms it shares, for one theory in a small space.

    It draws the suspects once for each theory, and picks the point that clears most of those left.
    """

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._points = FlagPoints(evidence.domain)
        self._theory: Theory | None = None
        self._suspects: _Suspects  # those of the theory that no run has cleared
        self._points_applied = 0  # how many of the runs that takes in

    def best_point(
        self, theories: Sequence[Theory], pending: Pending, seed: int, roughly: bool
    ) -> Row | None:
        """Return the point that clears the most suspects, or None if none is left."""
        (theory,) = theories
        if theory is not self._theory:
            self._load(theory)
        points = self._evidence.points
        self._suspects = self._not_cleared_by(points[self._points_applied :])
        self._points_applied = len(points)

        masks, values, rooms, weights = self._not_cleared_by(list(pending))
        cubes = self._cube_numbers(masks, values)
        scores = np.zeros(len(self._rules_held), np.float32)
        for room in np.unique(rooms).tolist():
            in_room = rooms == room
            cleared = over_points(cubes[in_room], weights[in_room], self._points.count)
            scores += cleared * (self._rules_held <= room)
        return self._points.best(scores, seed)

    def _load(self, theory: Theory) -> None:
        self._theory = theory
        rules_held = np.zeros(len(self._points.allowed), np.int64)
        for cube, _ in theory.cases if isinstance(theory, RuleList) else ():
            rules_held += meeting(cube, self._points.table)
        self._rules_held: Array = np.minimum(rules_held, ANY_RULES)

        bases = list(bases_of(theory, self._evidence.domain.space))
        as_given = self._cubes_of(bases)
        drawn = self._draw(bases, as_given, sorted({test.feature for test in tests_of(theory)}))
        swept = self._sweep(bases, as_given)
        masks, values, rooms, weights = map(np.concatenate, zip(drawn, swept, strict=True))

        # Join equal suspects, and add up their weights. More room than is ever needed is alike.
        rooms = np.minimum(rooms, self._rules_held.max())
        keys = self._cube_numbers(masks, values) * (ANY_RULES + 1) + rooms
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        weights = np.bincount(place, weights)
        self._suspects = _Suspects(masks[first], values[first], rooms[first], weights)
        self._points_applied = 0

    def _not_cleared_by(self, rows: Sequence[Row]) -> _Suspects:
        suspects = self._suspects
        for point in self._points.numbers(rows).tolist():
            is_inside = point & suspects.masks == suspects.values
            left = ~is_inside | (suspects.rooms < self._rules_held[point])
            suspects = _Suspects(*(column[left] for column in suspects))
        return suspects

    def _cubes_of(self, bases: Sequence[Base]) -> _Suspects:
        """Return each base's own cube as a suspect."""
        masks, values = np.zeros((2, len(bases)), np.int64)
        for index, base in enumerate(bases):
            for test, holds in base.cube:
                masks[index] |= 1 << test.feature
                values[index] |= (test.position == holds) << test.feature
        rooms, weights = zip(*((base.room, base.weight) for base in bases), strict=True)
        return _Suspects(masks, values, np.array(rooms), np.array(weights))

    def _sweep(self, bases: Sequence[Base], as_given: _Suspects) -> _Suspects:
        """List the suspects that add exactly one literal to a base."""
        count = self._points.count
        sweep_weights = np.array([base.sweep_weight for base in bases])
        base, feature, position = np.indices((len(bases), count, 2)).reshape(3, -1)
        added = (1 << feature) & ~as_given.masks[base]
        return _Suspects(
            as_given.masks[base] | added,
            as_given.values[base] | added * position,
            as_given.rooms[base],
            sweep_weights[base] / (2 * count) * (added > 0),
        )

    def _draw(self, bases: Sequence[Base], as_given: _Suspects, known: list[int]) -> _Suspects:
        """Draw suspects by the recipes of the bases. `known` has the features of the theory."""
        rng, count = np.random.default_rng(self._evidence.seed()), self._points.count
        total_weight = as_given.weights.sum()
        drawn = rng.choice(len(bases), _DRAWS, p=as_given.weights / total_weight)
        recipes = [
            (base.more_chance, base.baseline_chance, base.known_feature_chance, base.negate)
            for base in bases
        ]
        more_chance, baseline_chance, known_chance, negate = np.array(recipes)[drawn].T
        masks, values = as_given.masks[drawn], as_given.values[drawn]

        negated = np.flatnonzero(negate)
        is_fixed = masks[negated, None] >> np.arange(count) & 1
        values[negated] ^= 1 << (is_fixed * rng.random(is_fixed.shape)).argmax(axis=1)

        style = rng.choice(len(_STYLES), _DRAWS, p=_STYLE_SHARES)
        is_open = baseline_chance < 0
        baseline_chance[is_open] = _STYLES[style[is_open]]
        more_chance[is_open & (style >= _FIRST_LONG_STYLE)] = _LONG_STYLE_MORE_CHANCE
        known_chance = np.where(known_chance < 0, rng.random(_DRAWS) / 2, known_chance)

        (baseline,) = self._points.numbers([self._evidence.baseline])
        growing = np.arange(_DRAWS)
        for _ in range(_MOST_ADDED):
            goes_on = rng.random(len(growing)) < more_chance[growing]
            growing = growing[goes_on | (masks[growing] == 0)]
            features = rng.integers(count, size=len(growing))
            if known:
                is_known = rng.random(len(growing)) < known_chance[growing]
                features[is_known] = rng.choice(known, is_known.sum())
            added = (1 << features) & ~masks[growing]
            as_baseline = rng.random(len(growing)) < baseline_chance[growing]
            masks[growing] |= added
            values[growing] |= added & np.where(as_baseline, baseline, ~baseline)
        weights = np.full(_DRAWS, total_weight / _DRAWS)
        return _Suspects(masks, values, as_given.rooms[drawn], weights)

    def _cube_numbers(self, masks: Array, values: Array) -> Array:
        """Return the numbers that cubes have in the lattice."""
        in_base_3, every_feature = self._points.in_base_3, (1 << self._points.count) - 1
        return np.asarray(in_base_3[values] + 2 * in_base_3[masks ^ every_feature])
