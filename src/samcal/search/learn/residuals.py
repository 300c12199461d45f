"""Whether the runs that contradict a result look like noise, or like a failure of their own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.search.learn.strategy import Strategy
from samcal.space.features.row_sets import RowSet
from samcal.space.rule_lists.theories import Theory, label_at
from samcal.space.wording import say_name, say_value

# The chances of taking even noise for uneven, over all the splits that are tried.
_SURE, _SUSPECT = 1e-4, 0.1


class Misfit(NamedTuple):
    sure: bool
    text: str


def uneven_errors(search: Strategy, theory: Theory) -> Misfit | None:
    """Noise is blind to the point. So among the points that get one label, no feature's value
    should tell which runs were wrong. Only first runs count: repeats go where the errors are."""
    space, firsts = search.domain.space, list(search.evidence.first.items())
    table = RowSet(space, (row for row, _ in firsts)).table
    predicted = np.array([label_at(theory, row) for row, _ in firsts])
    wrong = predicted != np.array([search.labels[index] for _, index in firsts])
    splits = []
    for label in np.unique(predicted[wrong]):
        rows, errors = table[predicted == label], wrong[predicted == label]
        for index, feature in enumerate(space.features):
            values = np.unique(rows[:, index])
            values = values[: -1 if len(values) == 2 else None]
            for at in values[:: max(1, len(values) // 16) if feature.ordered else 1].tolist():
                side = rows[:, index] <= at if feature.ordered else rows[:, index] == at
                counts = [(int(errors[own].sum()), int(own.sum())) for own in (side, ~side)]
                splits.append((_unevenness(counts), index, at, counts))
    if not splits or max(splits)[0] < math.log(len(splits) / _SUSPECT):
        return None
    odds, index, at, counts = max(splits)
    feature, first = (
        space.features[index],
        counts[0][0] * counts[1][1] > counts[1][0] * counts[0][1],
    )
    (many, among), (few, rest) = counts if first else counts[::-1]
    op = ("<=" if first else ">") if feature.ordered else ("==" if first else "!=")
    where = f"{say_name(feature.name)} {op} {say_value(feature.values[at])}"
    if feature.boolean:
        where = say_name(feature.name) if first == bool(at) else f"not {say_name(feature.name)}"
    return Misfit(
        odds >= math.log(len(splits) / _SURE),
        f"{many:,} of {among:,} runs contradict this result where {where}, but {few:,} of "
        f"{rest:,} elsewhere. If a failure comes only sometimes, use flaky in place of noise.",
    )


def _unevenness(counts: list[tuple[int, int]]) -> float:
    """How much likelier the errors are, in nats, with a rate for each side than with one."""

    def fit(wrong: int, total: int) -> float:
        return sum(count * math.log(count / total) for count in (wrong, total - wrong) if count)

    (a, m), (b, n) = counts
    return fit(a, m) + fit(b, n) - fit(a + b, m + n)
