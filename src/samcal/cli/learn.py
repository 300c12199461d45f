"""One `samcal learn`, from its options to its exit status."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import click

from samcal.api.load import Learned, learned
from samcal.boxes.base import Function
from samcal.cli.compiling import compile_ahead
from samcal.cli.group import CommandLine, say
from samcal.cli.job import Job, exit_status
from samcal.cli.problem import problem_in_journal
from samcal.cli.progress import Narrator, showing_progress
from samcal.errors import UsageError
from samcal.formats.problem import Problem
from samcal.report.rules import RuleReport, alike_outputs, say_region
from samcal.report.text import as_text
from samcal.run.journal.file import is_journal
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.run.tasks import LearnTask
from samcal.search.learn.session import LearnSearch
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.theories import size_of
from samcal.space.values import Label, Point
from samcal.space.wording import counted, printable, shorten


def run_learn(line: CommandLine, options: Mapping[str, Any], every_rule: bool) -> int:
    file = line.files[0] if line.files else ""
    is_again = options["journal"] and is_journal(file)
    stated, examples = _to_learn_again(file) if is_again else (None, [])
    job = Job(partial(LearnTask, first_points=examples), line, options, stated)

    def show(result: Learned) -> None:
        _show(result, job.as_json, every_rule)
        if exit_status(result):
            say(_advice(result, job))

    return job.run(LearnNarrator, show)


def run_demo(black_box: Callable[[Point], Label], flags: list[str], as_json: bool) -> int:
    task = LearnTask(domain=Domain(flags), settings=Settings(depth=3), box=Function(black_box))
    study = Study(task)
    with showing_progress(LearnNarrator(study)):
        result = run_to_the_end(study)
    _show(result, as_json)
    return exit_status(result)


def _to_learn_again(journal: str) -> tuple[Problem, list[Point]]:
    """Return a journal's problem, and the examples of its rules, which a new search might miss."""
    problem = problem_in_journal(journal)
    if problem.passing.side_options:
        raise UsageError(f"{journal} is a journal of two sides, so give those again in its place")
    groups = alike_outputs(learned(journal))
    reports = (RuleReport(result) for _, result in groups if result.runs)
    findings = (finding for report in reports for finding in (report.rest, *report.causes))
    return problem, [finding.rule.example for finding in findings if finding.rule.example]


def _show(result: Learned, as_json: bool, every_rule: bool = False) -> None:
    if as_json:
        click.echo(json.dumps(result.to_dict()))
    else:
        click.echo(as_text(result, "rules" if every_rule else "shorter").rstrip("\n"))


def _advice(result: Learned, job: Job[Learned]) -> str:
    """Say how to go on from a result that claims nothing."""
    if result.status == "refuted":
        return f"To go on from these runs: {job.going_on(depth=(job.task.settings.depth or 0) + 1)}"
    if result.reason == "size limit":
        return "Try a coarser label, or fewer features."
    if result.reason == "always fails":
        return (
            "Mend the set-up, and start a new journal. If it works only at rare points, give one "
            f"with --known, or look for longer: {job.going_on(checks=600)}"
        )
    if result.reason == "irregular":
        return (
            "If a sum, a difference or a ratio decides, make that one feature. To go on, however "
            f"long it takes: {job.going_on(checks=100)}"
        )
    if result.reason == "flaky":
        return f"To go on from these runs: {job.going_on(noise=None, flaky=True)}"
    return job.resuming_advice(result.queries, result.reason)


# The progress of `learn` in words: the rules so far, and what is being done.

_EARLY_RUNS = 8  # after which a set-up that fails every run is pointed out
_MOST_EXPLAINED_TESTS = 150  # a longer theory would cost more to put into words than it tells
_MOST_NEW_RULES = 2  # on one line in a pipe
_LONGEST_LABEL = 60  # characters
_LONGEST_CONDITION = 120
_DOING = {
    "proof": "proving",
    "control": "making a control",
    "example": "running an example",
    "cover": "covering combinations of values",
}


