"""The search for the one rule that best sets a label apart from the others."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from samcal.search.learn.guessing.lengths import condition_length, two_label_lengths
from samcal.search.learn.guessing.table import Floats, Integers, Mask, RunTable
from samcal.space.features.space import Condition, Cube

_MOST_CONDITIONS = 6  # runs seldom support a longer rule, and nobody takes one in
# Up to this many conditions the search goes on even if the last one did not help, because the
# parts of a cause may say little until they are all there.
_CONDITIONS_ALWAYS_TRIED = 3
# The beam is as wide as these allow: in a small table, nearly every pair of conditions is extended.
_WIDEST_BEAM = 64
_NARROWEST_BEAM = 6
_CELLS_PER_STEP = 12_000_000  # the beam's width, times runs, times tests
_SCORES_PER_STEP = 8_000  # the beam's width times tests
# A wide, mixed rule often gains most at first, as `a` does where the causes are `a and b` and
# `a and c`. It would hide those, so a nearly pure rule is preferred unless it gains far less.
_LEAST_PURITY = 0.8
_SHARE_OF_GAIN_FOR_PURITY = 0.25


class GuessedRule(NamedTuple):
    cube: Cube
    label: int


class _Draft(NamedTuple):
    """A rule that may get more conditions."""

    label: int
    conditions: frozenset[int]  # twice the index of a test, and one more if it must fail
    inside: Mask
    length: float  # of the conditions
    gain: float  # by how much it shortens the labels, less its own length
    purity: float  # the share of its runs that have its label


def best_rule(table: RunTable, labels: Sequence[int], price: float) -> GuessedRule | None:
    """Return the best rule that was found for any of these labels, even if it does not pay.

    A rule's length counts `price` times. The search keeps a *beam* of the best drafts, and at each
    step tries every further condition on each of them.
    """
    counts = table.counts()
    everyone = np.ones(len(table), bool)
    beam = [
        _Draft(label, frozenset(), everyone, 0.0, 0.0, 0.0)
        for label in labels
        if 0 < counts[label] < counts.sum()
    ]
    if not beam or not table.tests:
        return None
    search = _BeamSearch(table, price)
    seen: list[_Draft] = []
    for condition_count in range(1, _MOST_CONDITIONS + 1):
        drafts = search.extend(beam)
        seen += drafts
        beam = [draft for draft in drafts if draft.purity < 1]
        if not beam:
            break
        has_improved = len(_preferred(seen).conditions) == condition_count
        if condition_count >= _CONDITIONS_ALWAYS_TRIED and not has_improved:
            break
    if not seen:
        return None
    best = _preferred(seen)
    conditions = [(table.tests[code // 2], code % 2 == 0) for code in sorted(best.conditions)]
    for index, (test, _) in enumerate(conditions):
        if test.ordered:
            others = (*conditions[:index], *conditions[index + 1 :])
            conditions[index] = _moved_exactly(conditions[index], others, best.label, table)
    return GuessedRule(tuple(conditions), best.label)


def _preferred(drafts: list[_Draft]) -> _Draft:
    """Return the draft that gains most, or a nearly pure one that is not far behind."""
    best = max(drafts, key=lambda draft: draft.gain)
    least_gain = max(0, _SHARE_OF_GAIN_FOR_PURITY * best.gain)
    pure = [each for each in drafts if each.purity >= _LEAST_PURITY and each.gain > least_gain]
    return max(pure, key=lambda draft: draft.gain, default=best)


def _moved_exactly(condition: Condition, others: Cube, label: int, table: RunTable) -> Condition:
    """Move a rule's threshold to the best of all places. The table has tests for only some."""
    test, holds = condition
    runs = table.inside(others)
    thresholds, up_to = table.thresholds(test.feature, runs)
    if not len(thresholds):
        return condition
    counts = (up_to if holds else table.counts(runs) - up_to).astype(np.int64)
    savings = _savings(counts[:, label], counts.sum(axis=1), np.array([label]), table)
    return test._replace(position=int(thresholds[savings.argmax()])), holds


