"""The run loop: ask the study for a point, run the black box, and tell the study the reply."""

from __future__ import annotations

import contextlib
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from samcal.boxes.base import Box, Reply, RunTerms, failure, run_box
from samcal.boxes.description import CommandDescription
from samcal.errors import BlackBoxError, SamcalError
from samcal.run.cluster import DaskExecutor, as_executor
from samcal.run.study import Study
from samcal.search.interface import ResultT
from samcal.search.messages import telling_line
from samcal.sides.programs import has_shell_line, path_of
from samcal.space.values import Point

RUN_THREADS = "samcal-run"  # the prefix of their names
_WAIT_SECONDS = 0.5  # on Windows, a wait without a limit is deaf to Ctrl-C
# The exit statuses by which a shell says that it could not start a program.
_UNRUNNABLE: dict[object, str] = {126: "cannot be executed", 127: "was not found"}
# After so many runs that could not start, samcal gives up. It waits for the larger number only
# while some value of a feature has not been tried, as that value may name a program that exists.
_FEW_RUNS = 8
_MOST_RUNS = 24

_log = logging.getLogger("samcal")


def run_to_the_end(study: Study[ResultT]) -> ResultT:
    """Run the study's black box until the search is over, and return the result."""
    box = study.task.box
    assert box is not None
    return conclude_after(study, partial(_run_all, study, box))


def conclude_after(study: Study[ResultT], make_runs: Callable[[], None]) -> ResultT:
    """Make the runs and close the study. Ctrl-C gives the result so far; an error carries it."""
    try:
        make_runs()
        return study.conclude()
    except KeyboardInterrupt:
        study.recover()  # the interrupt may have come in the middle of an update
        return study.conclude("interrupted")
    except SamcalError as error:
        with contextlib.suppress(SamcalError):
            error.result = study.result()  # in case it is the journal that cannot be written
            error.result = study.conclude()
        raise
    finally:
        study.close()


def _run_all(study: Study[Any], box: Box) -> None:
    jobs = study.journal.settings.jobs
    with contextlib.ExitStack() as stack:
        executor = study.task.executor
        if executor is None and jobs > 1:
            executor = ThreadPoolExecutor(jobs, thread_name_prefix=RUN_THREADS)
            stack.callback(executor.shutdown, wait=box.stops_at_once, cancel_futures=True)
        stack.callback(box.stop)
        _Loop(study, box, executor).run()


class _Loop:
    """Keeps up to `jobs` runs in flight. With no executor, each is made here and now.

    After an error, the runs in flight are still awaited and kept. After Ctrl-C, those that are
    done are kept.
    """

    def __init__(self, study: Study[Any], box: Box, executor: Executor | None) -> None:
        self._study = study
        self._run_box = partial(run_box, box, study.journal.many, study.task.objects)
        self._executor = None if executor is None else as_executor(executor)
        self._watch = _SetUpWatch(study)
        self._in_flight: dict[Future[Reply], tuple[Point, RunTerms]] = {}
        self._errors: list[SamcalError] = []
        self._interrupted = threading.Event()

    def run(self) -> None:
        try:
            with _noticing_interrupts(self._interrupted):
                while not self._interrupted.is_set():
                    self._record_finished_runs()
                    if self._start_next_run():
                        continue
                    if not self._in_flight:
                        break
                    self._wait_for_a_run()
        except (KeyboardInterrupt, BlackBoxError):
            self._record_finished_runs()
            raise
        finally:
            for future in self._in_flight:
                future.cancel()
        if self._errors:
            raise self._errors[0]
        self._watch.give_up_if_none_started()

    def _start_next_run(self) -> bool:
        """Start a run if there is room for one and the study wants one. Return whether it did."""
        if self._errors or len(self._in_flight) >= self._study.journal.settings.jobs:
            return False
        try:
            request = self._study.next_request()
            if request is None or self._interrupted.is_set():
                return False
            point = self._study.domain.space.decode(request.row)
            terms = RunTerms(
                request.left_out, request.time_limit, request.freshness, request.revision
            )
            if self._executor is not None:
                with _blaming_the_point(point):
                    future = self._executor.submit(self._run_box, point, terms)
                self._in_flight[future] = point, terms
            else:
                reply = self._run_box(point, terms)
                if not self._interrupted.is_set():  # else the reply may be the interrupt's work
                    self._record(point, terms, reply)
        except SamcalError as error:
            self._errors.append(error)
            return False
        return True

    def _wait_for_a_run(self) -> None:
        if isinstance(self._executor, DaskExecutor):
            self._executor.wait(self._in_flight)
        else:
            wait(self._in_flight, _WAIT_SECONDS, FIRST_COMPLETED)

    def _record_finished_runs(self) -> None:
        for future in [future for future in self._in_flight if future.done()]:
            point, terms = self._in_flight.pop(future)
            try:
                if isinstance(self._executor, DaskExecutor):
                    self._executor.check_kept(future)
                with _blaming_the_point(point):
                    reply = future.result()
                self._record(point, terms, reply)
            except SamcalError as error:
                self._errors.append(error)

    def _record(self, point: Point, terms: RunTerms, reply: Reply) -> None:
        self._watch.before_recording(reply)
        self._study.tell(point, reply, terms)
        self._watch.after_recording(point, reply)


