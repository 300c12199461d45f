"""What `learn` and `why` share: a command line, run to a result or to advice."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Generic

import click
import platformdirs

from samcal.boxes.description import BoxDescription, ByHandDescription
from samcal.cli.group import FAILED, INTERRUPTED, UNFINISHED, CommandLine, complain, say
from samcal.cli.problem import black_box, describe, domain_of, with_options
from samcal.cli.progress import Narrator, showing_progress
from samcal.cli.two_sides import add_sides, sides_among
from samcal.errors import FlakyError, SamcalError
from samcal.formats.problem import Problem
from samcal.report.words import Words
from samcal.run.cluster import connect
from samcal.run.journal.file import journal_of_two_sides
from samcal.run.loop import RUN_THREADS, BrokenSetUpError, conclude_after, run_to_the_end
from samcal.run.study import Study, run_log
from samcal.run.tasks import Task
from samcal.search.interface import ResultT, Storable
from samcal.search.settings import Settings
from samcal.sides.mixing import Sides
from samcal.space.wording import counted, printable

_REHEARSED_RUNS = 5
_WIDEST_ADVICE = 1_000  # characters
_MOST_CLUSTER_JOBS = 64  # by default; more runs at once would mostly ask the same thing


class Job(Generic[ResultT]):
    """One command line as a task. Making it finds whatever is wrong with that, and runs nothing."""

    def __init__(
        self,
        new_task: Callable[..., Task[ResultT]],
        line: CommandLine,
        options: Mapping[str, Any],
        stated: Problem | None = None,
    ) -> None:
        """`options` are as click parsed them. `stated` is the problem in the line's journal."""
        self.as_json: bool = options["as_json"]
        self._is_dry_run: bool = options["dry_run"]
        self._verbose: bool = options["verbose"]
        self._scheduler: str | None = options["scheduler"]
        journal: str | None = options["journal"]

        given_sides = sides_among(options)
        options = {**options, "command": list(line.command)}
        file = line.files[0] if line.files else None
        self._problem = with_options(stated, options) if stated else describe(file, options)
        span, self.sides = None, Sides()
        if given_sides:
            span, self.sides = add_sides(self._problem, given_sides, journal_of_two_sides(journal))
        box = black_box(self._problem, self.sides)
        domain = span.domain if span else domain_of(self._problem)
        settings = Settings(**self._problem.settings)
        self.sides.check_can_run(
            side_by_side=settings.jobs > 1, elsewhere=self._scheduler is not None
        )

        self._line = dataclasses.replace(line, masker=self.sides.masker)
        self.journal_path = None
        if not self._is_dry_run:
            self.journal_path = Path(journal) if journal else _new_journal_path()
        passing = self._problem.passing
        self.task = new_task(
            domain=domain,
            settings=settings,
            box=box,
            by_hand=ByHandDescription.of(passing, self.sides) if span else BoxDescription(),
            ends=span.ends if span else None,
            objects=span.objects if span else None,
            journal_path=self.journal_path,
            many=bool(box and box.many),
            known=self._problem.known,
        )

    def run(
        self,
        new_narrator: Callable[[Study[ResultT]], Narrator[Any]],
        show: Callable[[ResultT], None],
    ) -> int:
        """Make the runs, `show` the result, and return the exit status."""
        if self._is_dry_run:
            self._rehearse()
            return 0
        with contextlib.ExitStack() as stack:
            study = self._open_study(stack)
            try:
                if self.task.box is None:
                    from samcal.cli.by_hand import Interview

                    interview = Interview(study, self.words(study), self.sides)
                    result = conclude_after(study, interview.run)
                else:
                    with showing_progress(new_narrator(study)):
                        result = run_to_the_end(study)
            except SamcalError as error:
                complain(error)
                self._advise_after(error, study.journal.settings)
                return FAILED
        show(result)
        return status_or_exit(exit_status(result))

    def words(self, study: Study[ResultT]) -> Words:
        """Return what puts this job's changes and commands into words."""
        box = study.journal.box if self.task.box else self.task.by_hand
        return Words(box, self.sides if self.task.ends else None)

    def going_on(self, verb: str | None = None, /, **changes: object) -> str:
        """Return the command line, `changed` like this, that goes on from this job's journal.

        Of a line that would fill the screen, only what is new is spelt out.
        """
        line = self._line.changed(verb, **changes, journal=self.journal_path)
        if len(str(line)) <= _WIDEST_ADVICE:
            return str(line)
        new_options = [option for option in line.options if option not in self._line.options]
        opening = CommandLine(line.verb, (), tuple(new_options), (), line.masker)
        text = f"{opening} ... and the rest of your command line"
        gone = dict.fromkeys(old[0] for old in self._line.options if old not in line.options)
        return f"{text}, without its {' and '.join(gone)}" if gone else text

    def resuming_advice(self, queries: int, reason: str | None) -> str:
        """Say how to resume a stopped search, with room for more runs if it lacked that."""
        room = {
            "budget": {"budget": max(2 * queries, queries + 100)},
            "round limit": {"max_rounds": 2 * queries},
        }
        return f"To resume: {self.going_on(**room.get(reason or '', {}))}"

    def _rehearse(self) -> None:
        """Print the first runs of a new start. Later ones would depend on the answers."""
        with contextlib.closing(Study(self.task)) as study:
            self._say_notes(study)
            points = list(itertools.islice(iter(study.ask, None), _REHEARSED_RUNS))
        commands = list(map(self.words(study).command, points))
        if self.as_json:
            click.echo(json.dumps({"points": points, "commands": commands}))
        else:
            for point, command in zip(points, commands, strict=True):
                click.echo(command or json.dumps(point))
        say("Nothing was run. Later runs depend on the answers.")

    def _open_study(self, stack: contextlib.ExitStack) -> Study[ResultT]:
        """Open the journal, and all that the runs need until the `stack` is closed."""
        stack.enter_context(output_kept_clean())
        if self._verbose:
            handler = _SayHandler()
            stack.callback(run_log.setLevel, logging.NOTSET)
            stack.callback(run_log.removeHandler, handler)
            run_log.addHandler(handler)
            run_log.setLevel(logging.DEBUG)
        task = self.task
        if self._scheduler:
            executor, threads = stack.enter_context(connect(self._scheduler))
            jobs = self._problem.settings.get("jobs", min(threads, _MOST_CLUSTER_JOBS))
            settings = dataclasses.replace(task.settings, jobs=jobs)
            task = dataclasses.replace(task, executor=executor, settings=settings)
        stack.enter_context(self.sides.in_use(say))
        study = Study(task)
        self.sides.recall(study.journal.opened)
        resuming = f" (resuming after {counted(study.queries, 'run')})" if study.queries else ""
        say(f"Journal: {printable(str(self.journal_path))}{resuming}")
        self._say_notes(study)
        return study

    def _say_notes(self, study: Study[ResultT]) -> None:
        for note in (*self._problem.notes, *study.opening_notes()):
            say(f"Note: {printable(note)}")

    def _advise_after(self, error: SamcalError, settings: Settings) -> None:
        has_changed_for_good = isinstance(error, FlakyError) and error._lasting
        if has_changed_for_good or isinstance(error, BrokenSetUpError):
            return  # no run was kept from which it would be right to go on
        if not isinstance(error, FlakyError) or settings.flaky:
            say(f"The runs so far are kept. To resume: {self.going_on()}")
            return
        if not settings.noise:
            say(f"If a failure comes only sometimes: {self.going_on(flaky=True)}")
        say(f"The runs so far are kept. If any run may be wrong: {self.going_on(noise=0.1)}")


def exit_status(result: Storable) -> int:
    """Return the status with which samcal exits after a result."""
    if result.reason == "interrupted":
        return INTERRUPTED
    return UNFINISHED if result.status in ("refuted", "stopped") else 0


def status_or_exit(status: int) -> int:
    """Return an exit status; or exit at once, if Python would wait for runs that cannot stop."""
    runs_go_on = any(thread.name.startswith(RUN_THREADS) for thread in threading.enumerate())
    if status == INTERRUPTED and runs_go_on:
        os._exit(status)
    return status


class _SayHandler(logging.Handler):
    """Writes to whatever standard error is at the moment, which a live display replaces."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def output_kept_clean() -> Iterator[None]:
    """Send whatever a black box in this process prints to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _new_journal_path() -> Path:
    """Return an unused path in the user's folder for state, or else in that for temporary files."""
    name = f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}-{os.urandom(2).hex()}.jsonl"
    folder = platformdirs.user_state_path("samcal")
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        folder.chmod(0o700)  # also one that has older journals
    if not os.access(folder, os.W_OK):
        folder = Path(tempfile.gettempdir())
    return folder / name
