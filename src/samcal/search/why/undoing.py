"""Search by undoing: for the fewest pieces without which the bad side passes.

Those pieces are the *mend*. A failure is easy to fake, and a pass is not. Besides, a behaviour can
mostly be undone alone, where making it takes all that came before. So code is searched this way
first, until the runs show that little of it can be undone alone.

A *block* of the mend is undone. If the run passes, the block is the new mend. If it has the
failure, the block is *cleared*. If it breaks, the pieces that share the rarest word of its error
are *tied* and go together from then on, or else the block is split. The same search inside the
hunks of the mend *marks* their guilty lines.
"""

from __future__ import annotations

import functools
import itertools
import operator
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from samcal.search.interface import Answer, RunKey
from samcal.search.why.hints import likeliest
from samcal.search.why.hunt import Hunt, Planned, questions
from samcal.search.why.kept_tests import is_a_test
from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures, mask_of, members
from samcal.search.why.parts import PartPath
from samcal.search.why.trials import BROKEN, Outcome, Trial

# The search turns to adding changes when broken runs are so far ahead of those that tell something.
_BROKEN_AHEAD = 9
_FEW = 10  # A mend of no more is small: each of its pieces is tried, and its lines are marked.
_MOST_MARKING_RUNS = 6
_MOST_WEIGHED = 5_000  # pieces; to weigh more by their words would take too long
_PROSE = re.compile(r"\.(md|rst|adoc|\d)$|(^|/)(docs?/|(README|CHANGE|NEWS|LICEN[CS]E)[^/]*$)")
_WORTH_OF_A_BOUNDARY = 0.2  # so much more uneven may two halves be, to keep a file or a hunk whole


class _Unit(NamedTuple):
    """What is undone as one: a hunk, a whole change that has no hunks, or some that are tied."""

    pieces: Sequence[int]
    within: PartPath  # its file; or, for a line, its hunk
    weight: float  # how likely it is to be in the mend, against the others
    is_unlikely: bool = False  # as prose is, or a test


class Mend(NamedTuple):
    """A mend whose controls have been run."""

    pieces: int
    trial: Trial  # the bad side without them
    fails_alone: bool  # whether the good side with just them has the failure too


