"""The checks of a theory: where its exceptions tend to hide, and how many checks it must pass.

A *literal* is a test with an outcome, and a *cube* is the points that meet some literals. A
*suspect* is a cube in which the theory might be wrong. Suspects are made from *bases*: a base is
a cube taken from the theory, with a recipe for adding literals to it. This module lists the bases.

Their numbers are relative weights and chances. They were chosen together, on real programs,
circuits, gene networks and fitted models, so none of them has a reason apart from the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.engines.exact.limits import stored_cubes
from samcal.engines.heuristic import ANY_RULES, NO_RULE, ONE_RULE
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.rule_fitting import Rule, rules_of
from samcal.search.settings import Settings
from samcal.space.features import Cube, Feature, Space, Test, count_of
from samcal.space.regions import Region
from samcal.space.theories import RuleList, Theory, height, tests_of

_VARIED = -1.0  # in place of a chance: let each suspect draw its own
# Each value of a category gets a base in each leaf or rule, while that makes at most so many.
_MOST_VALUE_BASES = 400
# A range with more thresholds is thinned out, since each costs time in every check.
_MOST_THRESHOLDS = 24
_THRESHOLDS_NEAR_AN_END = 6
_THRESHOLDS_SPREAD_EVENLY = 8


class Base(NamedTuple):
    """A cube, and how to make suspects from it. The fields are in the order of `Bases`."""

    cube: Cube
    weight: float = 0.0  # of all the suspects that are drawn from it at random
    more_chance: float = 0.0  # of adding one more literal, each time
    baseline_chance: float = _VARIED  # that an added literal is as in the baseline
    negate: bool = False  # whether one literal of the cube is turned round, to get just outside it
    sweep_weight: float = 0.0  # of all suspects with exactly one more literal, which are listed
    # A rule that holds hides other mistakes, so a run clears the suspect only if at most so many
    # rules hold at its point.
    room: int = ANY_RULES
    known_feature_chance: float = _VARIED  # that an added literal is on a feature of the theory
    by_value_chance: float = 0.5  # that features are drawn in proportion to their values


def bases_of(theory: Theory, space: Space) -> Iterator[Base]:
    """Yield the bases: anywhere, inside a leaf or a rule, just outside one, and at thresholds."""
    is_list = isinstance(theory, RuleList)
    rules = [rule for rule in rules_of(theory, space) if rule.region.limits]
    cubes = [rule.region.cube() for rule in rules]
    room_inside, room_outside = (ONE_RULE, NO_RULE) if is_list else (ANY_RULES, ANY_RULES)
    # More leaves or rules are more ways to err, so their total weight grows, but only slowly.
    share = max(len(cubes), 1) ** -0.5

    # Anywhere. A tree's leaves cover every point already, so for a tree this counts less.
    weight = 1.0 if is_list or not cubes else 0.3
    yield Base((), weight=weight, more_chance=0.85, sweep_weight=1.0, room=room_outside)
    # Where nearly every option is given.
    yield Base((), weight=0.4, more_chance=0.97, baseline_chance=0.1, known_feature_chance=0.0)
    if cubes:
        # Among the features that matter, anything may happen.
        yield Base((), weight=1.0, more_chance=0.85, baseline_chance=0.5, known_feature_chance=0.95)
    if is_list and cubes:
        # One more cause like the others.
        yield Base((), weight=1 / share, more_chance=0.65, baseline_chance=0.1, room=room_outside)
        # Anywhere, however many rules hold.
        yield Base((), weight=0.3, more_chance=0.85)
        yield from _precedence_bases(rules, cubes)

    parts = [(cube, room_inside) for cube in cubes]
    if is_list:
        parts.insert(0, ((), room_outside))
    yield from _category_bases(parts, share, space)

    for cube in cubes:
        yield Base(cube, weight=share, more_chance=0.65, sweep_weight=share, room=room_inside)
        yield Base(cube, weight=2 * share, more_chance=0.6, negate=True, room=room_outside)
        if is_list and len(cubes) > 1:
            # Where rules overlap, both may be too wide.
            yield Base(cube, weight=share / 2, more_chance=0.7)
        yield from _edge_bases(cube, share / len(cube), is_list, space)


def positions_of(feature: Feature) -> Sequence[int]:
    """Return the positions at which suspects may test a feature.

    A wide range keeps only some: ever closer ones towards each end, an even spread, and zero.
    """
    positions = feature.test_positions
    if not feature.ordered or count_of(positions) <= _MOST_THRESHOLDS:
        return positions
    last = positions[-1]
    exponents = (step / _THRESHOLDS_NEAR_AN_END for step in range(_THRESHOLDS_NEAR_AN_END))
    near_start = {0, *(round(last**exponent) for exponent in exponents)}
    near_end = {last - position for position in near_start}
    spread = {last * step // _THRESHOLDS_SPREAD_EVENLY for step in range(_THRESHOLDS_SPREAD_EVENLY)}
    if isinstance(feature.values, range):
        zero = -feature.values.start // feature.values.step
        spread |= {zero - 1, zero}
    return [position for position in near_start | near_end | spread if 0 <= position <= last]


def _category_bases(parts: list[tuple[Cube, int]], share: float, space: Space) -> Iterator[Base]:
    """Yield bases for exceptions that need single values of categories.

    `parts` has each leaf or rule as its cube, with the room of a suspect inside it.
    """
    categories = [
        index
        for index, feature in enumerate(space.features)
        if not feature.ordered and feature.size > 2
    ]
    if not categories:
        return
    value_count = sum(space.sizes[index] for index in categories)
    can_list_values = len(parts) * value_count <= _MOST_VALUE_BASES
    for cube, room in parts:
        inside = Base(
            cube,
            weight=3 * share,
            more_chance=0.65,
            baseline_chance=0.2,
            room=room,
            known_feature_chance=0.0,
            by_value_chance=1.0,
        )
        yield inside
        if cube:
            yield inside._replace(negate=True, room=NO_RULE if room == ONE_RULE else room)
        region = Region(space).within(cube)
        if not (can_list_values and region):
            continue
        # Sweeping a base for each value lists every pair of that value with another.
        for index in categories:
            weight = 2 * share / (len(space) * space.sizes[index])
            for position in region.positions(index):
                yield Base((*cube, (Test(index, position), True)), sweep_weight=weight, room=room)


def _edge_bases(cube: Cube, weight: float, is_list: bool, space: Space) -> Iterator[Base]:
    """Yield bases on both sides of each condition of a rule or a leaf.

    In a tree the far side is a leaf of its own, so only the near side is yielded.
    """
    room_inside = ONE_RULE if is_list else ANY_RULES
    for index, (test, holds) in enumerate(cube):
        others = (*cube[:index], *cube[index + 1 :])
        broken = (*others, (test, not holds))
        if is_list:
            yield Base(broken, sweep_weight=weight / 2, room=NO_RULE)
        if not test.ordered:
            continue
        thresholds = range(space.sizes[test.feature] - 1)
        inwards = -1 if holds else 1
        inner = test._replace(position=test.position + inwards)
        if inner.position in thresholds:
            last_value_inside = (*cube, (inner, not holds))
            yield Base(last_value_inside, weight=weight, more_chance=0.2, room=room_inside)
        outer = test._replace(position=test.position - inwards)
        if is_list and outer.position in thresholds:
            first_value_outside = (*broken, (outer, holds))
            yield Base(first_value_outside, weight=weight, more_chance=0.2, room=NO_RULE)


def _precedence_bases(rules: list[Rule], cubes: list[Cube]) -> Iterator[Base]:
    """Yield, for each rule, a cube where it should beat later rules of other labels all at once."""
    for index, rule in enumerate(rules):
        # An earlier rule, or one with the same label, would hide whether this one wins.
        masking, rivals = cubes[:index], []
        for later, cube in zip(rules[index + 1 :], cubes[index + 1 :], strict=True):
            if later.label == rule.label:
                masking.append(cube)
            else:
                rivals.append(cube)
        contested = rule.region
        for rival in rivals:
            overlap = contested.within(rival)
            if overlap and _part_outside(overlap, masking):
                contested = overlap
        if contested != rule.region and (unmasked := _part_outside(contested, masking)):
            yield Base(unmasked.cube(), weight=0.2)


def _part_outside(region: Region, cubes: Sequence[Cube]) -> Region | None:
    """Return a part of the region that meets none of the cubes, if a greedy search finds one."""
    for cube in cubes:
        if region.within(cube):
            outside = next(
                filter(None, (region.where(test, not holds) for test, holds in cube)), None
            )
            if outside is None:
                return None
            region = outside
    return region


# The quota: how many checks a theory must pass when no depth is given, and what they show.
#
# *Aimed* checks go where a mistake is likeliest, and *uniform* ones are drawn at random. Nearly
# every number here trades runs against the chance of claiming a theory that has a rare mistake.

# Nobody learns a constant on purpose, so the other label must be rare, and is hunted for long.
_CHECKS_OF_A_CONSTANT = 560
_CHECKS_OF_A_CONSTANT_AMONG_MANY = 300  # one constant output among many is no surprise

# Any other theory gets a fixed number, more for its size, and more for its depth.
_BASE_CHECKS = 32
_CHECKS_PER_SIZE = 10
_SIZE_EXPONENT = 0.6  # below 1, because one check tests several parts of a theory
_CHECKS_PER_CONDITION = 8  # where logic runs deep, more of it tends to be hidden
_MOST_CONDITIONS = 8

# An exception on a category with many values is smaller, and so harder to hit. That multiplies
# the checks by a *rarity*, which grows with the bits of the categories that the theory reads.
_BITS_PER_RARITY = 4
_MOST_RARITY = 2.2
# Checks that serve many outputs are less well aimed at each, and all the less at a rare exception.
_SHARING_FACTOR = 1.7
_SHARING_RARITY_EXPONENT = 0.3
# Whatever the theory reads, the values of the two largest categories should be seen, and paired.
_CHECKS_PER_VALUE = 2
_CHECKS_PER_PAIR = 1.5
_MOST_PAIRS = 40

# Checks are how new tests are found, so these are made however few the user asks for.
_FEWEST_CHECKS = 8
_FEWEST_CHECKS_PER_LEAF = 2

_UNIFORM_DIVISOR = 3  # one in so many of the checks that the user asks for is uniform
_UNIFORM_WITH_PROOF = 10
_UNIFORM_WITHOUT_PROOF = 30  # more, because they then carry the whole claim
_CUBES_PAST_PROVING = 10**9

# Neighbours in a range nearly always behave alike, so a range counts as only so many values.
_STRETCHES_PER_RANGE = 11
_SMALL_SPACE = _STRETCHES_PER_RANGE**2  # points, which the aimed checks nearly cover
_MOST_FEATURES_COUNTED = 64  # with more, the points are beyond any quota however they are counted

# All points are run once those left are at most this share of those run.
_FINISHING_SHARE = 2 / 3
_FINISHING_SHARE_AMONG_MANY = 0.5
_FINISHING_SHARE_IF_INTRICATE = 1.0
_INTRICATE_SIZE = 80  # tests; a theory past this has exceptions that shared checks miss

# Most wrong theories fail within a few checks, so slow work on a theory waits for these.
_CHECKS_UNTIL_PROMISING = 12
_CHECKS_UNTIL_OUT_OF_FLUX = 24
# Past this size, work in proportion to the theory is too slow to do after every change. It is
# done again only once the size has changed by one part in `_REPLAN_DIVISOR`.
_LARGE_SIZE = 80
_REPLAN_DIVISOR = 6
_SHARE_FOR_PROOF = 0.65  # held back, because a run towards a proof tests the theory too


class Quota:
    """How many aimed `checks` one output's theory must pass in a row, as that theory changes.

    A large theory is *in flux* until it has passed some checks. Meanwhile the quota, and the
    `theory` at which checks are aimed, may be those of a slightly earlier one.
    """

    def __init__(self, evidence: Evidence, settings: Settings) -> None:
        self.theory: Theory = 0
        self.checks = self.until_promising = 0
        self.in_flux = False
        self._space, self._shared = evidence.domain.space, evidence.shared
        self._asked_for = settings.checks
        self._size = 0
        # The uniform checks that end a search.
        self.uniform_with_proof = self.uniform_without_proof = _UNIFORM_WITH_PROOF
        if settings.checks is not None:
            self.uniform_with_proof = settings.checks // _UNIFORM_DIVISOR
            self.uniform_without_proof = self.uniform_with_proof
        elif _distinct_points(self._space) > _SMALL_SPACE:
            self.uniform_without_proof = _UNIFORM_WITHOUT_PROOF

    @property
    def before_closing(self) -> int:
        """Return how many of the checks are made before a proof is tried."""
        return self.checks - int(_SHARE_FOR_PROOF * self.checks)

    def turn_to(self, theory: Theory, size: int) -> None:
        self.in_flux = size > _LARGE_SIZE
        if not self.in_flux or abs(size - self._size) > size // _REPLAN_DIVISOR:
            self._plan(theory, size)

    def note_checks_passed(self, passed: int, theory: Theory, size: int) -> None:
        if self.in_flux and passed >= _CHECKS_UNTIL_OUT_OF_FLUX:
            self.in_flux = False
            self._plan(theory, size)

    def worth_finishing(self, points_run: int, size: int) -> bool:
        """Return whether it is cheap to run all points left, which proves with no assumption."""
        share = _FINISHING_SHARE
        if self._shared:
            is_intricate = size > _INTRICATE_SIZE
            share = _FINISHING_SHARE_IF_INTRICATE if is_intricate else _FINISHING_SHARE_AMONG_MANY
        affordable = int(share * points_run + 1e-9)  # lest a whole number be rounded down
        return self._space.point_count - points_run <= affordable

    def _plan(self, theory: Theory, size: int) -> None:
        self.theory, self._size = theory, size
        if self._asked_for is None:
            self.checks = _aimed_checks(theory, size + 1, self._space, self._shared)
        else:
            fewest = _FEWEST_CHECKS + _FEWEST_CHECKS_PER_LEAF * (size + 1)
            self.checks = max(self._asked_for - self.uniform_with_proof, fewest)
        # A large theory has many examples, which are slow to work out, and it seldom lasts.
        self.until_promising = self.checks // 2
        if size <= _LARGE_SIZE:
            self.until_promising = min(_CHECKS_UNTIL_PROMISING, self.until_promising)


def _aimed_checks(theory: Theory, leaves: int, space: Space, shared: bool) -> int:
    """Return the number of aimed checks that a theory must pass in a row, by default."""
    category_sizes = {
        index: feature.size
        for index, feature in enumerate(space.features)
        if not feature.ordered and feature.size > 2
    }
    # Only what a category has beyond the two values of a flag adds checks.
    largest, second_largest, *_ = (*sorted(category_sizes.values(), reverse=True), 2, 2)
    for_values = _CHECKS_PER_VALUE * (largest - 2)
    if leaves == 1:
        for_constant = _CHECKS_OF_A_CONSTANT_AMONG_MANY if shared else _CHECKS_OF_A_CONSTANT
        return for_constant + for_values
    for_pairs = round(_CHECKS_PER_PAIR * min(largest * second_largest - 2 * 2, _MOST_PAIRS))

    for_size = _CHECKS_PER_SIZE * math.pow(leaves, _SIZE_EXPONENT)
    for_depth = _CHECKS_PER_CONDITION * _most_conditions(theory)
    rarity = _rarity(theory, category_sizes)
    for_theory = (_BASE_CHECKS + for_size + for_depth) * rarity
    if shared:
        for_theory *= _SHARING_FACTOR * rarity**_SHARING_RARITY_EXPONENT
    elif _is_past_proving(theory, space):
        # Runs towards a proof would have counted as checks, and so the extra uniform ones do.
        for_theory -= _UNIFORM_WITHOUT_PROOF - _UNIFORM_WITH_PROOF

    # In a small space: one for each distinct point, and for both sides of each test but the first.
    useful = _distinct_points(space) + 2 * (leaves - 2)
    return min(round(for_theory) + max(for_values, for_pairs), useful)


def error_bound(uniform: int, theories_measured: int, confidence: float) -> float | None:
    """Return the largest error rate that so many passed uniform checks leave possible.

    The j-th theory to face such checks gets 1 / (j (j + 1)) of the risk. Those shares add up to 1,
    so the confidence holds however many theories are tried.
    """
    if not uniform:
        return None
    risk = (1 - confidence) / (theories_measured * (theories_measured + 1))
    return 1 - math.pow(risk, 1 / uniform)


def _is_past_proving(theory: Theory, space: Space) -> bool:
    """Return whether a theory is a tree whose proof would be a thousand times too costly."""
    if isinstance(theory, RuleList):
        return False
    return stored_cubes(space.test_count, height(theory)) > _CUBES_PAST_PROVING


def _rarity(theory: Theory, category_sizes: dict[int, int]) -> float:
    categories_read = {test.feature for test in tests_of(theory)} & category_sizes.keys()
    extra_bits = sum(math.log2(category_sizes[feature] / 2) for feature in categories_read)
    return min(_MOST_RARITY, 1 + extra_bits / _BITS_PER_RARITY)


def _most_conditions(theory: Theory) -> int:
    """Return how many conditions the longest rule, or path of a tree, counts as having."""
    if isinstance(theory, RuleList):
        longest = max(len({test.feature for test, _ in cube}) for cube, _ in theory.cases)
        return min(longest, _MOST_CONDITIONS)
    # A tree's depth is partly in its size already, so only three quarters of it count.
    return min(height(theory), _MOST_CONDITIONS) * 3 // 4


def _distinct_points(space: Space) -> int:
    """Count the points, taking neighbours in a wide range as one."""
    if len(space) > _MOST_FEATURES_COUNTED:
        return space.point_count
    return math.prod(
        min(feature.size, _STRETCHES_PER_RANGE) if feature.ordered else feature.size
        for feature in space.features
    )