def _savings(agreeing: Integers, runs: Integers, labels: Integers, table: RunTable) -> Floats:
    """Return by how much the labels get shorter if so many runs are set apart by a rule.

    `agreeing` of those runs have the rule's label. The saving is minus infinity unless the label is
    commoner there than elsewhere.
    """
    counts = table.counts().astype(np.int64)
    total = int(counts.sum())
    others = runs - agreeing
    all_agreeing = counts[labels]
    all_others = total - all_agreeing
    savings = (
        two_label_lengths(all_agreeing, all_others, total)
        - two_label_lengths(agreeing, others, total)
        - two_label_lengths(all_agreeing - agreeing, all_others - others, total)
    )
    return np.where(agreeing * total >= all_agreeing * runs, savings, -np.inf)


class _BeamSearch:
    def __init__(self, table: RunTable, price: float) -> None:
        self._table = table
        self._price = price
        width = min(_CELLS_PER_STEP // table.answers.size, _SCORES_PER_STEP // len(table.tests))
        self._width = min(max(width, _NARROWEST_BEAM), _WIDEST_BEAM)
        features = [test.feature for test in table.tests]
        by_feature = {feature: condition_length(table.space, feature) for feature in set(features)}
        self._condition_lengths = np.repeat([by_feature[feature] for feature in features], 2)

    def extend(self, beam: list[_Draft]) -> list[_Draft]:
        """Return the best drafts that have one condition more than one in the beam, best first."""
        condition_count = len(beam[0].conditions) + 1
        lengths = np.array([[draft.length] for draft in beam]) + self._condition_lengths
        lengths -= math.log(condition_count)  # The order of the conditions is not written down.
        labels = np.array([[draft.label] for draft in beam])
        runs, agreeing = self._count(beam, labels)
        # The two answers to any test share out the runs of the draft itself.
        narrows = (agreeing > 0) & (runs < runs[:, :2].sum(axis=1, keepdims=True))
        savings = np.where(narrows, _savings(agreeing, runs, labels, self._table), -np.inf)
        gains = savings - self._price * lengths

        drafts: dict[tuple[int, frozenset[int]], _Draft] = {}
        # A draft can be reached once for each of its conditions, so more are looked at than kept.
        for index in _largest(gains.ravel(), self._width * condition_count):
            parent_index, code = divmod(index, gains.shape[1])
            parent = beam[parent_index]
            conditions = parent.conditions | {code}
            if (parent.label, conditions) in drafts:
                continue
            meeting = (self._table.answers[:, code // 2] > 0) == (code % 2 == 0)
            drafts[parent.label, conditions] = _Draft(
                parent.label,
                conditions,
                parent.inside & meeting,
                lengths[parent_index, code],
                gains[parent_index, code],
                agreeing[parent_index, code] / runs[parent_index, code],
            )
            if len(drafts) == self._width:
                break
        return list(drafts.values())

    def _count(self, beam: list[_Draft], labels: Integers) -> tuple[Integers, Integers]:
        """Count each draft's runs that meet each further condition, and those with its label."""
        table = self._table
        inside = np.array([draft.inside for draft in beam]) * table.weights.astype(np.float32)
        weights = np.vstack([inside, inside * (table.labels == labels)])
        holding = (weights @ table.answers).astype(np.int64)
        failing = weights.sum(axis=1, keepdims=True).astype(np.int64) - holding
        counts = np.stack([holding, failing], axis=2).reshape(len(weights), -1)
        return counts[: len(beam)], counts[len(beam) :]


def _largest(scores: Floats, count: int) -> list[int]:
    """Return the indices of the largest finite scores, largest first. Ties go to the earliest."""
    least = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    indices = np.flatnonzero((scores >= least) & np.isfinite(scores))
    ranked: list[int] = indices[np.argsort(-scores[indices], kind="stable")][:count].tolist()
    return ranked
