"""How many checks a theory must pass when no depth is given, and what they show.

*Aimed* checks go where a mistake is likeliest, and *uniform* ones are drawn at random. Nearly
every number here trades runs against the chance of claiming a theory that has a rare mistake.
"""

from __future__ import annotations

import math

from samcal.engines.exact.limits import stored_cubes
from samcal.search.learn.evidence import Evidence
from samcal.search.settings import Settings
from samcal.space.features.space import Space
from samcal.space.rule_lists.theories import RuleList, Theory, tests_of
from samcal.space.trees.nodes import height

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
