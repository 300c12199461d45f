"""The test of whether a black box is irregular, so that learning more is not worth its runs.

A *cause* is a rule or a leaf with an unusual label. A black box is irregular in these cases:

- It has a *long tail*: a few large causes explain most unusual points, and many more causes each
  explain almost nothing.
- It is *patternless*: hundreds of causes, or a third of all points, still predict new points hardly
  better than chance.
- Its border slopes, follows a sum or repeats, as `borders.py` finds.

Shares of the points are estimated on a uniform sample. A set of its points is an integer's bits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from samcal.search.learn.facts import Facts
from samcal.search.learn.open.borders import repeating_feature, sloping_features, terms_of_a_sum
from samcal.search.learn.open.contest import Contest
from samcal.search.learn.rules.probes import Probe
from samcal.search.learn.strategy import Irregularity, Strategy
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Row
from samcal.space.rule_lists.explanation import uniform_sample, usual_label
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import leaves
from samcal.space.wording import say_name

# Testing sooner would save runs, but give up on large black boxes that can be learned whole.
_RUNS_BEFORE_FIRST_TEST = 700
_FEWEST_RUNS_BETWEEN_TESTS = 150
_GAP_DIVISOR = 6  # the test is slow, so the gap between two grows with the runs
_RUNS_PER_TEST = 6  # among many outputs, the most runs put down to one, for each test of its theory
_POINTS_PER_ANSWER = 8  # with fewer, running every point is within reach, and is exact
MEASURING_RUNS = 200  # drawn at random at the end, to say how much is left unexplained
# A search digs into one corner of an endless border, so before that, as many show the rest of it.
_SURVEYING_RUNS = 200

_LARGE_SHARE = 0.01  # of all points, which a large cause adds to those before it
_MOST_LARGE_CAUSES = 12  # as many as a reader takes in
_MOST_CANDIDATES = 40  # rounding a cause is slow, so only the widest are rounded
_LEAST_PURITY = 0.94  # short of 1, because runs crowd round a large cause's exceptions

_LONG_TAIL_CAUSES = 40  # how many small causes make a long tail
_BULK_SHARE = 0.8  # of the unusual points; a black box of many like rules has no few that hold it

_PATTERNLESS_CAUSES = 300
_PATTERNLESS_SHARE = 1 / 3
_RECENT_CHECKS = 80
_CHANCE_HIT_RATE = 0.6  # predicting fewer of the recent checks is little better than guessing


class _Cause(NamedTuple):
    region: Region
    label: int
    sampled: int  # the points of the sample that lie in the region


class IrregularityWatch:
    """Makes the test for one output, at ever longer gaps. `step` is a point that it waits for."""

    def __init__(self, strategy: Strategy, contest: Contest) -> None:
        self.found: Irregularity | None = None
        self.step: Row | None = None
        self.check_was_predicted: list[bool] = []  # for each aimed check, of whatever theory
        self._strategy = strategy
        self._contest = contest
        self._next_test = _RUNS_BEFORE_FIRST_TEST
        self._test: Probe[Irregularity | None] | None = None

    @property
    def surveying_runs(self) -> int:
        return _SURVEYING_RUNS if self.found and not self.found.has_only_large_causes else 0

    def finds_irregularity(self) -> bool:
        """Go on with the test after a run, or begin one if it is due."""
        strategy, facts = self._strategy, self._contest.facts
        if self.step is None and self._is_due():
            runs = self._runs_spent()
            self._next_test = runs + max(_FEWEST_RUNS_BETWEEN_TESTS, runs // _GAP_DIVISOR)
            theory = self._contest.theory
            usual = usual_label(theory, facts.baseline, strategy.success)
            self._test = _find_irregularity(theory, usual, facts, self.check_was_predicted)
        elif self._test is None or self.step not in facts.label_of:
            return False
        try:
            self.step = next(self._test)
        except StopIteration as finished:
            self.found, self.step = finished.value, None
        return self.found is not None

    def _is_due(self) -> bool:
        strategy = self._strategy
        if strategy.settings.checks is not None or len(strategy.labels) < self._next_test:
            return False
        return self._runs_spent() >= self._next_test

    def _runs_spent(self) -> int:
        """Count the runs that this output asked for, as far as shared runs let that be told."""
        roles = self._strategy.evidence.roles[: len(self._strategy.labels)]
        runs = len(roles) - roles.count("known") - roles.count("repeat")
        if self._contest.facts.many_outputs:
            return min(runs, _RUNS_PER_TEST * self._contest.size)
        return runs


def _find_irregularity(
    theory: Theory, usual: int, facts: Facts, check_was_predicted: Sequence[bool]
) -> Probe[Irregularity | None]:
    """Return how the black box is irregular, if it is."""
    answers, points = len(facts.rows), facts.space.point_count
    recent_hits = sum(check_was_predicted[-_RECENT_CHECKS:])
    predicts_badly = recent_hits < _CHANCE_HIT_RATE * min(_RECENT_CHECKS, len(check_was_predicted))
    is_far_from_complete = points > _POINTS_PER_ANSWER * answers
    # One of many outputs that gives up saves no run if the others go on to run every point.
    may_save_runs = points - answers > 2 * MEASURING_RUNS and not facts.many_outputs
    if not is_far_from_complete and not (may_save_runs and predicts_badly):
        return None
    sample = uniform_sample(facts.domain)
    if sample is None:
        return None
    otherwise = theory.otherwise if isinstance(theory, RuleList) else usual
    causes = _causes_of(theory, otherwise, sample)
    large = _choose_large(_rounded_causes(causes, facts, sample), len(sample.rows))
    unusual = sample.inside_any(cause.region for cause in causes)
    covered = unusual & sample.inside_any(cause.region for cause in large)
    if not unusual or covered.bit_count() < _BULK_SHARE * unusual.bit_count():
        large = []
    rules = RuleList(tuple((cause.region.cube(), cause.label) for cause in large), otherwise)

    has_seen_enough = len(causes) >= _PATTERNLESS_CAUSES and is_far_from_complete
    if predicts_badly and (has_seen_enough or answers >= _PATTERNLESS_SHARE * points):
        return Irregularity("the rules predict new points hardly better than chance", rules, True)
    if not is_far_from_complete:
        return None
    if terms := terms_of_a_sum(facts, theory):
        return Irregularity(f"the label follows a weighted sum of {terms} features", theory)
    if sloping := (yield from sloping_features(facts)):
        first, second = (say_name(facts.space.names[feature]) for feature in sorted(sloping))
        return Irregularity(f"no threshold of {first} outlasts a small change of {second}", theory)
    if repeating := (yield from repeating_feature(facts)):
        name, period = say_name(facts.space.names[repeating[0]]), repeating[1]
        return Irregularity(f"the labels repeat after every {period:,} values of {name}", theory)
    small = sum(cause.sampled.bit_count() < _LARGE_SHARE * len(sample.rows) for cause in causes)
    if large and small >= _LONG_TAIL_CAUSES:
        return Irregularity("each new rule explains almost nothing", rules, True)
    return None


def _causes_of(theory: Theory, otherwise: int, sample: RowSet) -> list[_Cause]:
    parts = theory.cases if isinstance(theory, RuleList) else leaves(theory)
    causes = []
    for cube, label in parts:
        if label != otherwise and (region := Region(sample.space).within(cube)):
            causes.append(_Cause(region, label, sample.inside(region)))
    return causes


def _rounded_causes(causes: list[_Cause], facts: Facts, sample: RowSet) -> list[_Cause]:
    """Return those of the widest causes that the facts back, each one rounded."""
    widest = sorted(causes, key=lambda cause: -cause.sampled.bit_count())[:_MOST_CANDIDATES]
    rounded = []
    for cause in widest:
        if region := _rounded(cause.region, cause.label, facts):
            rounded.append(_Cause(region, cause.label, sample.inside(region)))
    return rounded


def _rounded(region: Region, label: int, facts: Facts) -> Region | None:
    """Drop the conditions that only step round rare exceptions. Return None if few facts agree."""

    def purity(candidate: Region) -> float:
        """Return the share of its facts that have the label, counting one more against it."""
        inside = facts.inside(candidate)
        return (inside & facts.with_label[label]).bit_count() / (inside.bit_count() + 1)

    sizes = region.space.sizes
    while region.limits:
        wider = (region.with_positions(feature, range(sizes[feature])) for feature in region.limits)
        purest = max(wider, key=purity)
        if purity(purest) < _LEAST_PURITY:
            break
        region = purest
    return region if purity(region) >= _LEAST_PURITY else None


def _choose_large(candidates: list[_Cause], sample_size: int) -> list[_Cause]:
    """Take the cause that adds most points to those taken before, for as long as that is many."""
    chosen: list[_Cause] = []
    covered = 0
    while candidates and len(chosen) < _MOST_LARGE_CAUSES:
        gains = [(cause.sampled & ~covered).bit_count() for cause in candidates]
        if max(gains) < _LARGE_SHARE * sample_size:
            break
        best = candidates[gains.index(max(gains))]
        chosen.append(best)
        covered |= best.sampled
    return chosen
