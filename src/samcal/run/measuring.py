"""From runs to answers: those near a threshold or a time limit count only once they are clear.

A `Scale` places the measurements of one point, and the `Repeater` decides by it which runs count
and which are repeated. What can be measured is in `search.measures`.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from samcal.errors import UsageError
from samcal.run.journal.state import Journal, RunRecord
from samcal.search.interface import RunKey
from samcal.search.labels import Ending, read_ending
from samcal.search.measures import TOO_CLOSE, Jitter, Measure
from samcal.space.wording import counted, say_changes, shorten

_REPEATS = 3  # that settle a point near the threshold, if they all agree
_REPEATS_FORGIVING_ONE = 5  # among so many, one may stray
# Two sides are measured in the same minute, so they need not differ by more than this share.
_WIDEST_GAP_SHARE = 0.1
_SCATTER_FACTOR = 2  # a distance counts if it is this many times the scatter that was seen
# Around a time limit the margin is narrower than around a threshold, since the user chose the limit
# to be out of the way, and each repeat may cost the whole of it.
_LIMIT_JITTER = Jitter(margin=0.05, far_below=0.3, far_above=0.6)
_CROWDING = 0.25  # of the limit; where all that end are quicker, a killed run is taken for a hang
_MARGINS_BETWEEN_SIDES = 8  # at least, so that both sides are well clear of a threshold midway
_UNMEASURED_LABEL = re.compile(r"exit \d+|no number")  # as a table of known runs may spell one
# Any value can be a label, also None, so these two stand where there is none.
_UNDECIDED: Any = object()
_MEASURED: Any = object()

# A note is read on a screen, so it names only some points, each in a line or two.
_MOST_POINTS_NAMED = 12
_LONGEST_NAME = 200


class Position(Enum):
    """Where the measurements of a point lie."""

    ABOVE = auto()
    BELOW = auto()
    TOO_CLOSE = auto()  # and more of them would not help
    UNCLEAR = auto()  # until there is another


def _differ_clearly(jitter: Jitter, first: Sequence[float], second: Sequence[float]) -> bool:
    """Tell whether the measurements of two points are further apart than jitter explains."""
    low, high = sorted((statistics.median(first), statistics.median(second)))
    assumed = min(jitter.margin, _WIDEST_GAP_SHARE) * abs(low)
    seen = _SCATTER_FACTOR * (_median_deviation(first) + _median_deviation(second))
    return high - low > max(assumed, seen, jitter.least_gap)


def _median_deviation(amounts: Sequence[float]) -> float:
    middle = statistics.median(amounts)
    return statistics.median(abs(amount - middle) for amount in amounts)


def _are_identical(amounts: Sequence[float | None]) -> bool:
    """Tell whether a measurement was repeated, and gave the very same amount each time."""
    return len(amounts) > 1 and len(set(amounts)) == 1


@dataclass
class Scale:
    """A threshold, with what is assumed and what has been seen of the jitter around it.

    One measurement is enough if it is *far* from the threshold. Nearer ones are repeated, and
    count if they keep a *margin* on one side.
    """

    jitter: Jitter
    threshold: float
    widest_margin: float = math.inf
    spreads: list[float] = field(default_factory=list)  # highest less lowest, by repeated point

    @property
    def margin(self) -> float:
        """Return the distance from the threshold that repeated measurements must keep."""
        return min(self.jitter.margin * abs(self.threshold), self.widest_margin)

    @property
    def is_exact(self) -> bool:
        """Tell whether two or more repeated points have shown that there is no jitter."""
        return self.jitter.is_unknown and len(self.spreads) > 1 and not any(self.spreads)

    def is_far(self, amount: float) -> bool:
        """Tell whether jitter, as assumed or as seen so far, cannot have carried it across."""
        if self.is_exact:
            return True
        if amount > self.threshold:
            assumed = self.jitter.far_above * abs(self.threshold) + self.jitter.hiccup
        else:
            assumed = self.jitter.far_below * abs(self.threshold)
        seen = _SCATTER_FACTOR * statistics.median(self.spreads or [0])
        return abs(amount - self.threshold) > max(assumed, seen)

    def position(self, amounts: Sequence[float], *, trust_one: bool) -> Position:
        """Place a point by its measurements. With `trust_one`, a single far one is enough."""
        is_far = trust_one and len(amounts) == 1 and self.is_far(amounts[0])
        if is_far or (self.jitter.is_unknown and _are_identical(amounts)):
            return Position.ABOVE if amounts[0] > self.threshold else Position.BELOW
        if len(amounts) < _REPEATS:
            return Position.UNCLEAR
        margin = statistics.stdev(amounts) if self.jitter.is_unknown else self.margin
        not_above = sum(amount <= self.threshold + margin for amount in amounts)
        not_below = sum(amount >= self.threshold - margin for amount in amounts)
        strays = min(not_above, not_below)  # from the side that most of them keep to
        if strays > 1:
            return Position.TOO_CLOSE
        if strays == 1 and len(amounts) < _REPEATS_FORGIVING_ONE:
            return Position.UNCLEAR
        return Position.ABOVE if not_above < not_below else Position.BELOW


class _Settled(NamedTuple):
    """A point whose label has been decided."""

    label: Any
    first_runs: list[RunRecord]  # those that decided it the first time


class Repeater:
    """The step between runs and the search, which holds a run back until its label is clear.

    Terms:

    - An *answer* is a run that is passed on to the search, with the label that was decided for it.
    - A point is *unsettled* while its runs are too near the threshold of a measured label, or the
      time limit. It is then run *again*. Those repeats are never answers themselves.
    - A point that stays near is labelled *too close to call*.
    - A *control* is a later run of a settled point. If it moves a little across the threshold, the
      point is *revised* to too close, and the search must start over from `replay`.
    - The *ends* are the good and the bad side. If the label has no threshold, all runs are held
      until the ends have been measured, and the threshold is put midway.

    The state depends on the runs alone, in order. So a journal that is read under another
    threshold is simply judged again.
    """

    def __init__(self, journal: Journal) -> None:
        self.measure = journal.box.label_meaning.measure
        self._ends = [RunKey(row) for row in journal.ends or ()]
        self._too_close_label = {TOO_CLOSE: True} if journal.many else TOO_CLOSE
        self._search_repeats = bool(journal.settings.noise or journal.settings.flaky)
        self._time_limit = journal.box.time_limit
        self._measures_wall_clock = bool(self.measure and self.measure.quantity.is_wall_clock)
        self._limit_scale = Scale(_LIMIT_JITTER, 1.0)  # in shares of the limit
        self._is_crowded = False  # whether a run has ended near the limit
        self._scale: Scale | None = None
        self._settled: dict[RunKey, _Settled] = {}
        self._held_for_ends: list[RunRecord] | None = None

        self.measurements: dict[RunKey, list[float]] = {}
        self.unsettled_runs: dict[RunKey, list[RunRecord]] = {}  # since the point's last label
        self.too_close: dict[RunKey, None] = {}  # a set that keeps its order
        self.revised_keys: set[RunKey] = set()
        self.end_amounts: tuple[float, float] | None = None  # the good side's, and the bad side's

        if self.measure is None:
            return
        if self.measure.threshold is not None:
            self._scale = Scale(self.measure.quantity.jitter, self.measure.threshold)
        elif self._ends:
            self._held_for_ends = []
        else:
            raise UsageError(
                f"without a good and a bad side, the label needs a threshold, in quotes: "
                f'"{self.measure.quantity.example}"'
            )

    @property
    def watches_runs(self) -> bool:
        """Tell whether there is a threshold or a time limit that a run could be near."""
        return bool(self.measure or self._time_limit)

    def keys_to_repeat(self) -> list[RunKey]:
        """Return the points that must be run again."""
        if self._held_for_ends is None:
            return list(self.unsettled_runs)
        return [end for end in self._ends if self._amounts_at(end) and not self._is_measured(end)]

    def replay(self, runs: Iterable[RunRecord]) -> Iterator[RunRecord]:
        """Take all these runs, and yield their answers with every revision already applied."""
        if not self.watches_runs:
            yield from runs
            return
        answers = [answer for run in runs for answer in self.take(run)]
        for answer in answers:
            is_revised = answer.key in self.revised_keys
            yield self._as_answer(answer, self._too_close_label) if is_revised else answer

    def take(self, run: RunRecord) -> list[RunRecord]:
        """Take the next run, and return the answers that it completes."""
        if not self.watches_runs:
            return [run]
        if self._held_for_ends is not None:
            self._held_for_ends.append(run)
            if not all(map(self._is_measured, self._ends)):
                return []
            self._put_threshold_between_ends()
            held, self._held_for_ends = self._held_for_ends, None
            return [answer for each in held for answer in self.take(each)]
        if run.role == "known":
            return [self._as_answer(run, self._label_of_known(run.label))]
        if run.measured is not None:
            self.measurements.setdefault(run.key, []).append(run.measured)
        if self._search_repeats:
            return [self._as_answer(run, self._face_value(run))]
        self._notice_crowding(run)
        if run.again and run.key not in self.unsettled_runs:  # another threshold needed this repeat
            return []
        self.unsettled_runs.setdefault(run.key, []).append(run)
        answers = self._try_to_settle(run.key)
        if self._scale and self._scale.is_exact:  # points that wait for a repeat now need none
            for key in list(self.unsettled_runs):
                answers += self._try_to_settle(key)
        return answers

    def _try_to_settle(self, key: RunKey) -> list[RunRecord]:
        """Return the answers among a point's unsettled runs, or none if it needs another run."""
        runs = self.unsettled_runs[key]
        ended = [run for run in runs if not run.timeout]
        outcomes = [run.label if run.measured is None else _MEASURED for run in ended]
        if any(outcome != outcomes[0] for outcome in outcomes):
            # No jitter explains that, so the search is told that the black box contradicts itself.
            del self.unsettled_runs[key]
            return [self._as_answer(run, self._face_value(run)) for run in ended]

        earlier = self._settled.get(key)
        if earlier is None:
            label = self._label_of(runs, trust_one=True)
        else:
            label = self._label_of_control(runs, earlier)
        if label is _UNDECIDED:
            return []

        del self.unsettled_runs[key]
        self._settled[key] = _Settled(label, earlier.first_runs if earlier else runs)
        if label == self._too_close_label:
            self.too_close[key] = None
            if earlier and earlier.label != label:
                self.revised_keys.add(key)
        amounts = self.measurements.get(key, [])
        if self._scale and len(amounts) > 1 and _MEASURED in outcomes:
            self._scale.spreads.append(max(amounts) - min(amounts))
        return [self._as_answer(run, label, runs) for run in runs if not run.again]

    def _as_answer(self, run: RunRecord, label: Any, peers: Iterable[RunRecord] = ()) -> RunRecord:
        """Give a run the label that was decided, and the ending that goes with that label.

        That is the ending of whichever run of the point, this one or its `peers`, gave the label.
        """
        if label == self._too_close_label:
            return run._replace(label=label, ending=Ending.TOO_CLOSE)
        endings = (other.ending for other in (run, *peers) if other.label == label)
        return run._replace(label=label, ending=next(endings, None))

    def _label_of_control(self, runs: list[RunRecord], earlier: _Settled) -> Any:
        """Return the label of a settled point that has been run once more, or _UNDECIDED.

        Only a move from far on one side to far on the other is a change of the black box.
        """
        agrees_at_once = len(runs) == 1 and self._face_value(runs[0]) == earlier.label
        if agrees_at_once or earlier.label == self._too_close_label:
            return earlier.label
        any_killed = any(run.timeout for run in (*runs, *earlier.first_runs))
        both_measured = None not in (runs[-1].measured, earlier.first_runs[-1].measured)
        if not any_killed and not both_measured:  # jitter plays no part in the difference
            return self._face_value(runs[-1])
        label = self._label_of(runs, trust_one=False)
        if label in (_UNDECIDED, earlier.label):
            return label
        if self._are_far(runs) and self._are_far(earlier.first_runs):
            return label
        return self._too_close_label

    def _label_of(self, runs: list[RunRecord], *, trust_one: bool) -> Any:
        """Return the label that some runs of one point establish, or _UNDECIDED."""
        if self._time_limit and not self._measures_wall_clock:
            position = self._position_at_limit(runs, trust_one)
            if position is Position.UNCLEAR:
                return _UNDECIDED
            if position is Position.TOO_CLOSE:
                return self._too_close_label
            times_out = position is Position.ABOVE
            runs = [run for run in runs if bool(run.timeout) == times_out]  # without a stray one

        amounts = self._amounts_of(runs)
        if len(amounts) < len(runs) or not self._scale or not self.measure:
            unmeasured = (run for run in runs if run.measured is None)
            return self._face_value(next(unmeasured, runs[-1]))
        position = self._scale.position(amounts, trust_one=trust_one)
        if position is Position.UNCLEAR:
            return _UNDECIDED
        if position is Position.TOO_CLOSE:
            return self._too_close_label
        return self.measure.holds(statistics.median(amounts))

    def _position_at_limit(self, runs: list[RunRecord], trust_one: bool) -> Position:
        """Place some runs of one point against the time limit."""
        shares = [self._share_of_limit(run) for run in runs]
        if trust_one and max(shares) < 1 and self._limit_scale.is_far(max(shares)):
            return Position.BELOW
        if self._is_crowded and math.inf in shares:  # a killed run may have been about to end
            trust_one = False
        return self._limit_scale.position(shares, trust_one=trust_one)

    def _are_far(self, runs: list[RunRecord]) -> bool:
        """Tell whether runs are far from the threshold or, if they have no amount, the limit."""
        amounts = self._amounts_of(runs)
        if self._scale and amounts:
            return self._scale.is_far(statistics.median(amounts))
        return self._limit_scale.is_far(statistics.median(map(self._share_of_limit, runs)))

    def _notice_crowding(self, run: RunRecord) -> None:
        """Unsettle the points that timed out, when a run first ends near the limit.

        How long a killed run needed is unknown. Once others come near, it may have been near too.
        """
        is_near = _CROWDING < self._share_of_limit(run) <= 1
        if self._is_crowded or self._measures_wall_clock or not is_near:
            return
        self._is_crowded = True
        for key, settled in self._settled.items():
            was_killed = settled.first_runs[0].timeout
            if was_killed and key not in self.unsettled_runs and key != run.key:
                # They have been answers already, so they are marked as repeats.
                self.unsettled_runs[key] = [old._replace(again=True) for old in settled.first_runs]

    def _share_of_limit(self, run: RunRecord) -> float:
        """Return a run's time over the longer of its own limit and today's; infinity if killed."""
        if run.timeout:
            return math.inf
        limit_then = run.box.time_limit if run.box else self._time_limit
        limit = max(limit_then or math.inf, self._time_limit or math.inf)
        return min((run.seconds or 0) / limit, 1)

    def _amount_of(self, run: RunRecord) -> float | None:
        """Return what a run measured. By the wall clock, a killed run is above any threshold."""
        if run.timeout and self._measures_wall_clock and self._scale:
            return math.inf
        return run.measured

    def _amounts_of(self, runs: list[RunRecord]) -> list[float]:
        return [amount for amount in map(self._amount_of, runs) if amount is not None]

    def _face_value(self, run: RunRecord) -> Any:
        """Return the label of one run under today's threshold, however near it is."""
        amount = self._amount_of(run)
        if amount is None or not self.measure:
            return run.label
        return self.measure.holds(amount)

    def _label_of_known(self, given: Any) -> Any:
        """Return the label of a run that the user gave, with a label or the measurement itself."""
        if not self.measure or isinstance(given, bool):
            return given
        amount = self.measure.read(str(given))
        if amount is not None:
            if self._scale and abs(amount - self._scale.threshold) < self._scale.margin:
                return self._too_close_label
            return self.measure.holds(amount)
        from samcal.formats.table import TRUTHS, fold  # late, for a quick start of `why`

        text = fold(str(given))
        if text in TRUTHS:
            return TRUTHS[text]
        if _UNMEASURED_LABEL.fullmatch(text) or read_ending(text):
            return given
        raise UsageError(
            f"a known run has the label {given!r}; give true, false, an ending such as "
            f"'exit 1', or the {self.measure.quantity.name} itself, written as in the threshold"
        )

    def _amounts_at(self, end: RunKey) -> list[Any]:
        """Return what each held run of an end measured, or None. A killed one took its limit."""
        runs = [run for run in self._held_for_ends or () if run.key == end and run.role != "known"]
        if self._measures_wall_clock:
            return [run.timeout or run.measured for run in runs]
        return [run.measured for run in runs]

    def _is_measured(self, end: RunKey) -> bool:
        """Tell whether more runs of an end would show nothing new. One that fails needs no more."""
        amounts = self._amounts_at(end)
        is_exact = _are_identical(amounts) and not self._measures_wall_clock
        return None in amounts or is_exact or len(amounts) >= _REPEATS

    def _put_threshold_between_ends(self) -> None:
        """Put the threshold midway, with True on the bad side. If they are alike, there is none."""
        good, bad = map(self._amounts_at, self._ends)
        if self.measure is None or None in (*good, *bad):
            return
        good_amount, bad_amount = self.end_amounts = statistics.median(good), statistics.median(bad)
        jitter = self.measure.quantity.jitter
        if _differ_clearly(jitter, good, bad):
            threshold = (good_amount + bad_amount) / 2
            comparison = ">" if bad_amount > good_amount else "<"
            self.measure = self.measure._replace(comparison=comparison, threshold=threshold)
            widest_margin = abs(bad_amount - good_amount) / _MARGINS_BETWEEN_SIDES
            self._scale = Scale(jitter, threshold, widest_margin)


