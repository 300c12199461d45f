"""What `learn` and `why` share: a command line, run to a result or to advice."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import json
import logging
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypedDict

import click
import platformdirs

from samcal.boxes.base import Box, WithObjects
from samcal.boxes.description import BoxDescription, ByHandDescription
from samcal.cli.command_line import CommandLine
from samcal.cli.group import INTERRUPTED, UNFINISHED, complain, output_kept_clean, say
from samcal.cli.interview import Interview
from samcal.cli.problem import black_box, describe, with_options
from samcal.cli.progress import Narrator, showing_progress
from samcal.cli.two_sides import add_sides, sides_among
from samcal.errors import FlakyError, SamcalError, UsageError
from samcal.formats.problem import Problem
from samcal.report.words import Words
from samcal.run.cluster import connect
from samcal.run.journal.file import has_two_sides, read_journal
from samcal.run.journal.state import Journal
from samcal.run.loop import RUN_THREADS, conclude_after, run_to_the_end
from samcal.run.set_up_watch import BrokenSetUpError
from samcal.run.study import Study, run_log
from samcal.run.tasks import Task
from samcal.search.interface import ResultT, Storable
from samcal.search.settings import Settings
from samcal.sides.mixing import Sides
from samcal.space.constraints.domain import Domain
from samcal.space.wording import counted, printable

_REHEARSED_RUNS = 5
_WIDEST_ADVICE = 1_000  # characters
_MOST_CLUSTER_JOBS = 64  # by default; more runs at once would mostly ask the same thing


class TaskFields(TypedDict):
    """The fields that every kind of task takes from a command line."""

    domain: Domain
    settings: Settings
    box: Box | None
    by_hand: BoxDescription
    journal_path: Path | None
    executor: Executor | None


class Job:
    """One command line. Making it finds whatever is wrong with that, and runs nothing."""

    def __init__(
        self,
        line: CommandLine,
        stated: Problem | None = None,
        *,
        as_json: bool,
        dry_run: bool,
        verbose: bool,
        scheduler: str | None,
        journal: str | None,
        **options: Any,
    ) -> None:
        """`stated` is the problem in the line's file, if that is no model file.

        The named options say how to run, and the other `options` what the problem is.
        """
        self.as_json = as_json
        self.is_dry_run = dry_run
        self._verbose = verbose
        self._scheduler = scheduler

        options["command"] = list(line.command)
        side_options = sides_among(options)
        if stated:
            self.problem = with_options(stated, options)
        else:
            self.problem = describe(line.files[0] if line.files else None, options)
        self.sides = None
        if side_options:
            self.sides = add_sides(self.problem, side_options, _resumed(journal))
        sides = self.sides.values if self.sides else Sides()
        self.box = black_box(self.problem, sides)
        if self.box and self.sides and (objects := self.sides.between.objects):
            self.box = WithObjects(self.box, objects)  # for a name that only one side has
        self.domain = self.sides.between.domain if self.sides else domain_of(self.problem)
        self._by_hand = BoxDescription()
        if self.sides:
            self._by_hand = ByHandDescription.of(self.problem.passing, self.sides.values)
        settings = Settings.among(self.problem.options)  # so that a wrong one is refused early
        if self.sides:
            self.sides.values.check_can_run(
                side_by_side=settings.jobs > 1, elsewhere=self._scheduler is not None
            )

        self._line = dataclasses.replace(line, masker=sides.masker)
        self.journal_path = None
        if not self.is_dry_run:
            self.journal_path = Path(journal) if journal else _new_journal_path()

    def rehearse(self, new_task: Callable[[TaskFields], Task[Any]]) -> int:
        """Print the first runs of a new start. Later ones would depend on the answers."""
        with contextlib.closing(Study(new_task(self._task_fields(None)))) as study:
            self._say_notes(study)
            points = list(itertools.islice(iter(study.ask, None), _REHEARSED_RUNS))
        commands = list(map(self.words(study).command, points))
        if self.as_json:
            click.echo(json.dumps({"points": points, "commands": commands}))
        else:
            for point, command in zip(points, commands, strict=True):
                click.echo(command or json.dumps(point))
        say("Nothing was run. Later runs depend on the answers.")
        return 0

    def run(
        self,
        new_task: Callable[[TaskFields], Task[ResultT]],
        new_narrator: Callable[[Study[ResultT]], Narrator],
    ) -> ResultT | None:
        """Make the runs and return the result. After an error, which is shown, return None."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(output_kept_clean())
            if self._verbose:
                stack.enter_context(_showing_run_log())
            executor = None
            if self._scheduler:
                executor, threads = stack.enter_context(connect(self._scheduler))
                self.problem.options.setdefault("jobs", min(threads, _MOST_CLUSTER_JOBS))
            sides = self.sides.values if self.sides else Sides()
            stack.enter_context(sides.in_use(say))
            study = Study(new_task(self._task_fields(executor)))
            sides.recall(study.journal.opened)
            self._announce(study)
            try:
                if self.box is None:
                    return conclude_after(study, Interview(study, self.words(study), sides).run)
                with showing_progress(study, new_narrator(study)):
                    return run_to_the_end(study)
            except SamcalError as error:
                complain(error)
                self._advise_after(error, study.journal.settings)
                return None

    def words(self, study: Study[Any]) -> Words:
        """Return what puts this job's changes and commands into words."""
        box = study.journal.box if self.box else self._by_hand
        return Words(box, self.sides.values if self.sides else None)

    def going_on(self, change: Callable[[CommandLine], CommandLine] = lambda line: line) -> str:
        """Return the command line, after a `change`, that goes on from this job's journal.

        Of a line that would fill the screen, only what is new is spelt out.
        """
        line = change(self._line).setting("--journal", self.journal_path)
        if len(str(line)) <= _WIDEST_ADVICE:
            return str(line)
        new_options = [option for option in line.options if option not in self._line.options]
        opening = CommandLine(line.verb, (), tuple(new_options), (), line.masker)
        text = f"{opening} ... and the rest of your command line"
        gone = dict.fromkeys(
            option.name for option in self._line.options if option not in line.options
        )
        return f"{text}, without its {' and '.join(gone)}" if gone else text

    def resuming_advice(self, queries: int, reason: str | None) -> str:
        """Say how to resume a stopped search, with room for more runs if it lacked that."""

        def with_room(line: CommandLine) -> CommandLine:
            if reason == "budget":
                return line.setting("--budget", max(2 * queries, queries + 100))
            if reason == "round limit":
                return line.setting("--max-rounds", 2 * queries)
            return line

        return f"To resume: {self.going_on(with_room)}"

    def _task_fields(self, executor: Executor | None) -> TaskFields:
        return TaskFields(
            domain=self.domain,
            settings=Settings.among(self.problem.options),
            box=self.box,
            by_hand=self._by_hand,
            journal_path=self.journal_path,
            executor=executor,
        )

    def _announce(self, study: Study[Any]) -> None:
        line = f"Journal: {printable(str(self.journal_path))}"
        if study.queries:
            line += f" (resuming after {counted(study.queries, 'run')})"
        say(line)
        self._say_notes(study)

    def _say_notes(self, study: Study[Any]) -> None:
        for note in (*self.problem.notes, *study.opening_notes()):
            say(f"Note: {printable(note)}")

    def _advise_after(self, error: SamcalError, settings: Settings) -> None:
        if isinstance(error, BrokenSetUpError):
            return  # no run was kept
        if isinstance(error, FlakyError) and error._lasting:
            return  # the runs since the change are of another black box
        if not isinstance(error, FlakyError) or settings.flaky:
            say(f"The runs so far are kept. To resume: {self.going_on()}")
            return
        if not settings.noise:
            flaky_line = self.going_on(lambda line: line.setting("--flaky"))
            say(f"If a failure comes only sometimes: {flaky_line}")
        noisy_line = self.going_on(lambda line: line.setting("--noise", 0.1))
        say(f"The runs so far are kept. If any run may be wrong: {noisy_line}")


def _resumed(journal: str | None) -> Journal | None:
    """Return the journal of two sides that a file holds, if it holds one."""
    return read_journal(journal) if journal is not None and has_two_sides(journal) else None


def domain_of(problem: Problem) -> Domain:
    """Return the features and constraints of a problem that has no sides."""
    if not problem.features:
        raise UsageError("there are no features: give --flags, --features or a model file")
    return Domain(problem.features, problem.require)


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
def _showing_run_log() -> Iterator[None]:
    handler = _SayHandler()
    run_log.addHandler(handler)
    run_log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        run_log.setLevel(logging.NOTSET)
        run_log.removeHandler(handler)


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
