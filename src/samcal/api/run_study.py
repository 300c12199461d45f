"""Running a study against a black box, to the end or to an orderly stop."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

from samcal.api.known_runs import GivenRuns
from samcal.api.study import Study
from samcal.boxes.base import Box, run_box
from samcal.boxes.run_loop import run_in_parallel, run_serially
from samcal.errors import SamcalError, UsageError
from samcal.files.records import Contents
from samcal.files.text import PathLike
from samcal.learning.results import ManyResult, Result
from samcal.learning.settings import Settings
from samcal.model.domain import Domain
from samcal.model.values import Label, as_label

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
) -> Study:
    """Everything that can be wrong before a run is found here."""
    if executor is not None and not hasattr(executor, "submit"):
        raise UsageError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    contents = Contents(domain.space, many, as_label(missing), domain.require, settings)
    if box is not None:
        if box.many not in (None, many):
            right = "many outputs: use learn_many" if box.many else "one label: use learn"
            raise UsageError(f"this black box gives {right}")
        box.prepare(domain.space, local=executor is None)
        contents.box = box.describe()
        contents.missing = box.missing if missing is None else contents.missing
    given = GivenRuns(known, domain, many, box.label_type if box else None)
    # Native counters can neither be interrupted nor run side by side on threads.
    counters = None if isinstance(executor, ThreadPoolExecutor) else executor
    return Study(domain, contents, journal=journal, given=given, counters=counters)


def drive(study: Study, box: Box, executor: Executor | None = None) -> Result | ManyResult:
    run, jobs = partial(run_box, box, study.contents.many), study.contents.settings.jobs

    def loop() -> None:
        with contextlib.ExitStack() as stack:
            pool = executor
            if pool is None and jobs > 1:
                pool = ThreadPoolExecutor(jobs, thread_name_prefix=RUN_THREADS)
                stack.callback(pool.shutdown, wait=box.stops_at_once, cancel_futures=True)
            stack.callback(box.stop)
            if pool is None:
                run_serially(study, run)
            else:
                run_in_parallel(study, run, pool, jobs)

    return finish(study, loop)


def finish(study: Study, loop: Callable[[], None]) -> Result | ManyResult:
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
