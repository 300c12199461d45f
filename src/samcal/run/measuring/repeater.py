"""From runs to answers: those near a threshold or a time limit count only once they are clear.

The state depends on the runs alone, in order. So a journal read under another threshold is simply
judged again.
"""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Iterable, Iterator
from typing import Any

from samcal.errors import UsageError
from samcal.formats.cells import TRUTHS, fold
from samcal.run.journal.state import Journal, RunRecord
from samcal.run.measuring.nearness import REPEATS, Scale, least_gap
from samcal.search.interface import RunKey
from samcal.search.labels import read_ending
from samcal.search.measures import TOO_CLOSE

_CROWDING = 0.25  # of the limit; where all that end are quicker, a killed run is taken for a hang
_OTHER_LABEL = re.compile(r"exit \d+|no number")
_OPEN: Any = object()  # no verdict yet


class Repeater:
    def __init__(self, journal: Journal) -> None:
        box, settings = journal.box, journal.settings
        self.measure = box.label_meaning.measure
        self._ends = [RunKey(row) for row in journal.ends] if journal.ends else None
        self._close = {TOO_CLOSE: True} if journal.many else TOO_CLOSE
        self._by_chance = bool(settings.noise or settings.flaky)  # the search itself then repeats
        self._limit: float | None = box.time_limit
        self._timed = self.measure is not None and self.measure.kind == "time"
        self._clock = Scale("timeout", 1.0)  # in shares of the limit
        self._crowded = False  # whether a run has ended near the limit
        self.scale: Scale | None = None
        self.measurements: dict[RunKey, list[float]] = {}
        self.unsettled_runs: dict[
            RunKey, list[RunRecord]
        ] = {}  # the runs since the point's last verdict
        self.close: dict[RunKey, None] = {}
        self.revised_keys: set[RunKey] = set()  # too close, after another answer had been given
        self.end_values: tuple[float, float] | None = None
        self._settled: dict[RunKey, tuple[Any, list[RunRecord]]] = {}
        self._held: list[RunRecord] | None = None  # until the two ends give the threshold
        if self.measure and self.measure.threshold is not None:
            self.scale = Scale(self.measure.kind, self.measure.threshold)
        elif self.measure and self._ends is None:
            raise UsageError(
                f"without a good and a bad side, the label needs a threshold, in quotes: "
                f'"{self.measure.example}"'
            )
        elif self.measure:
            self._held = []

    @property
    def watches_runs(self) -> bool:
        return bool(self.measure or self._limit)

    def keys_to_repeat(self) -> list[RunKey]:
        """The points to run again."""
        if self._held is None:
            return list(self.unsettled_runs)
        return [key for key in self._ends or () if self._runs_at(key) and not self._known(key)]

    def replay(self, entries: Iterable[RunRecord]) -> Iterator[RunRecord]:
        if not self.watches_runs:
            yield from entries
            return
        for answer in [own for entry in entries for own in self.take(entry)]:
            yield answer._replace(label=self._close) if answer.key in self.revised_keys else answer

    def take(self, entry: RunRecord) -> list[RunRecord]:
        """The answers that this run completes."""
        if not self.watches_runs:
            return [entry]
        if self._held is not None:
            self._held.append(entry)
            return self._release() if all(map(self._known, self._ends or ())) else []
        if entry.role == "known":
            return [entry._replace(label=self._given(entry.label))]
        if entry.measured is not None:
            self.measurements.setdefault(entry.key, []).append(entry.measured)
        if self._by_chance:
            return [entry._replace(label=self._at_face_value(entry))]
        self._notice_crowding(entry)
        if entry.again and entry.key not in self.unsettled_runs:  # which another threshold needed
            return []
        runs = self.unsettled_runs.setdefault(entry.key, [])
        runs.append(entry)
        answers = self._decide(entry.key, runs)
        for key in list(self.unsettled_runs) if self.scale and self.scale.exact else ():
            answers += self._decide(key, self.unsettled_runs[key])
        return answers

    def _decide(self, key: RunKey, runs: list[RunRecord]) -> list[RunRecord]:
        old, earlier = self._settled.get(key, (_OPEN, []))
        ended = [run for run in runs if not run.timeout]
        kinds = [run.label if run.measured is None else _OPEN for run in ended]
        if any(
            kind != kinds[0] for kind in kinds
        ):  # no jitter explains that, so the search is told
            del self.unsettled_runs[key]
            return [run._replace(label=self._at_face_value(run)) for run in ended]
        verdict = self._verdict(runs, 1) if old is _OPEN else self._control(runs, old, earlier)
        if verdict is _OPEN:
            return []
        del self.unsettled_runs[key]
        if verdict == self._close:
            self.close[key] = None
            self.revised_keys |= set() if old in (_OPEN, verdict) else {key}
        self._settled[key] = verdict, earlier or runs
        values = [run.measured for run in ended if run.measured is not None]
        if self.scale and len(self.measurements.get(key, ())) > 1 and values:
            self.scale.spreads.append(max(self.measurements[key]) - min(self.measurements[key]))
        asked = [run for run in runs if not run.again]
        return [run._replace(label=verdict) for run in asked]

    def _control(self, runs: list[RunRecord], old: Any, earlier: list[RunRecord]) -> Any:
        """Only a move from far on one side to far on the other is a change of the black box."""
        if old == self._close or (len(runs) == 1 and self._at_face_value(runs[0]) == old):
            return old
        if not any(run.timeout for run in (*runs, *earlier)) and None in (
            runs[-1].measured,
            earlier[-1].measured,
        ):
            return self._at_face_value(runs[-1])
        verdict = self._verdict(runs, REPEATS)
        if verdict in (_OPEN, old) or (self._far(runs) and self._far(earlier)):
            return verdict
        return self._close

    def _verdict(self, runs: list[RunRecord], least: int) -> Any:
        if self._limit and not self._timed:
            shares = list(map(self._share, runs))
            unproven = self._crowded and math.inf in shares
            side = self._clock.side(shares, REPEATS if unproven else least)
            if max(shares) < 1 and self._clock.is_far(max(shares)) and least == 1:
                side = "below"
            if side in (None, "close"):
                return _OPEN if side is None else self._close
            runs = [run for run in runs if bool(run.timeout) == (side == "above")]
        values = [value for value in map(self._value, runs) if value is not None]
        if len(values) < len(runs) or not self.scale or not self.measure:
            return self._at_face_value(next((r for r in runs if r.measured is None), runs[-1]))
        side = self.scale.side(values, least)
        if side in (None, "close"):
            return _OPEN if side is None else self._close
        return self.measure.holds(statistics.median(values))

    def _far(self, runs: list[RunRecord]) -> bool:
        values = [value for value in map(self._value, runs) if value is not None]
        if self.scale and values:
            return self.scale.is_far(statistics.median(values))
        return self._clock.is_far(statistics.median(map(self._share, runs)))

    def _notice_crowding(self, entry: RunRecord) -> None:
        """How long a killed run needed is unknown. Once others come near, it may have been near."""
        if self._crowded or self._timed or not _CROWDING < self._share(entry) <= 1:
            return
        self._crowded = True
        for key, (_, runs) in self._settled.items():
            if runs[0].timeout and key not in self.unsettled_runs and key != entry.key:
                self.unsettled_runs[key] = [run._replace(again=True) for run in runs]

    def _share(self, run: RunRecord) -> float:
        if run.timeout:
            return math.inf
        own = (run.box.time_limit if run.box else self._limit) or math.inf
        return min((run.seconds or 0) / max(own, self._limit or math.inf), 1)

    def _value(self, run: RunRecord) -> float | None:
        return math.inf if run.timeout and self._timed and self.scale else run.measured

    def _at_face_value(self, run: RunRecord) -> Any:
        value = self._value(run)
        return run.label if value is None or not self.measure else self.measure.holds(value)

    def _given(self, label: Any) -> Any:
        """A known run has a label, or the measurement itself."""
        if not self.measure or isinstance(label, bool):
            return label
        value = self.measure.read(str(label))
        if value is None:
            text = fold(str(label))
            if not (_OTHER_LABEL.fullmatch(text) or read_ending(text) or text in TRUTHS):
                raise UsageError(
                    f"a known run has the label {label!r}; give true, false, an ending such as "
                    f"'exit 1', or the {self.measure.kind} itself, written as in the threshold"
                )
            return TRUTHS.get(text, label)
        near = self.scale and abs(value - self.scale.threshold) < self.scale.margin
        return TOO_CLOSE if near else self.measure.holds(value)

    def _runs_at(self, key: RunKey) -> list[float | None]:
        runs = (run for run in self._held or () if run.key == key and run.role != "known")
        return [run.timeout if self._timed and run.timeout else run.measured for run in runs]

    def _known(self, end: RunKey) -> bool:
        values = self._runs_at(end)
        exact = not self._timed and len(values) > 1 and len(set(values)) == 1
        return None in values or exact or len(values) >= REPEATS

    def _release(self) -> list[RunRecord]:
        """The threshold lies midway between the ends. If they are alike, there is none."""
        assert self.measure
        assert self._ends
        runs = [self._runs_at(key) for key in self._ends]
        if all(None not in own for own in runs):
            good, bad = ([value for value in own if value is not None] for own in runs)
            self.end_values = statistics.median(good), statistics.median(bad)
            (low, high), kind = sorted(self.end_values), self.measure.kind
            if high - low > least_gap(kind, *sorted((good, bad), key=statistics.median)):
                middle = (low + high) / 2
                op = ">" if self.end_values[1] == high else "<"
                self.measure = self.measure._replace(op=op, threshold=middle)
                self.scale = Scale(kind, middle, (high - low) / 8)
        held, self._held = self._held or [], None
        return [answer for entry in held for answer in self.take(entry)]
