"""One `samcal check`, from its options to its exit status."""

from __future__ import annotations

import dataclasses
import itertools
import json
import shlex
from pathlib import Path
from typing import Any

import click

from samcal.api.check import check_task
from samcal.api.load import learned
from samcal.boxes.description import PassingDescription, reopen_sides
from samcal.cli.group import INTERRUPTED, CommandLine, say
from samcal.cli.job import output_kept_clean, status_or_exit
from samcal.cli.problem import black_box, problem_in_journal, with_options
from samcal.cli.progress import Narrator, showing_progress
from samcal.errors import UsageError
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.search.check.search import CheckSearch
from samcal.sides.mixing import Sides
from samcal.space.wording import counted, printable


def run_check(line: CommandLine, *, as_json: bool, jobs: int, **options: Any) -> int:
    task = check_task(learned(line.files[0]), jobs)
    problem = problem_in_journal(line.files[0])
    sides = Sides()
    recorded = task.plan.origin.box
    if isinstance(recorded, PassingDescription) and recorded.passing.side_options and task.ends:
        sides = reopen_sides(recorded, task.domain.space, task.ends, {})
    box = black_box(with_options(problem, {**options, "command": list(line.command)}), sides)
    if box is None:
        raise UsageError("check makes its runs itself, and asks no person")

    with output_kept_clean(), sides.in_use(say):
        study = Study(dataclasses.replace(task, box=box))
        title = printable(str(study.journal.box.title))
        say(f"Running {counted(len(task.plan.rows), 'point')} again: {title}")
        with showing_progress(_CheckNarrator(study)):
            rechecked = run_to_the_end(study)
    if rechecked.reason == "interrupted":
        say(f"Interrupted, after {counted(len(rechecked.changes), 'change')} had been found.")
        return status_or_exit(INTERRUPTED)
    advice = "If that is meant, learn again with a new --journal."
    if not problem.passing.side_options:
        advice = f"If that is meant, learn the new rules: {_learning_again(line)}"
    difference = task.difference(rechecked, study.journal.box, advice)
    click.echo(json.dumps(rechecked.to_dict()) if as_json else str(difference))
    return 0 if difference.same else 1


class _CheckNarrator(Narrator[CheckSearch]):
    def state(self) -> str:
        return f"{counted(self.search.points_left, 'point')} left"


def _learning_again(line: CommandLine) -> str:
    """Return the shell line that learns into an unused journal, and compares the rules."""
    old = Path(line.files[0])
    candidates = (old.with_stem(f"{old.stem}-{number}") for number in itertools.count(2))
    new = str(next(path for path in candidates if not path.exists()))
    learn = line.changed("learn", json=None, journal=new)
    return f"{learn} && {shlex.join(['samcal', 'diff', line.files[0], new])}"
