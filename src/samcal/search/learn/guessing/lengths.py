"""The lengths, in nats, at which rules and labels can be written down.

A rule is worth having if it shortens the labels of the runs by more than its own length. The more
rules there are to choose from, the longer each one is, so a rule that fits by chance does not pay.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from samcal.search.learn.guessing.table import Floats, Integers
from samcal.space.features.space import Cube, Space, count_of

# Thresholds that lie close together make nearly the same rule, so at most so many count as choices.
_DISTINCT_THRESHOLDS = 16
_RULE_NATS = 1.0  # for saying that another rule follows, and how many conditions it has


def condition_length(space: Space, feature: int) -> float:
    """Return the length of a condition on a feature: which feature, which test and which answer."""
    choices = count_of(space.features[feature].test_positions)
    if space.features[feature].ordered:
        choices = min(choices, _DISTINCT_THRESHOLDS)
    return math.log(2 * len(space) * max(1, choices))


def rule_length(space: Space, cube: Cube) -> float:
    """Return the length of a rule with these conditions, whose order needs no writing down."""
    conditions = sum(condition_length(space, test.feature) for test, _ in cube)
    return _RULE_NATS + conditions - math.lgamma(len(cube) + 1)


def labels_length(counts: Floats) -> float:
    """Return the length of the labels in groups of runs, given their counts by group and label.

    The reader does not know how common each label is in a group, and learns it as the labels come.
    """
    prior = 1 / max(2, int(counts.any(axis=0).sum()))  # imagined runs of each label, one in all
    totals = sum(map(math.lgamma, (counts.sum(axis=1) + 1).tolist()))
    present = counts[counts > 0] + prior
    return totals - sum(map(math.lgamma, present.tolist())) + len(present) * math.lgamma(prior)


def two_label_lengths(first: Integers, second: Integers, most_runs: int) -> Floats:
    """Return `labels_length` for many groups at once, each with so many runs of two labels."""
    of_halves, of_wholes = _log_gammas(1 << most_runs.bit_length())
    lengths: Floats = of_wholes[first + second] - of_halves[first] - of_halves[second]
    return lengths


@functools.lru_cache(maxsize=8)
def _log_gammas(size: int) -> tuple[Floats, Floats]:
    """Return log(Γ(n + 1/2) / Γ(1/2)) and log(n!), for each n up to `size`."""
    steps = np.arange(size)
    of_halves = np.concatenate([[0.0], np.log(steps + 0.5).cumsum()])
    of_wholes = np.concatenate([[0.0], np.log(steps + 1.0).cumsum()])
    return of_halves, of_wholes