class Mending:
    """Plans from the runs of a hunt alone."""

    def __init__(self, hunt: Hunt) -> None:
        self._hunt = hunt
        self._mixtures = hunt.mixtures
        self.scope = hunt.bad_end.mask & ~hunt.context.protected
        passed = hunt.smallest_mend()
        self.has_passed = passed is not None
        self.mend = passed or self.scope
        self.is_small = self.has_passed and self.mend.bit_count() <= _FEW
        # Each run by the pieces that it undid, and the last outcome of each such block.
        self._undone = [(hunt.bad_end.mask & ~trial.mix.mask, trial) for trial in hunt.trials]
        self._outcomes = {block: trial.outcome for block, trial in self._undone}

    def is_hopeless(self) -> bool:
        """Tell whether the runs have shown, at any time, that little can be undone alone."""
        ahead = 0
        for trial in self._hunt.trials:
            if not trial.is_control:
                ahead = ahead + 1 if trial.outcome in BROKEN else max(0, ahead - 1)
            if ahead >= _BROKEN_AHEAD:
                return True
        return False

    def block_runs(self) -> list[Planned]:
        """Return runs that undo blocks of the mend, if any block is left that may be enough."""
        hunt, hints, outcomes = self._hunt, self._hunt.context.hints, self._outcomes
        suspicion: dict[int, float] = {}
        guess, ties = 0, []
        if self.scope.bit_count() <= _MOST_WEIGHED:
            if error := hunt.failure.error:
                suspicion = hints.suspicion(error.line, hunt.bad_run.lines, self.scope)
                guess = likeliest(suspicion)
            ties = self._ties()
        units = _units(self._mixtures, self.mend, suspicion, ties)
        likely = [unit for unit in units if not unit.is_unlikely] or units
        files = {unit.within for unit in _suspects(likely, outcomes)}
        blocks = itertools.chain(
            _blocks_to_undo(_tied(likely, ties), outcomes, guess, ties),
            _blocks_to_undo(likely, outcomes),
            # What was cleared may still have to go with a suspect, most likely one in its file.
            [_mask([unit for unit in likely if unit.within in files]), _mask(likely)],
            _blocks_to_undo(units, outcomes),
        )
        # Where the pieces of a small mend lean on each other, each is only tried alone.
        broken_inside = sum(
            kind in BROKEN and not mask & ~self.mend for mask, kind in outcomes.items()
        )
        if self.is_small and self.mend != self.scope and broken_inside > 1:
            singles = sorted(_suspects(likely, outcomes), key=lambda unit: -unit.weight)
            blocks = itertools.chain(_mask([unit]) for unit in singles)
        needed = self._needed(Outcome.FAIL)
        hopeful = (mask for mask in blocks if mask and not needed & ~mask)
        untried = (mask for mask in hopeful if hunt.outcome_at(hunt.bad_end_without(mask)) is None)
        return self._questions(untried, "to see whether undoing that mends it")

    def shrinking_runs(self) -> list[Planned]:
        """Return the runs that show whether any pieces of a small mend can stay."""
        hunt, needed = self._hunt, self._needed(Outcome.FAIL, *BROKEN)
        units, outcomes = _units(self._mixtures, self.mend, {}, ()), self._outcomes
        if len(suspects := _suspects(units, outcomes)) == 1:
            needed |= _mask(suspects)
        doubtful = [unit for unit in units if not needed & _mask([unit])]
        cleared = [unit for unit in doubtful if unit not in _suspects(doubtful, outcomes)]
        # Those that nothing ties to the rest are the likeliest to be there by chance.
        tied = functools.reduce(operator.or_, self._ties(), 0)
        loose = [unit for unit in doubtful if not tied & _mask([unit])]
        staying = [[unit for unit in cleared if unit in loose], loose]
        staying += ([unit] for unit in sorted(doubtful, key=lambda unit: unit not in cleared))
        masks = (self.mend & ~_mask(block) for block in staying)
        untried = (mask for mask in masks if mask and hunt.wants_run(hunt.bad_end_without(mask)))
        return self._questions(untried, "to undo less")

    def alone(self) -> Mix:
        """Return the good side with just the mend's pieces, and the failing tests."""
        bad_end = self._hunt.bad_end
        return self._mixtures.grown(bad_end.only(self.mend | ~self.scope), bad_end)

    def controls(self) -> list[Planned]:
        """Return the runs still wanted to see the failure come again, and the mend pass again."""
        bad_end, alone = self._hunt.bad_end, self.alone()
        closing = [(trial.mix, trial.outcome) for trial in self._closing_controls()]
        is_one_piece = self.mend.bit_count() == 1 and alone != bad_end
        planned = []
        if not (is_one_piece and (alone, Outcome.FAIL) in closing) and not self._repeat_of(bad_end):
            planned.append(Planned(bad_end, "control", "to see the bad side fail again"))
        if not self._repeat_of(mended := bad_end.without(self.mend)):
            planned.append(Planned(mended, "control", "to see the mend pass again"))
        return planned

    def confirmed(self) -> Mend | None:
        """Return the mend, if the last runs were its controls. This takes no hint."""
        hunt, alone = self._hunt, self.alone()
        trial = self._repeat_of(hunt.bad_end.without(self.mend))
        if trial is None or self.controls():
            return None
        differs = hunt.matcher.has_other_values(hunt.failure, hunt.bad_run, hunt.answers_at(alone))
        return Mend(self.mend, trial, hunt.outcome_at(alone) is Outcome.FAIL and not differs)

    def _closing_controls(self) -> Iterator[Trial]:
        """Yield the controls that only controls have followed, the last first."""
        return itertools.takewhile(lambda trial: trial.is_control, reversed(self._hunt.trials))

    def _repeat_of(self, mix: Mix) -> Trial | None:
        """Return a closing control that repeats a mixture."""
        at_mix = (trial for trial in self._closing_controls() if trial.mix == mix)
        return next((trial for trial in at_mix if trial is not self._hunt.trials_at(mix)[0]), None)

    def _ties(self) -> list[int]:
        """Return the sets of pieces that broken runs have shown, or suggest, to go together."""
        hints, ties, errors = self._hunt.context.hints, [], set()
        for trial in self._hunt.trials:
            if trial.outcome in BROKEN:
                error = hints.gist_of_error(trial)
                ties += hints.ties_in(trial, whole_file=error in errors)
                errors.add(error)
        return ties + hints.namesakes if errors else ties

    def _needed(self, *outcomes: Outcome) -> int:
        """Return the pieces that gave such an outcome by staying, when the rest of a mend went.

        Only small mends count. Far from the bad side, a piece may fail for a reason of its own.
        """
        passed = {block for block, trial in self._undone if trial.outcome is Outcome.PASS}
        mends = {block for block in passed - {self.scope} if block.bit_count() <= _FEW}
        needed = 0
        for block, trial in self._undone:
            if trial.outcome in outcomes and not trial.answer.stopped_after:
                stayed = (mend & ~block for mend in mends if block & mend == block)
                needed |= sum({piece for piece in stayed if piece.bit_count() == 1})
        return needed & self.mend if self.is_small else 0

    def _questions(self, masks: Iterator[int], reason: str) -> list[Planned]:
        mixes = map(self._hunt.bad_end_without, itertools.islice(masks, self._hunt.settings.jobs))
        return questions((mix for mix in mixes if mix != GOOD_END), reason)


