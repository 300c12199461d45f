"""The chances of what a cause is.

Before any run, it is expected to be small, and perhaps to lie close together. Each size of cause
has a weight that falls with a power of it, and is shared evenly among the sets of that size. A
piece is *held* once the search takes it to be needed.

A flaky cause fails at an unknown rate. A run that lacks it may fail too, at a *background* rate.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_POWER = 2.0  # of a cause's size, with which its weight falls
_EXACT_SIZES = 32  # larger causes are summed on a coarser grid, so that 10,000 changes stay quick
_GRID_GROWTH = 0.15  # there, each stride is this share of the size

# A cause is *clustered* if its pieces are neighbours, as the lines of one block are. The chance of
# that beforehand is low enough to cost scattered causes nothing measurable.
_CLUSTERED = 0.1
_CLUSTER_GOES_ON = 0.85  # the chance that it has another piece
_NEXT_DOOR = 0.7  # the chance that its next piece is the nearest one not yet passed over

RATES = (np.arange(20) + 0.5) / 20  # the rates of failure that are weighed, all alike beforehand
# Background rates, and their chances beforehand. Most black boxes have none, and should pay next
# to nothing for those that do.
_BACKGROUNDS = {1e-12: 0.95, 0.01: 0.015, 0.03: 0.025, 0.1: 0.01}
_CLEARLY_MORE = 3  # a cause fails at least so many times as often as the background

_GRID = [
    (rate, background, chance / len(RATES))
    for rate in RATES
    for background, chance in _BACKGROUNDS.items()
    if rate >= _CLEARLY_MORE * background
]
_RATES, _BACKGROUND_RATES, _GRID_PRIOR = map(np.array, zip(*_GRID, strict=True))


def log_prior(count: int, sizes: NDArray[np.int64], power: float = _POWER) -> Floats:
    """Return the log weight of one set of each size, among `count` pieces.

    The empty set, which stands for a good end that fails, weighs as much as a single piece.
    """
    log_factorials = _log_factorials(count)
    sizes = np.maximum(sizes, 1)
    log_sets = log_factorials[count] - log_factorials[sizes] - log_factorials[count - sizes]
    log_weights: Floats = -log_sets - power * np.log(sizes + 0.5)
    return log_weights


def enough(count: int, held: int, rest: int, power: float = _POWER) -> Floats:
    """Return, for each m up to `rest`, the chance that the held pieces and m more hold the cause.

    It is given that the cause has all that are held, and nothing outside them and the rest.
    """
    log_weights = _log_weights_within(count, held, power)[: rest + 1]
    chances: Floats = np.exp(log_weights - log_weights[-1])
    return chances


def enough_if_clustered(count: int, held: Sequence[int], rest: Sequence[int]) -> Floats:
    """Do as `enough` does, given the pieces themselves, and allow for a clustered cause.

    Pieces are found from the last to the first, so a cluster goes on just before the first held.
    """
    chances = enough(count, len(held), len(rest))
    if not held or not rest or rest[-1] > held[0]:
        return chances
    # Pieces before the first held one that are no longer among the rest have been ruled out.
    not_ruled_out = enough(count, len(held), held[0])[len(rest)]
    neighbours = _CLUSTER_GOES_ON * _next_in_cluster(held[0] - np.array(rest))
    if_clustered = np.cumsum([1 - _CLUSTER_GOES_ON, *neighbours])
    weights = not_ruled_out * chances + _odds_of_cluster(count, held) * if_clustered
    mixed: Floats = weights / weights[-1]
    return mixed


def log_evidence(
    failures: NDArray[np.int64], passes: NDArray[np.int64], all_failures: int, all_passes: int
) -> Floats:
    """Say how well causes explain all runs, given the outcomes of those that had each."""
    # Most causes were in just the same runs as their neighbours, so each count is done once.
    base = all_passes + 1
    codes, places = np.unique(failures * base + passes, return_inverse=True)
    failures, passes = np.divmod(codes[:, None], base)
    log_likelihoods = (
        failures * np.log(_RATES)
        + passes * np.log1p(-_RATES)
        + (all_failures - failures) * np.log(_BACKGROUND_RATES)
        + (all_passes - passes) * np.log1p(-_BACKGROUND_RATES)
    )
    logs: Floats = np.logaddexp.reduce(log_likelihoods + np.log(_GRID_PRIOR), axis=1)[places]
    return logs


def entropy(chance: float) -> float:
    chance = min(max(chance, 1e-300), 1 - 1e-12)
    return -chance * math.log(chance) - (1 - chance) * math.log1p(-chance)


def _odds_of_cluster(count: int, held: Sequence[int]) -> float:
    distances = np.array([later - earlier for earlier, later in itertools.pairwise(held)])
    density = (len(held) + 1) / (count + 2)
    if_scattered = density * (1 - density) ** (distances - 1.0)
    # A cause may be several clusters, so one long distance does not rule a cluster out.
    ratios = 0.9 * _next_in_cluster(distances) / if_scattered + 0.1
    log_odds = np.log(_CLUSTERED / (1 - _CLUSTERED)) + np.log(ratios).sum()
    return float(np.exp(min(log_odds, 50)))


def _next_in_cluster(distances: NDArray[np.int64]) -> Floats:
    chances: Floats = _NEXT_DOOR * (1 - _NEXT_DOOR) ** (distances - 1.0)
    return chances


@functools.lru_cache(maxsize=4)
def _log_factorials(count: int) -> Floats:
    return np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, count + 1)))])


@functools.lru_cache(maxsize=128)
def _log_weights_within(count: int, held: int, power: float) -> Floats:
    """Sum, for each m, the weights of the causes made of the held pieces and some of m others."""
    log_factorials = _log_factorials(count)
    lengths = np.arange(count - held + 1)
    log_total = np.full(len(lengths), -np.inf)
    more = 0  # pieces beyond the held ones
    while more < len(lengths):
        stride = 1 if more < _EXACT_SIZES else int(more * _GRID_GROWTH)
        room = lengths[more:]
        log_sets = log_factorials[room] - log_factorials[more] - log_factorials[room - more]
        log_weight = log_prior(count, np.array([held + more]), power)[0] + np.log(stride)
        log_total[more:] = np.logaddexp(log_total[more:], log_sets + log_weight)
        more += stride
    return log_total
