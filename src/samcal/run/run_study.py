"""Running a study against a black box, to the end or to an orderly stop."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

from samcal.boxes.base import Box, Function, run_box
from samcal.errors import SamcalError, UsageError
from samcal.run.attendant import Attendant
from samcal.run.cluster import as_executor
from samcal.run.journal.records import Contents
from samcal.run.known_runs import GivenRuns
from samcal.run.ledger import Found, Ledger
from samcal.run.loop import run_in_parallel, run_serially
from samcal.search.measures import measure_of
from samcal.search.results import Ends
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, as_label
from samcal.textfiles import PathLike

if TYPE_CHECKING:
    from samcal.run.study import Study

RUN_THREADS = "samcal-run"


def open_study(
    domain: Domain,
    settings: Settings,
    box: Box | None = None,
    *,
    many: bool = False,
    missing: Label = None,
    known: Any = (),
    journal: PathLike | None = None,
    executor: Executor | None = None,
    ends: Ends | None = None,
    by_hand: dict[str, Any] | None = None,
) -> Study:
    """Everything that can be wrong before a run is found here.

    `by_hand` is the description for the journal when there is no `box`.
    """
    from samcal.run.study import Study  # which loads Numba, and `why` has no need of that

    check_executor(executor)
    contents = Contents(domain.space, many, as_label(missing), domain.require, settings, by_hand)
    contents.ends = ends
    if box is not None:
        if box.many not in (None, many):
            right = "many outputs: use learn_many" if box.many else "one label: use learn"
            raise UsageError(f"this black box gives {right}")
        box.prepare(domain.space, local=executor is None)
        contents.box = box.describe()
        contents.missing = box.missing if missing is None else contents.missing
    if measure_of(contents.box) and isinstance(known, list | tuple):
        known = [_with_amount(run, contents.box) for run in known]
    given = GivenRuns(known, domain, many, box.label_type if box else None)
    # Native counters can neither be interrupted nor run side by side on threads.
    counters = None
    if executor is not None and not isinstance(executor, ThreadPoolExecutor):
        counters = as_executor(executor)
    return Study(
        domain, contents, journal=journal, given=given, counters=counters, unattended=bool(box)
    )


def _with_amount(run: Any, box: Any) -> Any:
    """A known run may give a measurement in seconds or bytes, and a fraction is no label."""
    if not isinstance(run, tuple | list) or len(run) != 2 or type(run[1]) not in (int, float):
        return run
    measure = measure_of(box)
    return run[0], f"{run[1]}{'B' if measure and measure.kind == 'memory' else ''}"


def as_box(black_box: Any) -> Box:
    if isinstance(black_box, Box):
        return black_box
    if isinstance(black_box, Tree):
        return Function(black_box.predict)
    if callable(black_box):
        return Function(black_box)
    raise UsageError(f"a black box is a function or a fitted model, not {black_box!r}")


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise UsageError(f"executor must be a concurrent.futures.Executor, not {executor!r}")


def drive(study: Ledger[Found], box: Box, executor: Executor | None = None) -> Found:
    run, jobs = partial(run_box, box, study.contents.many), study.contents.settings.jobs

    def loop() -> None:
        with contextlib.ExitStack() as stack:
            pool = executor
            if pool is None and jobs > 1:
                pool = ThreadPoolExecutor(jobs, thread_name_prefix=RUN_THREADS)
                stack.callback(pool.shutdown, wait=box.stops_at_once, cancel_futures=True)
            stack.callback(box.stop)
            if pool is None:
                run_serially(Attendant(study), run)
            else:
                run_in_parallel(Attendant(study), run, pool, jobs)

    return finish(study, loop)


def finish(study: Ledger[Found], loop: Callable[[], None]) -> Found:
    """Ctrl-C gives the best result so far, and an error carries it."""
    try:
        loop()
        return study.conclude()
    except KeyboardInterrupt:
        study.rebuild()  # the interrupt may have come in the middle of an update
        return study.conclude("interrupted")
    except SamcalError as error:
        with contextlib.suppress(SamcalError):
            error.result = study.result()
            study.keep(error.result)
        raise
    finally:
        study.close()
