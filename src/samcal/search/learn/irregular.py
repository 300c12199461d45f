"""The test of whether a black box is irregular, so that learning more is not worth its runs.

A *cause* is a rule or a leaf with an unusual label. A black box is irregular in these cases:

- It has a *long tail*: a few large causes explain most unusual points, and many more causes each
  explain almost nothing.
- It is *patternless*: hundreds of causes, or a third of all points, still predict new points hardly
  better than chance.
- Its border slopes, follows a sum or repeats, as the tests at the end of this file find.

Shares of the points are estimated on a uniform sample. A set of its points is an integer's bits.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from samcal.search.learn.contest import Contest
from samcal.search.learn.covering import is_wide
from samcal.search.learn.evidence import Edge, Facts, Probe
from samcal.search.learn.rule_fitting import Rule, as_rule_list, rules_of
from samcal.search.learn.strategy import Irregularity, Strategy
from samcal.space.explanation import uniform_sample, usual_label
from samcal.space.features import Row, with_position
from samcal.space.regions import Region
from samcal.space.row_sets import RowSet, members
from samcal.space.theories import RuleList, Theory, label_at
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
_NEARLY_DONE_HIT_RATE = 0.9  # of the recent checks; such a tail is about to end by itself
_BULK_SHARE = 0.8  # of the unusual points; a black box of many like rules has no few that hold it

_PATTERNLESS_CAUSES = 300
_PATTERNLESS_SHARE = 1 / 3
_RECENT_CHECKS = 80
_CHANCE_HIT_RATE = 0.6  # predicting fewer of the recent checks is little better than guessing


class IrregularityWatch:
    """Makes the test for one output, at ever longer gaps. `step` is a point that it waits for."""

    def __init__(self, strategy: Strategy, contest: Contest) -> None:
        self.found: Irregularity | None = None
        self.step: Row | None = None
        self.check_was_predicted: list[bool] = []  # for each aimed check, of whatever theory
        self._steps = self._watch(strategy, contest)

    @property
    def surveying_runs(self) -> int:
        return _SURVEYING_RUNS if self.found and not self.found.has_only_large_causes else 0

    def finds_irregularity(self) -> bool:
        """Go on with the test after a run, or begin one if it is due."""
        self.step = next(self._steps, None)
        return self.found is not None

    def _watch(self, strategy: Strategy, contest: Contest) -> Iterator[Row | None]:
        """Yield once after each run: the point that a test needs, or None between two tests."""
        facts, next_test = strategy.facts, _RUNS_BEFORE_FIRST_TEST
        counted = asked = 0  # Known runs and repeats do not bring a test nearer.
        while strategy.settings.checks is None and not self.found:
            new_roles = facts.evidence.roles[counted : len(strategy.labels)]
            counted += len(new_roles)
            asked += sum(role not in ("known", "repeat") for role in new_roles)
            runs = asked
            if runs >= next_test and facts.evidence.shared:  # Only some were for this output.
                runs = min(runs, _RUNS_PER_TEST * contest.leader.size)
            if runs >= next_test:
                next_test = runs + max(_FEWEST_RUNS_BETWEEN_TESTS, runs // _GAP_DIVISOR)
                hits = self.check_was_predicted
                self.found = yield from _find_irregularity(contest.theory, facts, hits)
            yield None


def _find_irregularity(
    theory: Theory, facts: Facts, check_was_predicted: Sequence[bool]
) -> Probe[Irregularity | None]:
    """Return how the black box is irregular, if it is."""
    answers, points = len(facts.rows), facts.space.point_count
    recent_hits = sum(check_was_predicted[-_RECENT_CHECKS:])
    predicts_badly = recent_hits < _CHANCE_HIT_RATE * min(_RECENT_CHECKS, len(check_was_predicted))
    is_far_from_complete = points > _POINTS_PER_ANSWER * answers
    # One of many outputs that gives up saves no run if the others go on to run every point.
    may_save_runs = points - answers > 2 * MEASURING_RUNS and not facts.evidence.shared
    if not is_far_from_complete and not (may_save_runs and predicts_badly):
        return None
    sample = uniform_sample(facts.domain)
    if sample is None:
        return None
    usual = usual_label(theory, facts.baseline, facts.success)
    otherwise = theory.otherwise if isinstance(theory, RuleList) else usual
    causes = [rule for rule in rules_of(theory, facts.space) if rule.label != otherwise]
    large = _large_causes(causes, facts, sample)
    rules = as_rule_list(large, otherwise)

    has_seen_enough = len(causes) >= _PATTERNLESS_CAUSES and is_far_from_complete
    if predicts_badly and (has_seen_enough or answers >= _PATTERNLESS_SHARE * points):
        return Irregularity("the rules predict new points hardly better than chance", rules, True)
    if not is_far_from_complete:
        return None
    if terms := terms_of_a_sum(facts, theory, sample):
        return Irregularity(f"the label follows a weighted sum of {terms} features", theory)
    if sloping := (yield from sloping_features(facts)):
        first, second = (say_name(facts.space.names[feature]) for feature in sorted(sloping))
        return Irregularity(f"no threshold of {first} outlasts a small change of {second}", theory)
    if repeating := (yield from repeating_feature(facts)):
        name, period = say_name(facts.space.names[repeating[0]]), repeating[1]
        return Irregularity(f"the labels repeat after every {period:,} values of {name}", theory)
    sizes = (sample.inside(cause.region).bit_count() for cause in causes)
    small = sum(size < _LARGE_SHARE * len(sample.rows) for size in sizes)
    is_nearly_done = recent_hits >= _NEARLY_DONE_HIT_RATE * _RECENT_CHECKS
    if large and small >= _LONG_TAIL_CAUSES and not is_nearly_done:
        return Irregularity("each new rule explains almost nothing", rules, True)
    return None


def _large_causes(causes: list[Rule], facts: Facts, sample: RowSet) -> list[Rule]:
    """Return a few wide causes that the facts back, if they hold the bulk of the unusual points."""
    covered = 0

    def gain(cause: Rule) -> int:
        return (sample.inside(cause.region) & ~covered).bit_count()

    widest = sorted(causes, key=gain, reverse=True)[:_MOST_CANDIDATES]
    candidates = list(filter(None, (_rounded(cause, facts) for cause in widest)))
    large: list[Rule] = []
    while candidates and len(large) < _MOST_LARGE_CAUSES:
        best = max(candidates, key=gain)
        if gain(best) < _LARGE_SHARE * len(sample.rows):
            break
        large.append(best)
        covered |= sample.inside(best.region)
    unusual = sample.inside_any(cause.region for cause in causes)
    holds_bulk = unusual and (unusual & covered).bit_count() >= _BULK_SHARE * unusual.bit_count()
    return large if holds_bulk else []


def _rounded(cause: Rule, facts: Facts) -> Rule | None:
    """Drop the conditions that only step round rare exceptions. Return None if few facts agree."""

    def purity(candidate: Region) -> float:
        """Return the share of its facts that have the label, counting one more against it."""
        inside = facts.inside(candidate)
        return (inside & facts.with_label[cause.label]).bit_count() / (inside.bit_count() + 1)

    region, sizes = cause.region, facts.space.sizes
    while region.limits:
        wider = (region.with_positions(feature, range(sizes[feature])) for feature in region.limits)
        purest = max(wider, key=purity)
        if purity(purest) < _LEAST_PURITY:
            break
        region = purest
    return Rule(region, cause.label) if purity(region) >= _LEAST_PURITY else None


# Tests for a border between labels that no short rules can follow, however many are learned.
#
# An *edge* is two neighbouring points with different labels, as each bisection ends in. In a tree,
# even a large one, the edges lie on the flat sides of a finite number of leaves. If they lie on a
# slope, on the threshold of a sum, or at every multiple of some number, the rules have no end.

_NEWEST_EDGES = 24  # the older ones may belong to rules that have long been finished
_EDGES_TRIED = 6  # and all but one must slope, since a thin leaf looks like a slope too
_FEWEST_PERIODS = 100  # in a range; fewer can be learned one by one
_STEPS_PER_SPREAD = 200  # an edge is moved by so small a part of the stretch that has thresholds

_FEWEST_TERMS = 6  # a sum of fewer features is a small tree, or is found as a slope
_FACTS_PER_WEIGHT = 8  # with fewer, some weights would fit any labels
_MOST_WEIGHTS = 300  # this bounds the time of a fit
_NEWTON_STEPS = 30
_RIDGE = 1e-6  # keeps the weights finite when they fit every fact
_MOST_MISFITS = 0.005  # as a share of the facts
_LEAST_SHARE_UNLEARNED = 0.02  # of the points; a theory that is nearer to the sum may be finished


def sloping_features(facts: Facts) -> Probe[tuple[int, int] | None]:
    """Return two ranges if a small change of one moves the edges of the other."""
    thresholds: dict[int, list[int]] = {}
    for test in sorted(facts.working_tests):
        if is_wide(facts.space.features[test.feature]):
            thresholds.setdefault(test.feature, []).append(test.position)
    most_cut = sorted(thresholds, key=lambda feature: -len(thresholds[feature]))[:2]
    if len(most_cut) < 2:
        return None

    trials = []
    for edge in facts.edges[-_NEWEST_EDGES:]:
        other = most_cut[1] if edge.feature == most_cut[0] else most_cut[0]
        step = max(1, (thresholds[other][-1] - thresholds[other][0]) // _STEPS_PER_SPREAD)
        moves = list(filter(None, (_moved(edge, other, by, facts) for by in (step, -step))))
        if edge.feature in thresholds and moves:
            trials.append((edge, moves))
    if len(trials) < _EDGES_TRIED:
        return None
    flat_count = 0
    for edge, moves in trials[:: len(trials) // _EDGES_TRIED][:_EDGES_TRIED]:
        for rows in moves:
            if (yield from _is_same_edge(edge, rows, facts)):
                flat_count += 1
                break
        if flat_count > 1:
            return None
    return most_cut[0], most_cut[1]


def repeating_feature(facts: Facts) -> Probe[tuple[int, int] | None]:
    """Return a range and a number of its values, if its edges come again after every so many."""
    newest = facts.edges[-_NEWEST_EDGES:]

    def kind(edge: Edge) -> tuple[int, ...]:
        return edge.feature, *(facts.label_of[row] for row in sorted(edge.rows))

    alike = [edge for edge in newest if kind(edge) == kind(newest[-1])]
    if len(alike) < _EDGES_TRIED:
        return None
    feature = newest[-1].feature
    positions = [min(row[feature] for row in edge.rows) for edge in alike]
    period = math.gcd(*(position - positions[0] for position in positions))
    if period < 2 or (periods := facts.space.sizes[feature] // period) < _FEWEST_PERIODS:
        return None
    rng = random.Random(facts.seed())
    for edge, position in zip(alike[:_EDGES_TRIED], positions, strict=False):
        by = (rng.randrange(periods - 1) - position // period) * period
        rows = _moved(edge, feature, by, facts)
        if not rows or not (yield from _is_same_edge(edge, rows, facts)):
            return None
    return feature, period


def _moved(edge: Edge, feature: int, by: int, facts: Facts) -> list[Row]:
    """Return the points of an edge moved along a range, or none if that is not allowed."""
    rows = [with_position(row, feature, row[feature] + by) for row in edge.rows]
    is_in_range = all(0 <= row[feature] < facts.space.sizes[feature] for row in rows)
    return rows if is_in_range and all(map(facts.domain.allows, rows)) else []


def _is_same_edge(edge: Edge, rows: list[Row], facts: Facts) -> Probe[bool]:
    for old, new in zip(edge.rows, rows, strict=True):
        if (yield from facts.ask(new)) != facts.label_of[old]:
            return False
    return True


def terms_of_a_sum(facts: Facts, theory: Theory, sample: RowSet) -> int:
    """Count the features of a weighted sum that fits where the theory is far from it, or return 0.

    The sum must tell apart the two labels that have the most edges between them.
    """
    edges = facts.edges[len(facts.edges) // 2 :]
    label_pairs = [frozenset(map(facts.label_of.__getitem__, edge.rows)) for edge in edges]
    if not edges:
        return 0
    ((pair, _),) = Counter(label_pairs).most_common(1)
    terms = {edge.feature for edge, other in zip(edges, label_pairs, strict=True) if other == pair}
    features = sorted({test.feature for test in facts.working_tests})
    first, second = sorted(pair)
    indices = members(facts.with_label[first] | facts.with_label[second])
    weighed = [facts.space.features[feature] for feature in features]
    weight_count = sum(1 if feature.ordered else feature.size - 1 for feature in weighed)
    most_weights = min(_MOST_WEIGHTS, len(indices) / _FACTS_PER_WEIGHT)
    if len(terms) < _FEWEST_TERMS or weight_count > most_weights:
        return 0

    inputs, is_second = _as_numbers(facts, features)[indices], facts.labels()[indices] == second
    weights = _logistic_weights(inputs, is_second)
    if np.mean((inputs @ weights > 0) != is_second) > _MOST_MISFITS:
        return 0
    by_sum = np.where(_as_numbers(sample, features) @ weights > 0, second, first)
    by_theory = np.array([label_at(theory, row) for row in sample.rows])
    is_unlearned = (by_sum != by_theory)[np.isin(by_theory, [first, second])]
    return len(features) if is_unlearned.sum() > _LEAST_SHARE_UNLEARNED * len(is_unlearned) else 0


def _as_numbers(rows: RowSet, features: list[int]) -> np.ndarray:
    """Return a column of ones, one for each range, and one for each further value of a category."""
    columns = [np.ones(len(rows.rows))]
    for feature in features:
        positions, size = rows.table[:, feature].astype(float), rows.space.sizes[feature]
        if rows.space.features[feature].ordered:
            columns.append(positions / float(size))
        else:
            columns += [positions == position for position in range(1, size)]
    return np.column_stack(columns)


def _logistic_weights(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Fit a logistic regression by Newton's method."""
    weights = np.zeros(inputs.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = (1 + np.tanh(inputs @ weights / 2)) / 2
        gradient = inputs.T @ (targets - chances) - _RIDGE * weights
        curvature = (inputs.T * chances * (1 - chances)) @ inputs + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, gradient)
    return weights
