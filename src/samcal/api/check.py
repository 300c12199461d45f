"""`check` runs some points of a journal again, to see whether the black box has changed."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, ClassVar

from samcal.api.black_boxes import BlackBox
from samcal.api.learn import learn_task
from samcal.api.load import Learned, learned, outputs_of
from samcal.boxes.base import Box
from samcal.boxes.command.box import Command
from samcal.boxes.command.template import Template
from samcal.boxes.description import BoxDescription, CommandDescription
from samcal.errors import UsageError
from samcal.report.difference import Difference, difference_of_runs
from samcal.run.journal.state import Journal, Question
from samcal.run.loop import run_to_the_end
from samcal.run.study import Study
from samcal.run.tasks import Task
from samcal.search.check.search import CheckPlan, CheckSearch, Rechecked
from samcal.search.results import SINGLE, is_guess
from samcal.search.settings import Settings
from samcal.space.features import Features
from samcal.textfiles import PathLike

_LEARN_AGAIN = (
    "If that is meant, call learn with a new journal. samcal.diff(old, new) then gives the rules "
    "that changed."
)


def check(
    journal: Learned | PathLike,
    black_box: BlackBox,
    features: Features | Iterable[Any] | None = None,
    *,
    jobs: int = 1,
    executor: Executor | None = None,
) -> Difference:
    """Run some points of a journal, or of a result, again: see `same` and `changes`.

    The journal is only read. `features` are those that `learn` was given. They are needed only if
    they hold objects that a journal cannot keep, or are the data of a fitted model.
    """
    task = check_task(learned(journal), jobs)
    domain = task.domain
    path = None if isinstance(journal, Learned) else journal
    features = domain.space.to_dict() if features is None else features
    given = learn_task(black_box, features, Settings(), domain.require, path)
    if given.domain.space != domain.space:
        raise UsageError("these are not the journal's features, with its values in its order")
    box = _with_recorded_routes(given.box, task.plan.origin.box)
    task = dataclasses.replace(task, domain=given.domain, objects=given.objects)
    study = Study(dataclasses.replace(task, box=box, executor=executor))
    rechecked = run_to_the_end(study)
    if rechecked.reason == "interrupted":
        raise KeyboardInterrupt  # as an unfinished check must not pass for one that found nothing
    return task.difference(rechecked, study.journal.box, _LEARN_AGAIN)


def check_task(result: Learned, jobs: int) -> CheckTask:
    """Choose the points to run again, or raise if there are none that could be compared.

    The task has the journal's options, but no black box yet, and keeps no journal itself.
    """
    outputs = outputs_of(result)
    if result.reason == "flaky":
        raise UsageError("the journal's runs disagree: first let learn go on with flaky or noise")
    plan = CheckPlan(outputs) if outputs and result.queries else None
    if plan is None or not plan.rows:
        raise UsageError("the journal has no run that could be made again")
    notes = list(plan.origin.stale_notes)
    if any(map(is_guess, outputs.values())):
        notes.append(f"The journal's result is {result.status}, so its runs may lack some rules.")
    return CheckTask(
        plan=plan,
        domain=plan.domain,
        settings=dataclasses.replace(plan.origin.settings, jobs=jobs, budget=None),
        ends=plan.origin.ends,
        notes=notes,
        many=SINGLE not in outputs,
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class CheckTask(Task[Rechecked]):
    """Run the points of a plan again."""

    question: ClassVar[Question] = "learn"

    plan: CheckPlan

    def prepare(self) -> Journal:
        journal = super().prepare()
        before = getattr(self.plan.origin.box, "label_rule", None)
        now = journal.box.label_rule
        if before and now and before != now:
            raise UsageError(f"the journal's runs are labelled by {before!r}, not {now!r}")
        if self.box and self.box.many not in (None, self.many):
            has = "many outputs" if self.many else "one output"
            raise UsageError(f"the journal has {has}, and this black box has not")
        return dataclasses.replace(journal, missing=self.plan.origin.missing)

    def new_search(self, journal: Journal) -> CheckSearch:
        # What a program prints may name its folder, which in another checkout is another.
        box, here = self.plan.origin.box, os.getcwd()
        folder = box.folder if isinstance(box, CommandDescription) else None

        def spellings(label: Any) -> list[Any]:
            if folder and isinstance(label, str):
                return [label, label.replace(here, folder)]
            return [label]

        return CheckSearch(self.plan, spellings)

    def difference(self, rechecked: Rechecked, box: BoxDescription, advice: str) -> Difference:
        """Put what the runs of a `box` gave into words. `advice` says how to learn again."""
        if not rechecked.points:
            raise UsageError("every run was too close to call, so nothing could be compared")
        notes, old = list(self.notes), self.plan.origin.box
        if rechecked.changes and isinstance(old, CommandDescription) and old.folder != os.getcwd():
            notes.append(
                "The journal's runs were made in another folder, so mind any relative paths."
            )
        baseline = self.domain.space.decode(self.domain.baseline(self.plan.origin.good))
        return difference_of_runs(rechecked, box, baseline, notes, advice)


def _with_recorded_routes(box: Box | None, recorded: object) -> Box | None:
    """Let a command that says nothing of it get its features as the journal's command did."""
    if not isinstance(box, Command) or not isinstance(recorded, CommandDescription):
        return box
    if recorded.passing.side_options:
        raise UsageError("a journal of two files, folders or environments needs `samcal check`")
    if box.template.passing.routes:
        return box
    constants = (recorded.passing.shell_constants or {}) if box.template.shell else None
    passing = dataclasses.replace(recorded.passing, shell_constants=constants)
    return box.reached_by(Template(box.template.argv, passing), box.sides)
