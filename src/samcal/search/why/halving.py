"""The search for one cause when a point always gives the same label.

Each run halves the causes that are still possible. That supposes that more changes never cure a
failure, which real programs do not promise; so it only steers, and `_removals` makes the runs on
which the claim rests.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from functools import partial

import numpy as np

from samcal.search.why.mixtures import Mix, members
from samcal.search.why.narrowing import last_steps, narrowings
from samcal.search.why.prior import enough
from samcal.search.why.trials import Trials

_PAIRED = 4


def next_runs(trials: Trials, jobs: int, seed: int) -> list[Mix]:
    """Runs that go together. None are left when `trials.top` has been shown to be minimal."""
    return (
        _splits(trials, jobs, seed)
        or narrowings(trials, jobs)
        or [mix for mix in _removals(trials) if not trials.has_run(mix)][:jobs]
    )


def _removals(trials: Trials) -> list[Mix]:
    top, changes = trials.top, members(trials.top.mask)
    gaps = trials.gaps()
    doubtful = [c for c in changes if 1 << c not in gaps and trials.untestable(trials.without(c))]
    # What cannot be left out alone may go with another such change.
    groups = [doubtful, *itertools.combinations(doubtful[:_PAIRED], 2)]
    together = (trials.mixtures.shrunk(top.only(~sum(1 << c for c in own))) for own in groups)
    return list(dict.fromkeys([*map(trials.without, changes), *last_steps(trials), *together]))


def _splits(trials: Trials, jobs: int, seed: int) -> list[Mix]:
    """Every gap holds a needed change. One that cannot be split is held whole."""
    gaps = sorted(trials.gaps().keys() - {0}, key=lambda gap: (gap.bit_count(), gap))
    splitter, held = _Splitter(trials, gaps, jobs, seed), 0
    for gap in gaps:
        if not gap & held:
            if gap.bit_count() > 1 and (found := splitter.split(gap, held, sure=True)):
                return found
            held |= gap
    rest = trials.top.mask & ~held
    return splitter.split(rest, held, sure=False) if rest else []


class _Splitter:
    def __init__(self, trials: Trials, gaps: list[int], jobs: int, seed: int) -> None:
        self._trials, self._gaps, self._jobs, self._seed = trials, gaps, jobs, seed
        top = trials.top
        self._skipped = {trials.mixtures.reached(mix, top) for mix in trials.skips}

    def split(self, window: int, held: int, sure: bool) -> list[Mix]:
        """Runs that leave out part of `window`, which holds a needed change if `sure`."""
        changes = members(window)
        edges = [*changes, changes[-1] + 1]
        cuts = self._cuts(len(changes), held, sure)
        found: list[Mix] = []
        for start, end, inside in _chunks(cuts, len(changes), random.Random(self._seed)):
            chunk = (1 << edges[end]) - (1 << edges[start])
            mix = self._useful(window & (chunk if inside else ~chunk))
            if mix is not None and mix not in found:
                found.append(mix)
                if len(found) == len(cuts):
                    break
        return found

    def _cuts(self, size: int, held: int, sure: bool) -> list[int]:
        """How many of the window to keep, so that the outcomes are as near equally likely."""
        rest = self._trials.top.mask.bit_count() - held.bit_count()
        chances = enough(self._trials.mixtures.count, held.bit_count(), rest)[rest - size :]
        first, below = (1, chances[0]) if sure else (0, 0.0)
        cuts: list[int] = []
        while len(cuts) < self._jobs and first < size:
            aim = below + (1 - below) / (self._jobs - len(cuts) + 1)
            cuts.append(first + int(np.argmin(np.abs(chances[first:size] - aim))))
            first, below = cuts[-1] + 1, chances[cuts[-1]]
        return cuts

    def _useful(self, dropped: int) -> Mix | None:
        """An allowed run near to the one without `dropped`, whose outcome is not foreseen."""
        trials = self._trials
        top, mixtures = trials.top, trials.mixtures
        wanted = top.only(~dropped)
        for repair in (partial(mixtures.grown, top=top), mixtures.shrunk):
            mix = repair(wanted)
            foreseen = mix == top or any(not gap & mix.mask for gap in self._gaps)
            if not (foreseen or mix.mask in self._skipped or trials.has_run(mix)):
                return mix
        return None


def _chunks(cuts: list[int], size: int, rng: random.Random) -> Iterator[tuple[int, int, bool]]:
    """Stretches of a window, best first, and whether to drop the stretch or all else.

    After the best come others of the same worth. Then they shrink, which brings the run ever
    nearer to one that could be tested.
    """
    yield from ((cut, size, True) for cut in cuts)
    for cut in cuts:
        yield 0, size - cut, True
        yield min(cut + 1, size), size, True
    width = (size + 1) // 2
    while width > 1:
        for inside in (False, True, False, True):
            start = rng.randrange(size - width + 1)
            yield start, start + width, inside
        width //= 2
    yield 0, size, True
    yield from ((at, at + 1, True) for at in range(size))
