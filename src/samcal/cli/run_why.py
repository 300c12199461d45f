"""One `samcal why`, from its options to its exit status."""

from __future__ import annotations

import json
from typing import Any

import click

from samcal.cli.command_line import CommandLine
from samcal.cli.group import FAILED, say
from samcal.cli.job import Job, TaskFields, exit_status, leave
from samcal.cli.progress import Narrator
from samcal.cli.two_sides import take_sides
from samcal.errors import UsageError
from samcal.report.cause_text import cause_text
from samcal.report.words import Words
from samcal.run.study import Study
from samcal.run.tasks import WhyTask
from samcal.search.why.results import Cause, cause_workings
from samcal.search.why.search import WhySearch
from samcal.sides.mixing import Sides
from samcal.space.wording import counted


def run_why(line: CommandLine, options: dict[str, Any]) -> int:
    if not take_sides(dict(options)):
        raise UsageError(
            "say what works and what does not: --good and --bad, --good-env and --bad-env, or "
            "--good-file and --bad-file"
        )
    job = Job(line, options)
    assert job.sides
    ends = job.sides.between.ends
    sides = job.sides.values

    def new_task(fields: TaskFields) -> WhyTask:
        return WhyTask(**fields, ends=ends)

    if job.is_dry_run:
        return job.rehearse(new_task)
    cause = job.run(new_task, _WhyNarrator)
    if cause is None:
        return FAILED
    if job.as_json:
        click.echo(json.dumps(_with_real_values(cause, sides)))
    else:
        click.echo(cause_text(cause, sides).rstrip("\n"))
    status = exit_status(cause)
    if advice := _advice(cause, job):
        if status or job.as_json:
            say(advice)
        else:
            click.echo(advice)
    return leave(status)


def _with_real_values(cause: Cause, sides: Sides) -> dict[str, Any]:
    """Return a cause for `--json`, with the values that the journal only has stand-ins for."""
    members = cause.to_dict()
    words = Words(cause_workings(cause).origin.box, sides)
    for key in ("changes", "point"):
        members[key] = {name: words.real_value(name, value) for name, value in members[key].items()}
    for key in ("label", "summary"):
        if isinstance(members[key], str):
            members[key] = sides.shown(members[key])
    return members


def _advice(cause: Cause, job: Job) -> str | None:
    workings = cause_workings(cause)
    if cause.status != "stopped":
        learn = job.going_on(lambda line: line.with_verb("learn").without("--budget"))
        return f"\nOther causes may exist. To go on from these runs to all of them:\n    {learn}"
    if workings.good_side_varied:
        return "Give each run a folder of its own with {tmp}, and start a new journal."
    if cause.reason in ("flaky", "same label") and not workings.origin.settings.flaky:
        flaky = job.going_on(lambda line: line.setting("--flaky"))
        return f"If the failure comes only sometimes: {flaky}"
    if cause.reason in ("flaky", "same label", "cannot test"):
        return None
    return job.resuming_advice(cause.queries, cause.reason)


class _WhyNarrator(Narrator):
    def __init__(self, study: Study[Cause]) -> None:
        self._study = study

    def state(self) -> str | None:
        search = self._study.search
        assert isinstance(search, WhySearch)
        state = search.state
        steps = state.steps_left()
        if not steps:
            return None
        line = f"{'at least' if state.settings.flaky else 'about'} {counted(steps, 'step')} left"
        if state.bad:
            line += f"; it fails with {counted(state.trials.top.mask.bit_count(), 'change')}"
        return line
