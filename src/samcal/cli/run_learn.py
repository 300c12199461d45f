"""One `samcal learn`, from its options to its exit status."""

from __future__ import annotations

import json
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from typing import Any

import click

from samcal.api.load import Learned
from samcal.cli.group import FAILED, say
from samcal.cli.progress import showing_progress
from samcal.cli.running import Job, exit_status, leave
from samcal.report.text import as_text
from samcal.run.run_study import open_study
from samcal.run.study import Study
from samcal.search.settings import Settings


def run_learn(path: str | None, given: dict[str, Any], arguments: Sequence[str]) -> int:
    every_rule = given.pop("every_rule")
    job = Job(path, given, arguments)

    def begin(settings: Settings, executor: Executor | None) -> Study:
        return open_study(
            job.domain,
            settings,
            job.box,
            many=bool(job.box and job.box.many),
            known=job.model.options.get("known", ()),
            journal=job.journal,
            executor=executor,
            ends=job.sides.between.ends if job.sides else None,
            by_hand=job.by_hand,
        )

    def progress(study: Study) -> AbstractContextManager[None]:
        assert job.box
        return showing_progress(study, job.box)

    if job.dry:
        return job.rehearse(begin)
    result = job.run(begin, progress)
    if result is None:
        return FAILED
    status = show(result, job.as_json, every_rule)
    if status:
        say(_advice(result, job))
    return leave(status)


def show(result: Learned, as_json: bool, every_rule: bool = False) -> int:
    """Print a result, and return its exit status."""
    if as_json:
        click.echo(json.dumps(result.to_dict()))
    else:
        click.echo((as_text(result, "rules") if every_rule else as_text(result)).rstrip("\n"))
    return exit_status(result)


def _advice(result: Learned, job: Job) -> str:
    if result.status == "refuted":
        deeper = ["--depth", str(job.model.options["depth"] + 1)]
        return f"To go on from these runs: {job.again(deeper)}"
    if result.reason == "size limit":
        return "Try a coarser label, or fewer features."
    if result.reason == "irregular":
        return f"To go on into the tail, however long it is: {job.again(['--checks', '100'])}"
    if result.reason == "flaky":
        return f"To go on from these runs: {job.again(drop=['--noise'], switch='--flaky')}"
    return job.resumption(result.queries, result.reason)
