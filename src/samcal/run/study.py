"""A study: one search, joined to its journal and to the queue of runs.

Everything that drives a search does it through a study: the loop that runs a black box, a person at
the terminal, `Learner`, and the commands `ask` and `tell`. The `RunQueue` is the one place that
decides what runs next.
"""

from __future__ import annotations

import contextlib
import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic

from samcal.boxes.base import NO_TERMS, Reply, RunTerms, checked_answer
from samcal.boxes.command.shell import operator_hint
from samcal.boxes.description import CommandDescription
from samcal.boxes.http import reply_notes
from samcal.run.journal.file import JournalFile, Recorder
from samcal.run.journal.state import RunRecord
from samcal.run.measuring import Repeater, measure_notes
from samcal.run.resuming import Resumption, resume
from samcal.run.tasks import Task
from samcal.search.interface import Answer, Freshness, History, Request, ResultT, RunKey, Search
from samcal.search.labels import Ending
from samcal.search.origin import Note, NoteKind, Origin
from samcal.search.results import Reason
from samcal.space.values import Point
from samcal.space.wording import counted, say_changes

# At the level DEBUG, it says why each run was chosen and what it gave.
run_log = logging.getLogger("samcal.runs")


class Study(Generic[ResultT]):
    """Keeps a search, its journal and the queue in step.

    The journal is the truth. A run is recorded there before the search hears of it, and whenever
    the past changes (a run is undone, or a label is read anew), the search is built again.
    """

    def __init__(self, task: Task[ResultT], start: Resumption | None = None) -> None:
        """Open a study, and raise whatever can be found wrong before a run.

        With a `start`, it only replays a journal that has been read, and writes nothing.
        """
        self.task = task
        self.domain = task.domain
        self.on_run: Callable[[], None] = lambda: None  # called after each run has been taken in
        self.parts_of = task.box.parts if task.box else None  # a person who is asked may set it
        asked = start.journal if start else task.prepare()
        self._given = task.given_runs(asked)
        self._unrecorded_known: list[RunRecord] = []  # they are recorded with the next run
        self._queue = RunQueue(asked.settings.budget)
        self._finished_result: ResultT | None = None  # of a journal that needs only controls

        file = None if task.journal_path is None else JournalFile(task.journal_path)
        with contextlib.ExitStack() as on_failure:
            start = start or Resumption(asked)
            if file:
                on_failure.callback(file.release)
                start = resume(file.load(), asked, self.domain, str(file.path))
                if start.replaces_file:
                    file.start_over()
            self.journal = start.journal
            self.recorder = Recorder(self.journal, file, start.opening_lines)
            self._notes = [*map(Note, self._set_up_notes()), *start.notes]
            self.search = task.new_search(self.journal)
            on_failure.callback(self.close)
            self._replay()
            self._go_on_from(start.history)
            on_failure.pop_all()

    @property
    def queries(self) -> int:
        """Count the runs that were paid for, those in a resumed journal included."""
        return self._queue.runs_made

    @property
    def pending(self) -> list[Point]:
        """Return the points that were handed out, and have no answer yet."""
        return [self.domain.space.decode(request.row) for request in self._queue.pending]

    def ask(self) -> Point | None:
        """Return the next point to run, for a caller who has no black box with parts.

        None means that the study waits for the `pending` points or, if there are none, is over.
        """
        request = self.next_request()
        return self.domain.space.decode(request.row) if request else None

    def next_request(self) -> Request | None:
        """Return the next run in full, or None as `ask` does."""
        if not self._queue.pending:
            self._open_wanted_parts()
        # Whoever tells labels by hand gives no measurements, so repeats would settle nothing.
        repeater = self.repeater if self.task.box else None
        search = self.search if self._finished_result is None else None
        request = self._queue.next_request(search, repeater)
        if request is not None and run_log.isEnabledFor(logging.DEBUG):
            run_log.debug("Running %s, %s.", self._say_request(request), request.reason)
        return request

    def tell(self, point: Mapping[str, object], reply: Reply, terms: RunTerms = NO_TERMS) -> None:
        """Record a run, and pass on to the search any answers that it settles."""
        record = self._record_of(point, reply, terms)
        ambiguous_labels = self.journal.ambiguous_labels
        known_were_misread = self._record(record)
        self._queue.run_came_back(record.key)
        if run_log.isEnabledFor(logging.DEBUG):
            label = (
                reply.label
                if self.journal.many
                else self.journal.box.label_meaning.say(record.label)
            )
            run_log.debug("Run %d gave %s.", self.queries, label)

        revisions = len(self.repeater.revised_keys)
        answers = self.repeater.take(self.journal.interpreted(record))
        past_has_changed = (
            known_were_misread
            or len(self.repeater.revised_keys) != revisions
            or self.journal.ambiguous_labels != ambiguous_labels
        )
        if past_has_changed:
            self._queue.settle(record.key)
            self._rebuild()
        else:
            for answer in answers:
                self._queue.settle(answer.key)
                self.search.observe(answer.as_answer())
        self.on_run()

    def undo(self) -> bool:
        """Withdraw the last run, whose point is asked next. Return whether there was one."""
        if self.recorder.undo() is None:
            return False
        self._finished_result = None
        self.recover()
        return True

    def recover(self) -> None:
        """Forget the runs in flight, and trust only the journal, as after an interrupt."""
        self._queue.forget_runs_in_flight()
        self._rebuild()

    def add_note(self, text: str) -> bool:
        """Add a note on the set-up to the result. Return whether it is new."""
        is_new = Note(text) not in self._notes
        if is_new:
            self._notes.append(Note(text))
        return is_new

    def opening_notes(self) -> list[str]:
        """Return what is worth knowing before the first run."""
        notes = [note.text for note in self._notes] + self.search.opening_notes()
        if self._finished_result is not None:
            repeats = self._queue.owed and not self._queue.budget_is_spent
            runs = "only a few controls are" if repeats else "nothing is"
            notes.insert(0, f"This journal is finished, so {runs} run again.")
        return notes

    def result(self, reason: Reason = "unfinished") -> ResultT:
        """Return what is established so far. `reason` is why it stopped, if it is unfinished."""
        if reason == "unfinished" and self._queue.budget_is_spent:
            reason = "budget"
        result = self.search.result(self._origin(), self.queries, reason)
        is_contradicted = result.reason == "flaky"
        if result.status == "stopped" and not is_contradicted and self._finished_result is not None:
            return self._finished_result
        return result

    def conclude(self, reason: Reason = "unfinished") -> ResultT:
        """Return the result, and write it to the journal so that it can be shown later."""
        result = self.result(reason)
        self._record_known()
        if self.recorder.file:
            self.recorder.keep_result(result.to_dict())
        return result

    def close(self) -> None:
        self.search.close()
        self.recorder.close()

    def _set_up_notes(self) -> Iterator[str]:
        yield from (*self.task.notes, *self.domain.notes)
        box, jobs = self.journal.box, self.journal.settings.jobs
        measure = box.label_meaning.measure
        if measure and measure.quantity.disturbed_by_jobs and jobs > 1:
            yield f"With {jobs} jobs, runs disturb each other's timings. One job is safer."
        if isinstance(box, CommandDescription) and (hint := operator_hint(box.argv)):
            yield hint
        yield from self._given.notes if self._given else ()

    def _origin(self) -> Origin:
        error_texts = (record.error_text for record in self.journal.records)
        on_runs = [
            *reply_notes(self.journal.box, error_texts),
            *measure_notes(self.repeater, self.journal),
        ]
        return self.journal.origin([*self._notes, *(Note(text, NoteKind.RUNS) for text in on_runs)])

    def _go_on_from(self, history: History) -> None:
        """Decide whether a resumed journal is finished, and else what must be checked again."""
        if not self._unrecorded_known and not self._queue.owed:
            if history is History.FINISHED:
                self._finished_result = self.task.finished_result(self.journal, self._origin())
            elif history is History.OTHER_THRESHOLD and not self.repeater.unsettled_runs:
                # No new run joins the old ones, so none needs a control.
                result = self.result()
                self._finished_result = None if result.status == "stopped" else result
        self.recorder.save()
        rechecks = self.search.resume(history, unattended=self.task.box is not None)
        if rechecks.withdrawn:
            self.recorder.withdraw(lambda record: record.key in rechecks.withdrawn)
            self._rebuild()
            self._queue.owed.clear()
        self._queue.owed |= {request.key: request for request in rechecks.requests}

    def _open_wanted_parts(self) -> None:
        """Look up the parts of the changes that the search has narrowed the cause to."""
        while self.parts_of and (paths := self.search.parts_wanted()):
            for path in paths:
                parts = self.parts_of(path)
                if parts.note:
                    self.add_note(parts.note)
                if parts.names:
                    self.recorder.open(path, parts)
                else:
                    self.journal.opened[path] = parts  # not worth a line, as it is quick to ask
            if any(self.journal.opened[path].names for path in paths):
                self._rebuild()

    def _rebuild(self) -> None:
        self.search.close()
        self.search = self.task.new_search(self.journal)
        self._replay()

    def _replay(self) -> None:
        """Tell a new search the answers in the journal, and then the known runs that it lacks."""
        journal = self.journal
        if self._given and self._given.runs:
            usable = journal.usable_records(self.domain)
            self._given.learn_types(record.label for record in usable if record.role != "known")
            self._unrecorded_known = self._given.beyond(journal.usable_records(self.domain))
        known = map(journal.interpreted, self._unrecorded_known)
        self.repeater = Repeater(journal)
        answered = set()
        for record in self.repeater.replay(
            itertools.chain(journal.usable_records(self.domain), known)
        ):
            self.search.observe(record.as_answer())
            if record.key in journal.timed_out:
                answered.add(record.key)
        self._queue.runs_made = sum(record.role != "known" for record in journal.records)
        in_flight = {request.key for request in self._queue.pending}
        owed = self._owed_requests(answered)
        self._queue.owed = {each.key: each for each in owed if each.key not in in_flight}

    def _owed_requests(self, answered: set[RunKey]) -> Iterator[Request]:
        """Yield the points that were promised, and those whose time limit has since been raised."""
        requests = [
            Request(row, role, "as it was handed out before")
            for row, role in self.journal.promised.items()
        ]
        accounted_for = answered | self.repeater.unsettled_runs.keys()
        for record in self.journal.records:
            if record.timeout and record.key not in accounted_for and record.is_a_point:
                accounted_for.add(record.key)
                requests.append(Request(record.row, record.role, "with the longer time limit"))
        return (request for request in requests if self.domain.allows(request.row))

    def _record_of(self, point: Mapping[str, object], reply: Reply, terms: RunTerms) -> RunRecord:
        """Check a reply, and return it as the journal keeps it."""
        space = self.domain.space
        row = self.domain.encode_allowed(point)
        label = checked_answer(reply.label, self.journal.many)
        label = self.journal.box.label_meaning.read(label)
        for name in space.rounded(point):
            tolerance = space.say_tolerances([name])
            self.add_note(f"Numbers in answers were rounded, and are shown so: {tolerance}.")

        key = RunKey(row, terms.left_out, terms.revision)
        again = key in self._queue.repeating
        request = self._queue.request_for(key)
        if request is None and not again and self.task.box is None:
            self.search.check_unrequested(Answer(row, label, "question"))
        role = request.role if request else "question"
        timed_out = reply.ending is Ending.TIMEOUT
        seconds = reply.seconds
        if self.task.question == "why" and reply.elapsed is not None and not timed_out:
            seconds = round(reply.elapsed, 6)  # by which that search sets its own time limits
        record = RunRecord(
            row,
            label,
            "repeat" if again else role,
            error_text=reply.error_text,
            ending=reply.ending,
            timeout=self.journal.box.time_limit if timed_out else None,
            seconds=seconds,
            measured=reply.measured,
            again=again,
            left_out=terms.left_out,
            freshness=reply.freshness,
            revision=terms.revision,
            stopped_after=terms.time_limit if timed_out else None,
        )
        return record._replace(output=self.search.output_to_keep(record.as_answer(), reply.output))

    def _record(self, record: RunRecord) -> bool:
        """Write a run to the journal. Return whether it shows that known runs were misread.

        A table does not say whether `1` is a number or text, and the first real label may.
        """
        if record.role not in ("control", "repeat"):
            self._finished_result = None
        misread_rows = self._given.learn_types([record.label]) if self._given else set()
        if not misread_rows:
            self._record_known(record)
            return False
        self.recorder.add_runs([record])
        self.recorder.withdraw(lambda old: old.role == "known" and old.row in misread_rows)
        return True

    def _record_known(self, *then: RunRecord) -> None:
        """Record the known runs that wait, and `then` these, in one write."""
        records = [*self._unrecorded_known, *then]
        self._unrecorded_known = []
        self.recorder.add_runs(records)

    def _say_request(self, request: Request) -> str:
        space = self.domain.space
        baseline = self.domain.baseline(self.journal.ends.good if self.journal.ends else None)
        changes = say_changes(space.decode(request.row), space.decode(baseline))
        if request.revision:
            changes = f"the revision {request.revision[:12]}"
        if request.left_out:
            return f"{changes} without {counted(len(request.left_out), 'part')}"
        return changes


