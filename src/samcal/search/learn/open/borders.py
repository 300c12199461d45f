"""Tests for a border between labels that no short rules can follow, however many are learned.

An *edge* is two neighbouring points with different labels, as each bisection ends in. In a tree,
even a large one, the edges lie on the flat sides of a finite number of leaves. If they lie on a
slope, on the threshold of a sum, or at every multiple of some number, the rules have no end.
"""

from __future__ import annotations

import math
import random
from collections import Counter

import numpy as np

from samcal.search.learn.coverage.combinations import is_wide
from samcal.search.learn.facts import Edge, Facts
from samcal.search.learn.rules.probes import Probe
from samcal.space.features.row_sets import RowSet, members
from samcal.space.features.space import Row, Space, with_position
from samcal.space.rule_lists.explanation import uniform_sample
from samcal.space.rule_lists.theories import Theory, label_at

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
    if all(0 <= row[feature] < facts.space.sizes[feature] for row in rows):
        return rows if all(map(facts.domain.allows, rows)) else []
    return []


def _is_same_edge(edge: Edge, rows: list[Row], facts: Facts) -> Probe[bool]:
    for old, new in zip(edge.rows, rows, strict=True):
        if new not in facts.label_of:
            yield new
        if facts.label_of[new] != facts.label_of[old]:
            return False
    return True


def terms_of_a_sum(facts: Facts, theory: Theory) -> int:
    """Count the features of a weighted sum that fits where the theory is far from it, or return 0.

    The sum must tell apart the two labels that have the most edges between them.
    """
    edges = facts.edges[len(facts.edges) // 2 :]
    label_pairs = [frozenset(map(facts.label_of.__getitem__, edge.rows)) for edge in edges]
    sample = uniform_sample(facts.domain)
    if not edges or sample is None:
        return 0
    ((pair, _),) = Counter(label_pairs).most_common(1)
    terms = {edge.feature for edge, other in zip(edges, label_pairs, strict=True) if other == pair}
    features = sorted({test.feature for test in facts.working_tests})
    first, second = sorted(pair)
    indices = members(facts.with_label[first] | facts.with_label[second])
    weight_count = sum(_values_weighed(facts.space, feature) for feature in features)
    if len(terms) < _FEWEST_TERMS or weight_count > _MOST_WEIGHTS:
        return 0
    if len(indices) < _FACTS_PER_WEIGHT * weight_count:
        return 0

    inputs, is_second = _as_numbers(facts, features)[indices], facts.labels()[indices] == second
    weights = _logistic_weights(inputs, is_second)
    if np.mean((inputs @ weights > 0) != is_second) > _MOST_MISFITS:
        return 0
    by_sum = np.where(_as_numbers(sample, features) @ weights > 0, second, first)
    by_theory = np.array([label_at(theory, row) for row in sample.rows])
    is_unlearned = (by_sum != by_theory)[np.isin(by_theory, [first, second])]
    return len(features) if is_unlearned.sum() > _LEAST_SHARE_UNLEARNED * len(is_unlearned) else 0


def _values_weighed(space: Space, feature: int) -> int:
    return 1 if space.features[feature].ordered else space.sizes[feature] - 1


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
