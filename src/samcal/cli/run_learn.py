"""One `samcal learn`, from its options to its exit status."""

from __future__ import annotations

import json
import os
from typing import Any

import click

from samcal.api.load import Learned, learned
from samcal.cli.command_line import CommandLine
from samcal.cli.group import FAILED, say
from samcal.cli.job import Job, TaskFields, exit_status, status_or_exit
from samcal.cli.learn_narrator import LearnNarrator
from samcal.cli.problem import problem_in_journal
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.report.rules import RuleReport
from samcal.report.text import alike_outputs, as_text
from samcal.run.journal.file import is_journal
from samcal.run.tasks import LearnTask
from samcal.search.results import ManyResult
from samcal.space.values import Point


def run_learn(line: CommandLine, options: dict[str, Any]) -> int:
    every_rule = options.pop("every_rule")
    stated = None
    examples: list[Point] = []
    file = line.files[0] if line.files else ""
    if options["journal"] and os.path.isfile(file) and is_journal(file):
        stated, examples = _to_learn_again(file)
    job = Job(line, options, stated)

    def new_task(fields: TaskFields) -> LearnTask:
        return LearnTask(
            **fields,
            ends=job.sides.between.ends if job.sides else None,
            many=bool(job.box and job.box.many),
            known=job.problem.options.get("known", ()),
            first_points=examples,
        )

    if job.is_dry_run:
        return job.rehearse(new_task)
    result = job.run(new_task, LearnNarrator)
    if result is None:
        return FAILED
    status = show(result, job.as_json, every_rule)
    if status:
        say(_advice(result, job))
    return status_or_exit(status)


def _to_learn_again(journal: str) -> tuple[Problem, list[Point]]:
    """Return a journal's problem, and the examples of its rules, which a new search might miss."""
    problem = problem_in_journal(journal)
    if problem.passing.side_options:
        raise UsageError(f"{journal} is a journal of two sides, so give those again in its place")
    old = learned(journal)
    results = [result for _, result in alike_outputs(old)] if isinstance(old, ManyResult) else [old]
    reports = (RuleReport(result) for result in results if result.runs)
    findings = (finding for report in reports for finding in (report.rest, *report.causes))
    return problem, [finding.rule.example for finding in findings if finding.rule.example]


def show(result: Learned, as_json: bool, every_rule: bool = False) -> int:
    """Print a result, and return its exit status."""
    if as_json:
        click.echo(json.dumps(result.to_dict()))
    else:
        click.echo(as_text(result, "rules" if every_rule else "shorter").rstrip("\n"))
    return exit_status(result)


def _advice(result: Learned, job: Job) -> str:
    """Say how to go on from a result that claims nothing."""
    if result.status == "refuted":
        depth = job.problem.options["depth"] + 1
        return (
            f"To go on from these runs: {job.going_on(lambda line: line.setting('--depth', depth))}"
        )
    if result.reason == "size limit":
        return "Try a coarser label, or fewer features."
    if result.reason == "always fails":
        more_checks = job.going_on(lambda line: line.setting("--checks", 600))
        return (
            "Mend the set-up, and start a new journal. If it works only at rare points, give one "
            f"with --known, or look for longer: {more_checks}"
        )
    if result.reason == "irregular":
        more_checks = job.going_on(lambda line: line.setting("--checks", 100))
        return (
            "If a sum, a difference or a ratio decides, make that one feature. To go on, however "
            f"long it takes: {more_checks}"
        )
    if result.reason == "flaky":
        flaky = job.going_on(lambda line: line.without("--noise").setting("--flaky"))
        return f"To go on from these runs: {flaky}"
    return job.resuming_advice(result.queries, result.reason)