class RunQueue:
    """Hands out requests while the budget lasts, from three sources in this order:

    1. repeats of a measurement that is too near its threshold or time limit to count yet;
    2. owed runs, which a resumed journal calls for: points that were promised or timed out, and
       rechecks;
    3. the search.

    A request of the last two kinds is *pending* until its point has an answer. With a measured
    label that can take several runs, so fewer runs may be *in flight* than requests are pending.
    """

    def __init__(self, budget: int | None) -> None:
        self._budget = budget
        self.runs_made = 0  # those in a resumed journal included
        self.pending: list[Request] = []
        self._in_flight = 0
        self.owed: dict[RunKey, Request] = {}
        self.repeating: set[RunKey] = set()

    @property
    def budget_is_spent(self) -> bool:
        """Tell whether the runs that have come back, by themselves, use up the budget."""
        return self._budget is not None and self.runs_made >= self._budget

    def next_request(self, search: Search[Any] | None, repeater: Repeater | None) -> Request | None:
        """Hand out the next run. A source that is None is passed over."""
        if self._budget is not None and self.runs_made + self._in_flight >= self._budget:
            return None
        request = self._next_repeat(repeater) if repeater else None
        if request is None:
            if self.owed:
                request = self.owed.pop(next(iter(self.owed)))
            elif search:
                request = search.next_request(self.pending)
            if request is None:
                return None
            self.pending.append(request)
        self._in_flight += 1
        return request

    def request_for(self, key: RunKey) -> Request | None:
        """Return the pending or owed request for a point, or None if it was not asked for."""
        pending = (request for request in self.pending if request.key == key)
        return next(pending, None) or self.owed.get(key)

    def run_came_back(self, key: RunKey) -> None:
        self.runs_made += 1
        if key in self.repeating or any(request.key == key for request in self.pending):
            self._in_flight = max(0, self._in_flight - 1)
        self.repeating.discard(key)
        self.owed.pop(key, None)

    def settle(self, key: RunKey) -> None:
        """End the wait of the first pending request for a point that now has an answer."""
        if request := next((each for each in self.pending if each.key == key), None):
            self.pending.remove(request)

    def forget_runs_in_flight(self) -> None:
        self.pending, self.repeating, self._in_flight = [], set(), 0

    def _next_repeat(self, repeater: Repeater) -> Request | None:
        for key in repeater.keys_to_repeat():
            if key not in self.repeating:
                self.repeating.add(key)
                repeat = key.request("repeat", "to repeat an unclear measurement")
                first = self.request_for(key)
                is_clean = first is not None and first.freshness is Freshness.CLEAN
                return repeat._replace(freshness=Freshness.CLEAN) if is_clean else repeat
        return None