class Marking:
    """Searches inside the guilty hunks, among mixtures that are opened down to their lines."""

    def __init__(self, hunt: Hunt, mend: int, guilty: int, answers: Sequence[Answer]) -> None:
        """The rest of the `mend`, beside the `guilty` pieces, is undone in every run."""
        self.mixtures = by_lines = hunt.mixtures.opened_into_lines()
        self.scope = sum(by_lines.mask_at(hunt.mixtures.pieces[n].path) for n in members(guilty))
        start = by_lines.mix(hunt.mixtures.key(hunt.bad_end.without(mend & ~guilty)))
        assert start
        self._start = start
        self._outcomes: dict[int, Outcome] = {}  # by the lines that were undone
        self._of_hunks = hunt.mixtures
        self._runs: list[Outcome] = []
        for answer in answers:
            mix = by_lines.mix(answer.key)
            if mix and mix.without(self.scope) == start.without(self.scope):
                self._outcomes[self.scope & ~mix.mask] = hunt.outcome_of(answer)
                if hunt.mixtures.mix(answer.key) is None:
                    self._runs.append(hunt.outcome_of(answer))
        passed = (lines for lines, outcome in self._outcomes.items() if outcome is Outcome.PASS)
        self._marked = min([self.scope, *filter(None, passed)], key=int.bit_count)

    @staticmethod
    def suits(hunt: Hunt, guilty: int) -> bool:
        return guilty.bit_count() <= _FEW and bool(guilty & hunt.mixtures.hunks)

    def marked(self) -> tuple[list[PartPath], RunKey | None]:
        """Return the fewest lines whose undoing has passed, and that run; or none, if it is all."""
        if self._marked == self.scope:
            return [], None
        paths = [self.mixtures.pieces[piece].path for piece in members(self._marked)]
        return paths, self.mixtures.key(self._start.without(self._marked))

    def unopened(self) -> list[PartPath]:
        paths = (self.mixtures.pieces[piece].path for piece in members(self.scope))
        return [path for path in paths if self.mixtures.parts_of(path) is None]

    def runs(self) -> list[Planned]:
        broken = sum(outcome in BROKEN for outcome in self._runs)
        if len(self._runs) >= _MOST_MARKING_RUNS or broken >= _MOST_MARKING_RUNS / 2:
            return []
        pieces = self.mixtures.pieces
        units = [_Unit([piece], pieces[piece].path[:2], 1.0) for piece in members(self._marked)]
        blocks = map(self.mixtures.with_contents, _blocks_to_undo(units, self._outcomes))
        mixes = (self._start.without(block) for block in blocks if block not in self._outcomes)
        reason = "to find the guilty lines"
        planned = (Planned(mix, "question", reason, self.mixtures.key(mix)) for mix in mixes)
        finer = (run for run in planned if run.key and not self._of_hunks.mix(run.key))
        return list(itertools.islice(finer, 1))


