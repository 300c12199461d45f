"""A test of whether the runs that contradict a result look like noise.

Noise is blind to the point. So among the points to which a theory gives one label, no feature's
value should tell which runs were wrong. If one does, the errors are a failure of their own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from samcal.search.learn.strategy import Strategy
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Feature, Test
from samcal.space.rule_lists.theories import Theory, label_at
from samcal.space.wording import say_name, say_value

# The chances of taking even noise for uneven, over all the splits that are tried.
_RISK_WHEN_SURE = 1e-4
_RISK_WHEN_SUSPECTING = 0.1
_THRESHOLDS_PER_RANGE = 16  # about so many are tried, since near ones split the runs alike


class Misfit(NamedTuple):
    """A finding that the errors are uneven."""

    sure: bool  # whether it is strong enough to withdraw the claim, and not just to warn
    text: str


class _Errors(NamedTuple):
    """How many of some runs contradict the theory."""

    wrong: int
    total: int


class _Split(NamedTuple):
    """The errors on the two sides of one test. Splits sort by their unevenness."""

    unevenness: float
    feature: int
    position: int
    inside: _Errors  # where the feature has this value or, in a range, at most this value
    outside: _Errors


def uneven_errors(strategy: Strategy, theory: Theory) -> Misfit | None:
    """Return where the errors gather, or None if they are spread as noise would spread them."""
    splits = list(_splits(strategy, theory))
    if not splits:
        return None
    worst = max(splits)
    if worst.unevenness < math.log(len(splits) / _RISK_WHEN_SUSPECTING):
        return None
    inside, outside = worst.inside, worst.outside
    worse_inside = inside.wrong * outside.total > outside.wrong * inside.total
    worse, better = (inside, outside) if worse_inside else (outside, inside)
    where = _say_side(strategy.domain.space.features[worst.feature], worst.position, worse_inside)
    return Misfit(
        sure=worst.unevenness >= math.log(len(splits) / _RISK_WHEN_SURE),
        text=f"{worse.wrong:,} of {worse.total:,} runs contradict this result where {where}, but "
        f"{better.wrong:,} of {better.total:,} elsewhere. If a failure comes only sometimes, use "
        "flaky in place of noise.",
    )


def _splits(strategy: Strategy, theory: Theory) -> Iterator[_Split]:
    """Yield the ways to split the points of each predicted label by one feature.

    Only the first run of each point counts, because repeats go where the errors are.
    """
    space, first_runs = strategy.domain.space, strategy.evidence.first
    table = RowSet(space, first_runs).table
    predicted = np.array([label_at(theory, row) for row in first_runs])
    observed = np.array([strategy.labels[index] for index in first_runs.values()])
    contradicts = predicted != observed
    for label in np.unique(predicted[contradicts]):
        rows = table[predicted == label]
        is_wrong = contradicts[predicted == label]
        for index, feature in enumerate(space.features):
            for position in _positions_to_try(feature, np.unique(rows[:, index]).tolist()):
                is_inside = Test(index, position, feature.ordered).holds_in(rows)
                inside = _Errors(int(is_wrong[is_inside].sum()), int(is_inside.sum()))
                outside = _Errors(int(is_wrong[~is_inside].sum()), int((~is_inside).sum()))
                yield _Split(_unevenness(inside, outside), index, position, inside, outside)


def _positions_to_try(feature: Feature, seen: list[int]) -> list[int]:
    if len(seen) == 2:  # both would make the same split
        return seen[:1]
    if feature.ordered:
        return seen[:: max(1, len(seen) // _THRESHOLDS_PER_RANGE)]
    return seen


def _unevenness(inside: _Errors, outside: _Errors) -> float:
    """Return how much likelier the errors are, in nats, with a rate for each side than with one."""
    pooled = _Errors(inside.wrong + outside.wrong, inside.total + outside.total)
    return _log_likelihood(inside) + _log_likelihood(outside) - _log_likelihood(pooled)


def _log_likelihood(errors: _Errors) -> float:
    counts = (errors.wrong, errors.total - errors.wrong)
    return sum(count * math.log(count / errors.total) for count in counts if count)


def _say_side(feature: Feature, position: int, inside: bool) -> str:
    """Write one side of a split as a condition."""
    name = say_name(feature.name)
    if feature.boolean:
        return name if inside == bool(position) else f"not {name}"
    holds, fails = ("<=", ">") if feature.ordered else ("==", "!=")
    operator = holds if inside else fails
    return f"{name} {operator} {say_value(feature.values[position])}"
