"""Two planners that try to shrink the smallest failure of a steady hunt in few runs.

Both suppose that more changes never cure a failure, which real programs do not promise. So they
only steer, and no claim rests on them.
"""

from __future__ import annotations

import functools
import itertools
import operator
import random
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from samcal.search.why.errors import Gist
from samcal.search.why.hints import likeliest
from samcal.search.why.hunt import Context, Hunt, Planned, questions
from samcal.search.why.mixtures import Mix, bits_of, mask_of, members
from samcal.search.why.prior import enough_if_clustered
from samcal.search.why.trials import BROKEN, Outcome, Tally, Trial

_MOST_GROWTH = 10  # runs on one guess; one that needs more is no small mixture
_FEW_KEYS = 4  # If a record has no more, and breaks when it is split, each is left out in turn.
# A run that is just "untestable" may be bad luck, and then another mixture does better than
# bisecting what it lacked. Changes are taken to depend on each other from the first share of such
# runs, until they fall below the second.
_DEPENDENT_FROM = 0.55
_DEPENDENT_UNTIL = 0.25
_FEWEST_UNTESTABLE = 3


class Guessing:
    """Runs a few pieces that may be the culprits, and adds what their errors say that they lack.

    A guess comes from the words of the bad end's error, or in code from the passes. It lies inside
    the *scope*, which is the smallest failure at the time when pieces were last opened.
    """

    def __init__(self, scope: Mix, halving: Halving) -> None:
        self._halving = halving
        self.begin_inside(scope)

    def begin_inside(self, scope: Mix) -> None:
        self.scope = scope
        self._from_error: int | None = None

    def plan(self, hunt: Hunt) -> list[Planned]:
        """Plan one run. Any other jobs go on halving meanwhile."""
        planned = self._guess(hunt)
        if planned and hunt.settings.jobs > 1:
            planned += [run for run in self._halving.plan(hunt) if run.mix != planned[0].mix]
        return planned

    def _guess(self, hunt: Hunt) -> list[Planned]:
        needed = hunt.tally.needed() if hunt.context.is_code else 0
        if needed and (mix := self._next_run(hunt, needed)):
            return questions([mix], "as a mixture passed without just that")
        if hunt.smallest != self.scope or hunt.failure.error is None:
            return []
        if self._from_error is None:
            hints, line = hunt.context.hints, hunt.failure.error.line
            self._from_error = likeliest(hints.suspicion(line, hunt.bad_run.lines, self.scope.mask))
        mix = self._next_run(hunt, self._from_error) if self._from_error else None
        return questions([mix], "as the bad side's error points at it") if mix else []

    def _next_run(self, hunt: Hunt, guess: int) -> Mix | None:
        """Grow a guess while it breaks. Return it, if it could then give a smaller failure."""
        mixtures, hints = hunt.mixtures, hunt.context.hints
        errors_met = []
        for _ in range(_MOST_GROWTH):
            mix = mixtures.grown(self.scope.only(guess), self.scope)
            if hunt.outcome_at(mix) not in BROKEN:
                break
            trial = hunt.trials_at(mix)[0]
            errors_met.append(hints.gist_of_error(trial))
            missing = hints.missing_from(trial, among=self.scope.mask & ~mix.mask)
            if not missing or errors_met.count(errors_met[-1]) > 2:
                break
            guess = mix.mask | missing
        may_fail = not any(mixtures.includes(passed, mix) for passed in hunt.tally.passes)
        is_smaller = mixtures.size(mix) < mixtures.size(hunt.smallest)
        return mix if may_fail and is_smaller and not hunt.tally.has_run(mix) else None