@contextlib.contextmanager
def _blaming_the_point(point: Point) -> Iterator[None]:
    """Turn an executor's own error, such as a box that it cannot pickle, into one of samcal's."""
    try:
        yield
    except BlackBoxError:
        raise
    except Exception as error:
        raise failure(point, error) from error


@contextlib.contextmanager
def _noticing_interrupts(interrupted: threading.Event) -> Iterator[None]:
    """End in KeyboardInterrupt after Ctrl-C, even if the black box or native code swallowed it."""

    def handle(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    may_handle = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if may_handle:
        signal.signal(signal.SIGINT, handle)
    try:
        yield
    except Exception:
        if not interrupted.is_set():
            raise
    finally:
        if may_handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt


class BrokenSetUpError(BlackBoxError):
    """No run could start its program. The runs have been withdrawn from the journal."""


class _SetUpWatch:
    """Looks at each reply for signs that the set-up, and not the point, is at fault."""

    def __init__(self, study: Study[Any]) -> None:
        self._study = study
        # The runs so far, for as long as none has got further than exit 126 or 127; then None.
        self._unstarted: list[tuple[Point, Reply]] | None = None
        # A shell line may build the very program that it runs. These show when it does.
        self._program_stamps: dict[str, tuple[int, int] | None] = {}
        box = study.journal.box
        if isinstance(box, CommandDescription):
            if all(record.label in list(_UNRUNNABLE) for record in study.journal.records):
                self._unstarted = []
            if has_shell_line(box.argv):
                self._program_stamps = {word: _stamp(word) for word in box.programs or ()}

    def before_recording(self, reply: Reply) -> None:
        """Pass on what the run has shown of the set-up."""
        if reply.note and self._study.add_note(reply.note):
            _log.warning("%s", reply.note)
        for word, stamp in list(self._program_stamps.items()):
            if _stamp(word) != stamp:
                del self._program_stamps[word]
                box = self._study.journal.box
                assert isinstance(box, CommandDescription)
                self._study.recorder.describe_box(box.excusing(word))

    def after_recording(self, point: Point, reply: Reply) -> None:
        """Raise BrokenSetUpError once enough runs have all failed to start."""
        if self._unstarted is None:
            return
        self._unstarted.append((point, reply))
        labels = [record.label for record in self._study.journal.records if record.role == "known"]
        labels.append(self._unstarted[0][1].label)
        count = len(self._unstarted)
        if reply.status not in _UNRUNNABLE or any(label != reply.label for label in labels):
            self._unstarted = None
        elif count >= _MOST_RUNS or (count >= _FEW_RUNS and self._every_value_was_tried()):
            self.give_up_if_none_started()

    def give_up_if_none_started(self) -> None:
        """Withdraw the runs, so that they do not outlive the mending of the set-up, and raise."""
        if self._unstarted is None or len(self._unstarted) < 2:
            return
        point, reply = self._unstarted[-1]
        self._study.recorder.withdraw(lambda record: record.role != "known")
        self._study.recover()
        printed = telling_line(reply.error_text)
        last_words = f"The last printed: {printed}" if printed else "The last printed nothing."
        error = BrokenSetUpError(
            f"all {len(self._unstarted)} runs ended with exit {reply.status}, by which a shell "
            f"says that a program {_UNRUNNABLE[reply.status]}, so they are not kept. (If that is "
            f"a real answer, give a known run that ends otherwise.) {last_words}"
        )
        error.point = point
        raise error

    def _every_value_was_tried(self) -> bool:
        for feature in self._study.domain.space.features:
            tried = {point[feature.name] for point, _ in self._unstarted or ()}
            enough = min(2, feature.size) if feature.ordered else feature.size
            if len(tried) < enough:
                return False
        return True


def _stamp(word: str) -> tuple[int, int] | None:
    """Return what changes when the program that a word names is rewritten."""
    try:
        status = os.stat(path_of(word))
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns
