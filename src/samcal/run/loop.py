"""The run loop: ask the study for a point, run the black box, and tell the study the reply."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

from samcal.boxes.base import Box, Reply, RunTerms, failure, run_box
from samcal.errors import BlackBoxError, SamcalError
from samcal.run.cluster import DaskExecutor, as_executor
from samcal.run.set_up_watch import SetUpWatch
from samcal.run.study import Study
from samcal.search.interface import ResultT
from samcal.space.values import Point

RUN_THREADS = "samcal-run"  # the prefix of their names
_WAIT_SECONDS = 0.5  # on Windows, a wait without a limit is deaf to Ctrl-C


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


class _Run(NamedTuple):
    """All that the black box is given for one run."""

    point: Point
    terms: RunTerms


class _Loop:
    """Keeps up to `jobs` runs in flight. With no executor, each is made here and now.

    After an error, the runs in flight are still awaited and kept. After Ctrl-C, those that are
    done are kept.
    """

    def __init__(self, study: Study[Any], box: Box, executor: Executor | None) -> None:
        self._study = study
        self._run_box = partial(run_box, box, study.journal.many)
        self._executor = None if executor is None else as_executor(executor)
        self._watch = SetUpWatch(study)
        self._in_flight: dict[Future[Reply], _Run] = {}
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
        self._watch.at_the_end()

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
            run = _Run(point, terms)
            if self._executor is None:
                self._run_here(run)
            else:
                self._submit(self._executor, run)
        except SamcalError as error:
            self._errors.append(error)
            return False
        return True

    def _run_here(self, run: _Run) -> None:
        reply = self._run_box(run.point, run.terms)
        if not self._interrupted.is_set():  # else the reply may be the work of the interrupt
            self._record(run, reply)

    def _submit(self, executor: Executor, run: _Run) -> None:
        with _blaming_the_point(run.point):
            self._in_flight[executor.submit(self._run_box, run.point, run.terms)] = run

    def _wait_for_a_run(self) -> None:
        if isinstance(self._executor, DaskExecutor):
            self._executor.wait(self._in_flight)
        else:
            wait(self._in_flight, _WAIT_SECONDS, FIRST_COMPLETED)

    def _record_finished_runs(self) -> None:
        for future in [future for future in self._in_flight if future.done()]:
            run = self._in_flight.pop(future)
            try:
                if isinstance(self._executor, DaskExecutor):
                    self._executor.check_kept(future)
                with _blaming_the_point(run.point):
                    reply = future.result()
                self._record(run, reply)
            except SamcalError as error:
                self._errors.append(error)

    def _record(self, run: _Run, reply: Reply) -> None:
        self._watch.before_recording(reply)
        self._study.tell(run.point, reply, run.terms)
        self._watch.after_recording(run.point, reply)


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