class LearnNarrator(Narrator[LearnSearch]):
    findings_title = "So far, still being checked:"

    def __init__(self, study: Study[Any]) -> None:
        super().__init__(study)
        self._rules: list[str] = []
        self._announced_rules: list[str] = []  # as of the last line about them in a pipe
        self._has_seen_to_kernels = False
        self._compile_if_needed()

    def state(self) -> str:
        if self.search.many:
            return f"{counted(len(self.search.outputs.names), 'output')}, {self._activity()}"
        return self._activity()

    def findings(self) -> Sequence[str]:
        return self._rules

    def news(self, live: bool) -> Sequence[str]:
        self._compile_if_needed()
        self._update_rules()
        lines = [self._warning_if_all_fail(), None if live else self._announce_rules()]
        return [line for line in lines if line]

    def _compile_if_needed(self) -> None:
        """Begin to compile as soon as the search knows that it will use kernels."""
        settings = self.study.journal.settings
        if self._has_seen_to_kernels or settings.engine != "exact":
            return
        if any(group.strategy.expects_kernels() for group in self.search.outputs.active()):
            self._has_seen_to_kernels = True
            timed = self.study.repeater.watches_runs
            compile_ahead(bounded=settings.depth is not None, timed=timed)

    def _activity(self) -> str:
        search = self.search
        if bits := search.bits():
            return f"{bits:.1f} bits of uncertainty left"
        strategies = [group.strategy for group in search.outputs.active()]
        if not search.many and strategies[0].fitting_theory() is None:
            return strategies[0].activity_without_theory
        checks_left = max(strategy.checks_left({}) for strategy in strategies)
        if not checks_left:
            return _DOING.get(search.evidence.roles[-1], "making the last checks")
        if all(len(group.labels) < 2 for group in search.outputs.groups):
            if len(search.evidence.rows) < 2:  # One run is no sign that all will be alike.
                return "starting"
            return f"all alike so far; {counted(checks_left, 'more check')} if that stays so"
        return f"{counted(checks_left, 'check')} still to pass"

    def _update_rules(self) -> None:
        """Take over the rules if they fit every run. While they do not, the last ones stay."""
        if self.search.many:
            return
        group = self.search.outputs.groups[0]
        theory = group.strategy.fitting_theory()
        if theory is None:
            return
        self._rules = []
        if size_of(theory) <= _MOST_EXPLAINED_TESTS:
            say_label = self.study.journal.box.label_meaning.say
            for cause in group.strategy.explained().causes:
                label = shorten(say_label(group.labels[cause.label]), _LONGEST_LABEL)
                rule = f"{label} when {shorten(say_region(cause.region), _LONGEST_CONDITION)}"
                if cause.unless:
                    rule += ", unless an earlier rule holds"
                self._rules.append(rule)

    def _announce_rules(self) -> str | None:
        """Name the new rules each time that their number has doubled, which makes few lines."""
        if len(self._rules) < max(1, 2 * len(self._announced_rules)):
            return None
        added = [rule for rule in self._rules if rule not in self._announced_rules]
        withdrawn = len(set(self._announced_rules) - set(self._rules))
        self._announced_rules = self._rules
        news = added[:_MOST_NEW_RULES]
        if len(added) > _MOST_NEW_RULES:
            news.append(f"and {len(added) - _MOST_NEW_RULES:,} more")
        if withdrawn:
            news.append(f"{withdrawn} withdrawn")
        runs = counted(self.study.queries, "run")
        return f"{runs}, {counted(len(self._rules), 'rule')} so far (new: {'; '.join(news)})"

    def _warning_if_all_fail(self) -> str | None:
        """Point out a mistake in the command, which fails every run alike, before it costs many."""
        if self.study.queries != _EARLY_RUNS or self.study.repeater.measurements:
            return None  # runs that were measured have not failed
        groups = self.search.outputs.groups
        if any(len(group.labels) > 1 or group.strategy.success is not None for group in groups):
            return None
        error_texts = self.search.evidence.error_texts[-_EARLY_RUNS:]
        if not all(error_texts) and not any(group.has_statuses for group in groups):
            return None
        printed = "None printed why."
        if error := self.search.evidence.plainest_error():
            printed = f"The plainest one said: {error}"
        return f"Note: all {_EARLY_RUNS} runs have failed alike. {printable(printed)}"
