"""Allow for rare failures that have nothing to do with the cause.

The ladder takes every failure at its word. But a run that lacks the cause may fail too, at a low
*background* rate, and then `top` is wrong. So `top` is weighed against *rivals*, other sets of
pieces that may be the cause, by how well each explains all the runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from samcal.search.why.flaky.threshold import RATES
from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures, bits_of, members
from samcal.search.why.prior import Floats, log_prior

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


class Weighing(NamedTuple):
    """The chances of what the cause is."""

    is_top: float
    is_inside_top: float  # which includes being `top`
    is_nothing: float  # the good end fails as often as the bad
    best_rival: Mix


class Tally:
    """The runs that passed or failed, as a table of the pieces that each had."""

    def __init__(self, mixtures: Mixtures, runs: Sequence[tuple[Mix, bool]]) -> None:
        """Each run is a mixture, and whether it failed."""
        self._mixtures = mixtures
        self._mixes = [mix for mix, _ in runs]
        self._failed = np.array([failed for _, failed in runs], dtype=bool)
        self._has_piece = np.array([bits_of(mix.mask, mixtures.count) for mix in self._mixes])

    def weigh(self, top: Mix, ceiling: Mix, smaller: Sequence[Mix]) -> Weighing:
        """Weigh `top` against its rivals.

        Those are the empty set, the `smaller` sets, and each of these or `top` with one piece from
        outside `top`; also each single piece, and the same pieces as `top` made further.
        """
        bases = list(dict.fromkeys([GOOD_END, top, *smaller]))
        further = [mix for mix in self._mixes if mix.mask == top.mask and mix != top]
        further = [mix for mix in further if self._mixtures.includes(mix, top)]
        log_weights = {mix: self._log_weight(mix) for mix in dict.fromkeys([*bases, *further])}
        inside = [log_weights[mix] for mix in bases]
        outside = [weight for mix, weight in log_weights.items() if mix not in bases]
        if top.mask.bit_count() > 2:  # else its single pieces are among those already
            inside += list(self._log_weights_with_each_piece(GOOD_END)[members(top.mask)])

        rivals = {mix: weight for mix, weight in log_weights.items() if mix != top}
        if other_pieces := members(ceiling.mask & ~top.mask):
            for base in bases:
                with_one_more = self._log_weights_with_each_piece(base)[other_pieces]
                outside.append(np.logaddexp.reduce(with_one_more))
                best = other_pieces[int(with_one_more.argmax())]
                rivals[base._replace(mask=base.mask | 1 << best)] = with_one_more.max()

        log_total = np.logaddexp.reduce([*inside, *outside])
        return Weighing(
            is_top=float(np.exp(log_weights[top] - log_total)),
            is_inside_top=float(np.exp(np.logaddexp.reduce(inside) - log_total)),
            is_nothing=float(np.exp(log_weights[GOOD_END] - log_total)),
            best_rival=max(rivals, key=rivals.__getitem__),
        )

    def _runs_with(self, cause: Mix) -> NDArray[np.bool_]:
        if self._mixtures.spans:
            return np.array([self._mixtures.includes(mix, cause) for mix in self._mixes])
        return np.array([not cause.mask & ~mix.mask for mix in self._mixes])

    def _log_weight(self, cause: Mix) -> float:
        had_it = self._runs_with(cause)
        failures = np.array([(had_it & self._failed).sum()])
        passes = np.array([(had_it & ~self._failed).sum()])
        return float(self._log_weights(failures, passes, cause.mask.bit_count())[0])

    def _log_weights_with_each_piece(self, base: Mix) -> Floats:
        had_it = self._runs_with(base)
        failures = self._has_piece[had_it & self._failed].sum(axis=0)
        passes = self._has_piece[had_it & ~self._failed].sum(axis=0)
        size = min(base.mask.bit_count() + 1, self._mixtures.count)
        return self._log_weights(failures, passes, size)

    def _log_weights(
        self, failures: NDArray[np.int64], passes: NDArray[np.int64], size: int
    ) -> Floats:
        """Weigh causes of one size, given the failures and passes among the runs that had each."""
        failed = int(self._failed.sum())
        logs = log_evidence(failures, passes, failed, len(self._failed) - failed)
        weights: Floats = logs + log_prior(self._mixtures.count, np.array([size]))
        return weights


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
