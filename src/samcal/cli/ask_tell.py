"""One `samcal ask` or `samcal tell`. Each opens the journal, takes one step, and closes it."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shlex
from typing import Any

import click

from samcal.boxes.base import reply_of
from samcal.boxes.description import BoxDescription, ByHandDescription
from samcal.boxes.labels import typed_label
from samcal.cli.group import say
from samcal.cli.job import domain_of, exit_status
from samcal.cli.problem import describe
from samcal.cli.two_sides import add_sides, sides_among
from samcal.errors import UsageError
from samcal.report.cause_text import cause_text
from samcal.report.text import as_text
from samcal.run.journal.file import JournalFile, read_journal
from samcal.run.journal.recorder import Recorder
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, Task, WhyTask
from samcal.search.messages import excerpt
from samcal.search.settings import Settings
from samcal.search.why.results import Cause
from samcal.space.constraints.domain import Domain
from samcal.space.values import show_point
from samcal.textfiles import read_unicode


def task_for(
    journal_path: str,
    model_path: str | None,
    options: dict[str, Any],
    *,
    many: bool = False,
    learn: bool = False,
) -> Task[Any]:
    """Return the task that a command line states. What it leaves out is as the journal has it."""
    side_options = sides_among(options)
    problem = describe(model_path, options)
    has_lines = os.path.exists(journal_path) and os.path.getsize(journal_path) > 0
    old = read_journal(journal_path) if has_lines else None
    if old:
        problem.require = problem.require or list(old.require)
        problem.options = {**dataclasses.asdict(old.settings), **problem.options}
    elif not problem.features and not side_options:
        raise UsageError(
            f"there is no journal {journal_path}; to start one, give features, a model file, or "
            "--bad"
        )
    settings = Settings.among(problem.options)

    by_hand = BoxDescription()
    ends = None
    if side_options:
        (domain, ends, _), sides = add_sides(problem, side_options)
        if old is None:
            by_hand = ByHandDescription.of(problem.passing, sides)
    elif old and not problem.features:
        domain = Domain(old.space.to_dict(), problem.require, strict=old.ends is None)
        ends = old.ends
    else:
        domain = domain_of(problem)

    if ends and not learn and not many and (old is None or old.question == "why"):
        return WhyTask(
            domain=domain, settings=settings, by_hand=by_hand, ends=ends, journal_path=journal_path
        )
    return LearnTask(
        domain=domain,
        settings=settings,
        by_hand=by_hand,
        ends=ends,
        journal_path=journal_path,
        many=many or bool(old and old.many),
        missing=old.missing if old else None,
        known=problem.options.get("known", ()),
    )


def run_ask(task: Task[Any]) -> int:
    """Print the points to run next, or else the result. Return the exit status."""
    with contextlib.closing(Study(task)) as study:
        wanted = max(study.journal.settings.jobs, len(study.journal.promised))
        points = [point for _ in range(wanted) if (point := study.ask()) is not None]
        study.promise_pending()
        for point in points:
            click.echo(json.dumps(point))
        if points:
            return 0
        result = study.conclude()
    if not isinstance(result, Cause):
        say(as_text(result).rstrip("\n"))
        return exit_status(result)
    say(cause_text(result).rstrip("\n"))
    line = shlex.join(["samcal", "ask", str(task.journal_path)])
    if result.status != "stopped" and result.undo is None and not task.settings.find_all:
        say(f"To go on from these runs to every cause in the bad side: {line} --all")
    elif result.status != "stopped":
        say(f"To go on from these runs to the rules for every mixture: {line} --learn")
    return exit_status(result)


def run_tell(journal_path: str, label_text: str, point_text: str | None, output: str) -> None:
    read_journal(journal_path)  # so that a mistyped name is an error, and not a new journal
    with contextlib.closing(Study(task_for(journal_path, None, {}))) as study:
        promised = list(study.journal.promised)
        if point_text is not None:
            point = _parse_json(point_text, "--point")
        elif len(promised) == 1:
            point = study.domain.space.decode(promised[0])
        else:
            raise UsageError(
                f"{len(promised)} points are waiting: run `samcal ask`, or give --point"
            )
        if study.journal.many:
            label = _parse_json(label_text, "the label")
        else:
            label = typed_label(label_text)
        if output.startswith("@"):
            output = read_unicode(output[1:])
        reply = reply_of(label)._replace(error_text=excerpt(output), output=output)
        study.tell(point, reply)
        say(f"Recorded run {study.queries}.")


def run_undo(journal_path: str) -> None:
    """Withdraw the last answer. No search is opened, as the answers may contradict each other."""
    read_journal(journal_path)  # so that a mistyped name is an error, and not a new journal
    file = JournalFile(journal_path)
    journal = file.load()
    assert journal is not None
    with contextlib.closing(Recorder(journal, file)) as recorder:
        # With one point at a time, a point that was asked since then rests on this answer.
        record = recorder.undo(forget_promises=journal.settings.jobs == 1)
    if record is None:
        raise UsageError("there is no answer to undo")
    say(f"Withdrew the answer for {show_point(journal.space.decode(record.row))}.")


def _parse_json(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise UsageError(f"{what} is not JSON: {error}") from None
