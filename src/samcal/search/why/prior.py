"""What is expected of a cause before any run: that it is small, and perhaps lies close together.

Each size of cause has a weight that falls with a power of it, and is shared evenly among the sets
of that size. A piece is *held* once the search takes it to be needed.
"""

from __future__ import annotations

import functools
import itertools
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