# What the user should know about a result that rests on measurements.


def measure_notes(repeater: Repeater, journal: Journal) -> Iterator[str]:
    """Yield notes on what was measured, and on the points that it left in doubt."""
    if repeater.measure:
        yield from _amount_notes(repeater.measure, repeater)
    if repeater.too_close:
        boundary, advice = "time limit", "A longer timeout, with the same journal, settles them."
        if repeater.measure:
            boundary = "threshold"
            advice = "Another threshold, with the same journal, uses these measurements again."
        yield (
            f"{counted(len(repeater.too_close), 'point')} stayed {TOO_CLOSE}, being near the "
            f"{boundary}: {_name_points(repeater.too_close, repeater, journal)}. Points like them "
            f"that were not run may fall on either side. {advice}"
        )
    if repeater.unsettled_runs:
        points = _name_points(repeater.unsettled_runs, repeater, journal)
        yield f"Not yet repeated until clear: {points}."


def _amount_notes(measure: Measure, repeater: Repeater) -> Iterator[str]:
    """Yield what the two sides measured or else all runs, and a word if all is at the floor."""
    quantity = measure.quantity
    amounts = [amount for at_point in repeater.measurements.values() for amount in at_point]
    if repeater.end_amounts:
        good, bad = map(measure.say, repeater.end_amounts)
        ends = f"The {quantity.name} is {good} on the good side and {bad} on the bad"
        if measure.threshold is None:
            yield f"{ends}, which is no clear difference."
        else:
            yield f"{ends}, so the threshold is {quantity.say(measure.threshold)}."
    elif amounts:
        runs = counted(len(amounts), "run")
        yield f"The {quantity.name} was {_say_range(measure, amounts)} in {runs}."
    if amounts and measure.may_be_floor(max(amounts)):
        yield (
            f"So little {quantity.name} is near the floor of what can be measured: the process "
            "that starts a program counts too, so the program itself may have used less."
        )


def _say_range(measure: Measure, amounts: Collection[float]) -> str:
    """Spell the lowest and the highest amount, or just one if they read the same."""
    lowest, highest = min(amounts), max(amounts)
    if measure.may_be_floor(highest) or measure.say(lowest) == measure.say(highest):
        return measure.say(highest)
    if measure.may_be_floor(lowest):
        return f"{measure.quantity.say(lowest)} or less to {measure.say(highest)}"
    return f"{measure.say(lowest)} to {measure.say(highest)}"


def _name_points(keys: Collection[RunKey], repeater: Repeater, journal: Journal) -> str:
    """Name points by how they differ from the good side, or else from every first value."""
    space = journal.space
    baseline = space.decode(journal.ends.good if journal.ends else (0,) * len(space))
    names = []
    for key in list(keys)[:_MOST_POINTS_NAMED]:
        name = shorten(say_changes(space.decode(key.row), baseline), _LONGEST_NAME)
        if repeater.measure and (amounts := repeater.measurements.get(key)):
            name += f" ({_say_range(repeater.measure, amounts)})"
        names.append(name)
    if len(keys) > len(names):
        names.append(f"and {len(keys) - len(names):,} more")
    return "; ".join(names)
