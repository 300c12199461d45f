"""Choose runs that halve the causes still possible, when a mixture always ends the same way.

Needed pieces are found one at a time. A *window* is a set of pieces that is being bisected: a gap,
or else all the pieces of `top` that are not yet *held* as needed. Each run is `top` without the
later part of the window. If it fails it becomes `top`, and if it passes it leaves a narrower gap.

A window is cut only at its coarsest boundaries, so the keys of a record stay together until the
window lies inside it.

That supposes that more changes never cure a failure, which real programs do not promise. So it
only steers, and `removal_runs` are the runs on which the claim rests.
"""

from __future__ import annotations

import functools
import itertools
import operator
import random
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from samcal.search.settings import Settings
from samcal.search.why.mixtures import Mix, bits_of, mask_of, members
from samcal.search.why.narrowing import last_passing_steps
from samcal.search.why.needs import Needs
from samcal.search.why.prior import enough_if_clustered
from samcal.search.why.trials import Trials

_MOST_PAIRED = 4  # of the pieces that cannot be left out alone, so many are left out in pairs
_FEW_KEYS = (
    4  # If a record has no more, and breaks when it is split, each is just left out in turn.
)


def removal_runs(trials: Trials) -> Iterator[Mix]:
    """Yield the runs that are still needed to show that nothing can be left out of `top`."""
    for mix in _removals(trials):
        if not trials.has_run(mix):
            yield mix


def _removals(trials: Trials) -> Iterator[Mix]:
    yield from map(trials.without, members(trials.top.mask))
    yield from last_passing_steps(trials)
    # What cannot be left out alone may go with another such piece.
    gaps = trials.gaps()
    doubtful = [piece for piece in trials.untested_pieces() if 1 << piece not in gaps]
    if mask_of(doubtful) == trials.top.mask:
        return  # They run only together.
    for group in [doubtful, *itertools.combinations(doubtful[:_MOST_PAIRED], 2)]:
        yield trials.mixtures.shrunk(trials.top.without(mask_of(group)))


def splitting_runs(
    trials: Trials, needs: Needs, record_depths: NDArray[np.int64], settings: Settings
) -> list[Mix]:
    """Return runs that go together and split a window. None are left once every piece is held."""
    # A support is kept for the sake of another piece, so it does not explain why a run passed.
    gaps = {gap & ~needs.supports or gap for gap in trials.gaps()} | needs.gaps()
    gaps.discard(0)
    # A record that broke when it was split is held as one piece, until all else is dealt with.
    broken = _broken_records(trials, record_depths)
    small = {record for record in broken if record.bit_count() <= _FEW_KEYS}
    for whole in [broken, small] if broken != small else [broken]:
        kept = functools.reduce(operator.or_, whole, needs.supports)
        held = sum({record & -record for record in whole})
        splitter = _Splitter(trials, gaps, kept, record_depths, settings)
        for gap in sorted(gaps, key=lambda gap: (gap.bit_count(), gap)):
            if gap & (held | kept):
                continue
            if gap.bit_count() > 1 and (mixes := splitter.split(gap, held, is_gap=True)):
                return mixes
            held |= gap  # it is one piece, or cannot be split
        rest = trials.top.mask & ~held & ~kept
        if rest and (mixes := splitter.split(rest, held, is_gap=False)):
            return mixes
    return []


def _broken_records(trials: Trials, record_depths: NDArray[np.int64]) -> set[int]:
    """Return the pieces of `top` in each record of which a skipped run had only some."""
    records: set[int] = set()
    if not trials.skips or not record_depths.any():
        return records
    pieces = members(trials.top.mask)
    depths = _depths_between(pieces, record_depths)
    for mix in trials.skips:
        had = bits_of(mix.mask, len(record_depths))[pieces]
        for cut in np.flatnonzero((had[:-1] != had[1:]) & (depths > 0)):
            record_of = np.cumsum([0, *(depths < depths[cut]).tolist()])
            records.add(mask_of(itertools.compress(pieces, record_of == record_of[cut])))
    return records