def _units(
    mixtures: Mixtures, mask: int, suspicion: dict[int, float], ties: Sequence[int]
) -> list[_Unit]:
    tied = set(members(functools.reduce(operator.or_, ties, 0)))

    def name_of_unit(piece: int) -> PartPath:
        path = mixtures.pieces[piece].path
        return path if mixtures.is_a_hunk(piece) or piece in tied else path[:1]

    units = []
    for path, group in itertools.groupby(members(mask), name_of_unit):
        pieces = list(group)
        weight = 1 + max(suspicion.get(piece, 0) for piece in pieces)
        is_unlikely = bool(_PROSE.search(path[0])) or is_a_test(path[0])
        units.append(_Unit(pieces, path[:1], weight, is_unlikely))
    return units


def _tied(units: list[_Unit], ties: list[int]) -> list[_Unit]:
    """Join the units that each tie has pieces of, in the place of the first."""
    for tie in ties:
        pieces = set(members(tie))
        joined = [unit for unit in units if not pieces.isdisjoint(unit.pieces)]
        if len(joined) > 1:
            all_pieces = [piece for unit in joined for piece in unit.pieces]
            whole = _Unit(all_pieces, joined[0].within, sum(unit.weight for unit in joined))
            units = [whole if u is joined[0] else u for u in units if u not in joined[1:]]
    return units


def _suspects(units: list[_Unit], outcomes: Mapping[int, Outcome]) -> list[_Unit]:
    """Return the units that have not been cleared."""
    cleared = 0
    for mask, outcome in outcomes.items():
        if outcome is Outcome.FAIL:
            cleared |= mask
    pieces = set(members(cleared))
    return [unit for unit in units if not pieces.issuperset(unit.pieces)]


def _blocks_to_undo(
    units: list[_Unit],
    outcomes: Mapping[int, Outcome],
    guess: int = 0,
    ties: Sequence[int] = (),
) -> Iterator[int]:
    """Yield the blocks that are worth undoing, the best first. `outcomes` are of those so far."""
    suspects = _suspects(units, outcomes)
    # A block that broke for no reason that is known would break within a larger one too.
    doomed = [
        mask
        for mask, outcome in outcomes.items()
        if outcome in BROKEN and all(tie & mask in (0, tie) for tie in ties)
    ]
    guessed = set(members(guess))
    if first := [unit for unit in suspects if not guessed.isdisjoint(unit.pieces)]:
        yield _mask(first)
    blocks = deque([suspects] if len(suspects) > 1 else [])
    while blocks:
        block = blocks.popleft()
        for half in _halves(block):
            mask = _mask(half)
            if not any(broken & mask == broken for broken in doomed):
                yield mask
            if len(half) > 1:
                blocks.append(half)
        if block is suspects:  # Its halves may need each other.
            yield _mask(suspects)
    if len(suspects) == 1:
        yield _mask(suspects)


def _halves(block: list[_Unit]) -> list[list[_Unit]]:
    """Cut a block in two of about equal weight. The shorter breaks less, and comes first."""
    weights = np.cumsum([unit.weight for unit in block])
    unevenness = np.abs(weights[:-1] / weights[-1] - 0.5)
    is_inside = np.array([one.within == other.within for one, other in itertools.pairwise(block)])
    cut = 1 + int(np.argmin(unevenness + _WORTH_OF_A_BOUNDARY * is_inside))
    return sorted([block[:cut], block[cut:]], key=len)


def _mask(block: list[_Unit]) -> int:
    return mask_of(piece for unit in block for piece in unit.pieces)
