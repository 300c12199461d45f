"""What is expected of a cause before any run: that it is small, and as likely anywhere."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_EXACT_SIZES = 32  # larger causes are summed on a coarser grid, so that 10,000 changes stay quick
_COARSER = 1.15


@functools.lru_cache(maxsize=4)
def _log_factorials(count: int) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, count + 1)))])


def log_prior(count: int, sizes: NDArray[np.int64]) -> Floats:
    """Of one set of each size. No change at all, a good point that fails, counts as one change."""
    logs, sizes = _log_factorials(count), np.maximum(sizes, 1)
    found: Floats = logs[sizes] + logs[count - sizes] - logs[count] - 2 * np.log(sizes + 0.5)
    return found


@functools.lru_cache(maxsize=128)
def _log_within(count: int, held: int) -> Floats:
    logs, lengths = _log_factorials(count), np.arange(count - held + 1)
    total, more = np.full(len(lengths), -np.inf), 0
    while more < len(lengths):
        width = 1 if more < _EXACT_SIZES else int(more * (_COARSER - 1))
        ways = logs[lengths[more:]] - logs[more] - logs[lengths[more:] - more]
        weight = log_prior(count, np.array([held + more]))[0] + np.log(width)
        total[more:] = np.logaddexp(total[more:], ways + weight)
        more += width
    return total


def enough(count: int, held: int, rest: int) -> Floats:
    """For each m up to `rest`: the chance that the held changes and m of the rest hold the cause.

    It is given that the cause has all that are held, and nothing outside them and the rest.
    """
    logs = _log_within(count, held)[: rest + 1]
    chances: Floats = np.exp(logs - logs[-1])
    return chances