class Halving:
    """Chooses runs that halve the causes still possible, finding one needed piece at a time.

    A *window* is a set of pieces that is being bisected: an omission, or else all the pieces of
    `smallest` that are not yet *held* as needed. Each run is `smallest` without the later part of
    the window. If it fails it becomes `smallest`, and if it passes it leaves a smaller omission. A
    window is cut only at its coarsest boundaries, so the keys of a record stay together until the
    window lies inside it.

    A run that breaks in another way says that something which it lacked is needed *for now*, by
    something that it had. If its error points at such pieces, those become *supports*, which every
    later run has. Otherwise all that it lacked is bisected like an omission. Both go out of date as
    `smallest` shrinks. So when every piece is held they are forgotten once, and what has become
    spare is dropped.
    """

    def __init__(self, tally: Tally, context: Context) -> None:
        self._tally = tally
        self._context = context
        self._supports = 0
        self._broken: list[Trial] = []
        self._hinted: dict[Gist, int] = {}  # the pieces last tried for each error
        self._runs = 0
        self._untestable_runs = 0
        self._seems_dependent = False
        self._may_forget = True

    def observe(self, trial: Trial) -> None:
        """Take in a run, just after the tally has."""
        self._runs += 1
        self._untestable_runs += trial.outcome is Outcome.UNTESTABLE
        least_share = _DEPENDENT_UNTIL if self._seems_dependent else _DEPENDENT_FROM
        least_runs = max(_FEWEST_UNTESTABLE, least_share * self._runs)
        self._seems_dependent = self._untestable_runs >= least_runs
        if trial.outcome in BROKEN:
            self._broken.append(trial)
            self._follow_hint(trial)
        self._supports &= self._tally.smallest.mask
        if self._may_forget and self._broken and self._everything_is_held():
            self.forget()
            self._may_forget = False

    def forget(self) -> None:
        """Keep only what runs inside `smallest` have shown, as others had pieces that are gone."""
        smallest, includes = self._tally.smallest, self._tally.mixtures.includes
        self._broken = [trial for trial in self._broken if includes(smallest, trial.mix)]
        self._supports = 0
        self._hinted.clear()
        self._may_forget = True

    def plan(self, hunt: Hunt) -> list[Planned]:
        """Plan runs that go together and split a window, or none once every piece is held."""
        # A support is kept for the sake of another piece, so it does not explain why a run passed.
        omissions = {mask & ~self._supports or mask for mask in self._tally.omissions()}
        omissions = (omissions | self._lacked_by_broken_runs()) - {0}
        # A record that broke when it was split is held as one piece, until all else is dealt with.
        broken = self._broken_records()
        small = {record for record in broken if record.bit_count() <= _FEW_KEYS}
        for whole in [broken, small] if broken != small else [broken]:
            kept = functools.reduce(operator.or_, whole, self._supports)
            held = sum({record & -record for record in whole})
            windows = sorted(omissions, key=lambda mask: (mask.bit_count(), mask))
            for window in windows:
                if window & (held | kept):
                    continue
                if window.bit_count() > 1 and (runs := self._split(window, held, kept, omissions)):
                    return runs
                held |= window  # it is one piece, or cannot be split
            rest = hunt.smallest.mask & ~held & ~kept
            if rest and (runs := self._split(rest, held, kept, omissions)):
                return runs
        return []

    def _lacked_by_broken_runs(self) -> set[int]:
        return {
            self._tally.lacking(trial.mix)
            for trial in self._broken
            if trial.outcome is Outcome.OTHER_FAILURE or self._seems_dependent
        }

    def _everything_is_held(self) -> bool:
        omissions = {mask & ~self._supports for mask in self._tally.omissions()}
        alone = (
            mask for mask in omissions | self._lacked_by_broken_runs() if mask.bit_count() == 1
        )
        return self._supports | sum(alone) == self._tally.smallest.mask

    def _follow_hint(self, trial: Trial) -> None:
        hints = self._context.hints
        if not (error := hints.gist_of_error(trial)):
            return
        tried = self._hinted.pop(error, 0)
        if tried and tried & trial.mix.mask == tried:  # the same error in spite of the hint
            self._supports &= ~tried
        if hint := hints.missing_from(trial, self._tally.lacking(trial.mix)):
            self._hinted[error] = hint
            self._supports |= hint

    def _broken_records(self) -> set[int]:
        """Return the pieces of `smallest` in each record of which a broken run had only some."""
        tally, records = self._tally, set[int]()
        if not tally.broken or not self._context.hints.record_depths.any():
            return records
        pieces = members(tally.smallest.mask)
        depths = self._depths_between(pieces)
        for mix in tally.broken:
            had = bits_of(mix.mask, tally.mixtures.count)[pieces]
            for cut in np.flatnonzero((had[:-1] != had[1:]) & (depths > 0)):
                record_of = np.cumsum([0, *(depths < depths[cut]).tolist()])
                records.add(mask_of(itertools.compress(pieces, record_of == record_of[cut])))
        return records

    def _depths_between(self, pieces: list[int]) -> NDArray[np.int64]:
        """Return how many records hold each of some pieces together with the next of them."""
        return np.minimum.reduceat(self._context.hints.record_depths, pieces)[:-1]

    def _split(self, window: int, held: int, kept: int, omissions: set[int]) -> list[Planned]:
        """Plan runs that leave out part of a window, and whose outcome is not foreseen."""
        tally, mixtures, smallest = self._tally, self._tally.mixtures, self._tally.smallest
        pieces = members(window)
        depths = self._depths_between(pieces)
        starts = np.flatnonzero([True, *(depths == min(depths.tolist(), default=0)).tolist()])
        edges = [*np.array(pieces)[starts].tolist(), pieces[-1] + 1]
        rest = members(smallest.mask & ~held & ~kept)
        chances = enough_if_clustered(mixtures.count, members(held), rest)
        cuts = self._cuts(chances[len(rest) - len(pieces) + starts], window in omissions)
        broken = {mixtures.reached(mix, smallest) for mix in tally.broken}

        def is_useful(mix: Mix) -> bool:
            is_new = mix != smallest and mix.mask not in broken and not tally.has_run(mix)
            return is_new and all(omission & mix.mask for omission in omissions)

        mixes: list[Mix] = []
        rng = random.Random(self._context.settings.seed)
        for start, end, drop_it in _stretches(cuts, len(starts), rng):
            stretch = (1 << edges[end]) - (1 << edges[start])
            wanted = smallest.without(window & (stretch if drop_it else ~stretch))
            mix = mixtures.grown(wanted, smallest)
            if not is_useful(mix):
                mix = mixtures.shrunk(wanted)
            if is_useful(mix) and mix not in mixes:
                mixes.append(mix)
                if len(mixes) == len(cuts):
                    break
        return questions(mixes, "to halve the possible causes")

    def _cuts(self, chances: NDArray[np.float64], is_an_omission: bool) -> list[int]:
        """Choose where to cut a window, so that all outcomes of a round are equally likely.

        `chances` are those that a run fails, by the place at which it is cut.
        """
        jobs = self._context.settings.jobs
        least_kept, chance_below = (1, chances[0]) if is_an_omission else (0, 0.0)
        cuts: list[int] = []
        while len(cuts) < jobs and least_kept < len(chances):
            aim = chance_below + (1 - chance_below) / (jobs - len(cuts) + 1)
            cut = least_kept + int(np.argmin(np.abs(chances[least_kept:] - aim)))
            cuts.append(cut)
            least_kept, chance_below = cut + 1, chances[cut]
        return cuts


def _stretches(cuts: list[int], size: int, rng: random.Random) -> Iterator[tuple[int, int, bool]]:
    """Yield stretches of a window, best first, and whether to drop the stretch or all else.

    After the best come random ones, in case those could not be tested. They shrink, which brings
    the run ever nearer to one that could.
    """
    for cut in cuts:
        yield cut, size, True
    width = (size + 1) // 2
    while width > 1:
        for drop_it in (False, True, False, True):
            start = rng.randrange(size - width + 1)
            yield start, start + width, drop_it
        width //= 2
    yield 0, size, True
    for start in range(size):
        yield start, start + 1, True