def _depths_between(pieces: list[int], record_depths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return how many records hold each of some pieces together with the next of them."""
    depths: NDArray[np.int64] = np.minimum.reduceat(record_depths, pieces)[:-1]
    return depths


class _Splitter:
    def __init__(
        self,
        trials: Trials,
        gaps: set[int],
        supports: int,
        record_depths: NDArray[np.int64],
        settings: Settings,
    ) -> None:
        self._trials = trials
        self._gaps = gaps
        self._supports = supports
        self._record_depths = record_depths
        self._jobs = settings.jobs
        self._seed = settings.seed
        self._skipped = {trials.mixtures.reached(mix, trials.top) for mix in trials.skips}

    def split(self, window: int, held: int, is_gap: bool) -> list[Mix]:
        """Return runs that leave out part of a window. One that `is_gap` holds a needed piece."""
        pieces = members(window)
        depths = _depths_between(pieces, self._record_depths)
        starts = np.flatnonzero([True, *(depths == min(depths.tolist(), default=0)).tolist()])
        edges = [*np.array(pieces)[starts].tolist(), pieces[-1] + 1]
        cuts = self._cuts(starts, len(pieces), held, is_gap)
        mixes: list[Mix] = []
        for start, end, drop_it in _stretches(cuts, len(starts), random.Random(self._seed)):
            stretch = (1 << edges[end]) - (1 << edges[start])
            mix = self._useful_run(dropped=window & (stretch if drop_it else ~stretch))
            if mix is not None and mix not in mixes:
                mixes.append(mix)
                if len(mixes) == len(cuts):
                    break
        return mixes

    def _cuts(self, starts: NDArray[np.intp], size: int, held: int, is_gap: bool) -> list[int]:
        """Choose among the places in a window at which to cut, to make outcomes equally likely."""
        rest = members(self._trials.top.mask & ~held & ~self._supports)
        chances = enough_if_clustered(self._trials.mixtures.count, members(held), rest)
        chances = chances[len(rest) - size + starts]  # that a run fails, by where it is cut
        least_kept, chance_below = (1, chances[0]) if is_gap else (0, 0.0)
        cuts: list[int] = []
        while len(cuts) < self._jobs and least_kept < len(starts):
            outcomes_left = self._jobs - len(cuts) + 1
            aim = chance_below + (1 - chance_below) / outcomes_left
            cut = least_kept + int(np.argmin(np.abs(chances[least_kept:] - aim)))
            cuts.append(cut)
            least_kept, chance_below = cut + 1, chances[cut]
        return cuts

    def _useful_run(self, dropped: int) -> Mix | None:
        """Return an allowed run near to `top` without `dropped`, if its outcome is not foreseen."""
        trials = self._trials
        wanted = trials.top.without(dropped)
        if self._is_useful(grown := trials.mixtures.grown(wanted, trials.top)):
            return grown
        if self._is_useful(shrunk := trials.mixtures.shrunk(wanted)):
            return shrunk
        return None

    def _is_useful(self, mix: Mix) -> bool:
        if mix == self._trials.top or mix.mask in self._skipped or self._trials.has_run(mix):
            return False
        return all(gap & mix.mask for gap in self._gaps)


def _stretches(cuts: list[int], size: int, rng: random.Random) -> Iterator[tuple[int, int, bool]]:
    """Yield stretches of a window, best first, and whether to drop the stretch or all else.

    After the best come others of the same worth, in case those could not be tested. Then they
    shrink, which brings the run ever nearer to one that could.
    """
    for cut in cuts:
        yield cut, size, True
    for cut in cuts:
        yield 0, size - cut, True
        yield min(cut + 1, size), size, True
    width = (size + 1) // 2
    while width > 1:
        for drop_it in (False, True, False, True):
            start = rng.randrange(size - width + 1)
            yield start, start + width, drop_it
        width //= 2
    yield 0, size, True
    for start in range(size):
        yield start, start + 1, True
