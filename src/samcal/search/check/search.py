"""The running of a journal's points again, and the comparing of real runs with real runs."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from samcal.search.check.choice import Recorded, choose_points
from samcal.search.interface import Answer, Request, Search
from samcal.search.labels import Ending
from samcal.search.learn.judges import Judge, judge_for
from samcal.search.measures import TOO_CLOSE
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, Reason, Result, result_workings
from samcal.space.features import Row
from samcal.space.theories import label_at
from samcal.space.values import Label, Point, label_key


class ChangedRun(NamedTuple):
    """A point at which an output gave another label than in the journal."""

    point: Point
    output: str | None  # None if there is just one
    before: Label
    after: Label
    error_text: str  # of the new run


@dataclasses.dataclass(frozen=True)
class Rechecked:
    """The outcome of a check. `unclear` counts the points that were now too close to call."""

    changes: Sequence[ChangedRun]
    points: int
    unclear: int
    queries: int
    reason: Reason | None  # why it is unfinished, if it is

    @property
    def status(self) -> Literal["same", "different", "stopped"]:
        if self.changes:
            return "different"
        return "stopped" if self.reason else "same"

    def to_dict(self) -> dict[str, Any]:
        changes = [change._asdict() for change in self.changes]
        return {"status": self.status, **vars(self), "changes": changes}


class _Expected:
    """What one output gave at the points where the journal leaves no doubt, and its judge."""

    def __init__(self, result: Result, too_close: set[Row]) -> None:
        workings = result_workings(result)
        theory, answers, self.labels = workings.numbered
        explanation, settings = workings.explanation, workings.origin.settings
        is_success = workings.origin.box.label_meaning.is_success
        success = explanation.usual if is_success(self.labels[explanation.usual]) else None
        self.judge = judge = judge_for(settings, explanation.baseline)
        rows = {}
        for (row, label), role in zip(answers, workings.runs.roles, strict=True):
            if role != "known" and row not in too_close:
                judge.add(row, label, success)
                rows[row] = label
        if not judge.trusts_one_run:  # so a label counts only where the rules bear it out
            predicted = {row: label_at(theory, row) for row in rows}
            rows = {row: label for row, label in predicted.items() if judge.favours(row, label)}
        self.recorded = Recorded(explanation, rows)


class CheckPlan:
    """The points to run again, and what each output should give there."""

    def __init__(self, outputs: Mapping[str, Result]) -> None:
        """Plan for the results of some outputs, which have runs. A single one is named SINGLE."""
        first = next(iter(outputs.values()))
        workings = result_workings(first)
        self.domain, self.origin = workings.domain, workings.origin
        too_close = {
            row
            for name, result in outputs.items()
            for row, label in zip(*result_workings(result).runs[:2], strict=True)
            if label == TOO_CLOSE or (name == TOO_CLOSE and label is True)
        }
        distinct: dict[object, _Expected] = {}
        self.expected: dict[str, _Expected] = {}
        for name, result in outputs.items():
            key = result.tree, repr(result_workings(result).runs.labels)
            if key not in distinct:
                distinct[key] = _Expected(result, too_close)
            self.expected[name] = distinct[key]

        recorded = [each.recorded for each in distinct.values() if each.recorded.label_of]
        runs_per_point = max(each.judge.runs_to_confirm for each in distinct.values())
        room = first.queries // 2 // runs_per_point
        chosen = choose_points(self.domain.space, recorded, room) if recorded else []
        # A measured label may take its threshold from the two ends.
        ends = filter(self.domain.allows, self.origin.ends or ())
        self.rows = list(dict.fromkeys([*ends, *chosen]))


class CheckSearch(Search[Rechecked]):
    """Runs each point of a plan until the judge of every output can tell whether it has changed."""

    def __init__(self, plan: CheckPlan, spellings: Callable[[Any], list[Any]]) -> None:
        """`spellings` lists how the journal could have a label or the name of an output."""
        self._plan = plan
        self._spellings = spellings
        self._unfinished = dict.fromkeys(plan.rows)  # an ordered set
        self._answers: defaultdict[Row, list[Answer]] = defaultdict(list)
        self._changes: dict[Row, list[ChangedRun]] = {}
        self._unclear = 0
        # An output that the journal never had was missing in every run.
        self._judge_of_new_output: Judge = judge_for(plan.origin.settings, ())
        self._judge_of_new_output.add((), 0)

    @property
    def points_left(self) -> int:
        return len(self._unfinished)

    def next_request(self, pending: Sequence[Request]) -> Request | None:
        waiting = {request.row for request in pending}
        row = next((row for row in self._unfinished if row not in waiting), None)
        return None if row is None else Request(row, "control", "to see that its label is the same")

    def observe(self, answer: Answer) -> None:
        row = answer.row
        if row not in self._unfinished:
            return
        if answer.ending is Ending.TOO_CLOSE:
            self._unclear += 1
            del self._unfinished[row]
            return
        self._answers[row].append(answer)
        verdicts = list(self._changes_at(row))
        if None not in verdicts:
            self._changes[row] = list(filter(None, verdicts))
            del self._unfinished[row]

    def result(self, origin: Origin, queries: int, reason: Reason) -> Rechecked:
        changes = [change for row in self._plan.rows for change in self._changes.get(row, ())]
        unfinished = reason if self._unfinished else None
        return Rechecked(changes, len(self._changes), self._unclear, queries, unfinished)

    def _changes_at(self, row: Row) -> Iterator[ChangedRun | None]:
        """Yield the change of each output that has one, and None for each that needs more runs."""
        plan, answers = self._plan, self._answers[row]
        runs = list(map(self._labels_by_output, answers))
        for name in dict.fromkeys([*plan.expected, *(name for run in runs for name in run)]):
            judge, number, before = self._judge_of_new_output, 0, plan.origin.missing
            if expected := plan.expected.get(name):
                if row not in expected.recorded.label_of:
                    continue
                judge, number = expected.judge, expected.recorded.label_of[row]
                before = expected.labels[number]
            differing = [
                (label, answer.error_text)
                for run, answer in zip(runs, answers, strict=True)
                if not self._is_same(before, label := run.get(name, plan.origin.missing))
            ]
            has_changed = judge.has_changed(number, len(runs) - len(differing), len(differing))
            if has_changed is None:
                yield None
            elif has_changed:
                output = name if isinstance(answers[0].label, Mapping) else None
                yield ChangedRun(plan.domain.space.decode(row), output, before, *differing[-1])

    def _is_same(self, before: Label, now: Label) -> bool:
        return label_key(before) in map(label_key, self._spellings(now))

    def _labels_by_output(self, answer: Answer) -> dict[str, Label]:
        if not isinstance(answer.label, Mapping):
            return {SINGLE: answer.label}
        known = self._plan.expected
        return {
            name if name in known else next(filter(known.get, self._spellings(name)), name): label
            for name, label in answer.label.items()
        }
