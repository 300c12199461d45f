"""One `samcal why`, from its options to its exit status."""

from __future__ import annotations

import contextlib
import json
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import click

from samcal.cli.group import FAILED, say
from samcal.cli.running import Job, exit_status, leave
from samcal.cli.two_sides import take_sides
from samcal.errors import UsageError
from samcal.report.cause_text import Words, cause_text
from samcal.run.why_study import CauseStudy, open_cause_study
from samcal.search.settings import Settings
from samcal.search.why.results import Cause
from samcal.sides.mixing import Sides
from samcal.space.wording import counted

_EVERY_LINE = 20  # runs; after these, a pipe gets a line only now and then
_LINE_SECONDS = 2.0


def run_why(path: str | None, given: dict[str, Any], arguments: Sequence[str]) -> int:
    if not take_sides(dict(given)):
        raise UsageError(
            "say what works and what does not: --good and --bad, --good-env and --bad-env, or "
            "--good-file and --bad-file"
        )
    job = Job(path, given, arguments)
    assert job.sides
    ends, values = job.sides.between.ends, job.sides.values

    def begin(settings: Settings, executor: Executor | None) -> CauseStudy:
        own: dict[str, Any] = {"journal": job.journal, "executor": executor, "by_hand": job.by_hand}
        return open_cause_study(job.domain, settings, job.box, ends, **own)

    if job.dry:
        return job.rehearse(begin)
    cause = job.run(begin, _showing_steps)
    if cause is None:
        return FAILED
    if job.as_json:
        click.echo(json.dumps(_with_values(cause, values)))
    else:
        click.echo(cause_text(cause, values).rstrip("\n"))
    status = exit_status(cause)
    if advice := _advice(cause, job):
        (say if status or job.as_json else click.echo)(advice)
    return leave(status)


def _with_values(cause: Cause, values: Sides) -> dict[str, Any]:
    found, words = cause.to_dict(), Words(cause._origin.box, values)
    for key in ("changes", "point"):
        found[key] = {name: words.real_value(name, own) for name, own in found[key].items()}
    for key in ("label", "summary"):
        found[key] = values.shown(found[key]) if isinstance(found[key], str) else found[key]
    return found


def _advice(cause: Cause, job: Job) -> str | None:
    search = cause._search
    if cause.status != "stopped":
        learn = job.again(verb="learn", drop=["--budget"])
        return f"\nOther causes may exist. To go on from these runs to all of them:\n    {learn}"
    if search.clash and search.clash[0].row == search.mixtures.good:
        return "Give each run a folder of its own with {tmp}, and start a new journal."
    if cause.reason in ("flaky", "same label") and not search.settings.flaky:
        return f"If the failure comes only sometimes: {job.again(['--flaky'])}"
    if cause.reason in ("flaky", "same label", "cannot test"):
        return None
    return job.resumption(cause.queries, cause.reason)


@contextlib.contextmanager
def _showing_steps(study: CauseStudy) -> Iterator[None]:
    live, shown = sys.stderr.isatty(), 0.0

    def on_answer() -> None:
        nonlocal shown
        search, now = study.search, time.monotonic()
        due = live or search.queries <= _EVERY_LINE or now - shown >= _LINE_SECONDS
        if due and (steps := search.steps_left()):
            about = "at least" if search.settings.flaky else "about"
            least = counted(search.trials.top.mask.bit_count(), "change")
            line = f"{counted(search.queries, 'run')}, {about} {counted(steps, 'step')} left"
            line += f"; it fails with {least}" if search.bad else ""
            shown = now
            (_overwrite if live else say)(line)

    study.on_answer = on_answer
    try:
        yield
    finally:
        if live:
            _overwrite("")


def _overwrite(line: str) -> None:
    with contextlib.suppress(OSError):
        print(f"\r\x1b[2K{line}", end="", file=sys.stderr, flush=True)
