"""This module has `explain`, which finds rules in past runs without a black box."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from samcal.boxes.description import BoxDescription
from samcal.formats.past_runs.runs import PastRuns, read_past_runs
from samcal.report.past_runs import Findings
from samcal.search.learn.guessing.past_runs import associations_in
from samcal.search.learn.guessing.table import table_of
from samcal.search.origin import Origin
from samcal.search.results import Result, Role, Runs
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Cube, Space, Test
from samcal.space.rule_lists.theories import RuleList
from samcal.space.trees.tables import IS_MISSING
from samcal.space.trees.translation import tree_of


def explain(
    table: Any, label: str | None = None, *, ignore: Iterable[str] = (), seed: int = 0
) -> Result:
    """Find which settings go with each label in past runs. Nothing is run, or established.

    table: the path of a CSV file, a data frame, or a list with a dict for each run.
    label: the column that holds each run's result. By default it is the one named result, label,
        outcome or status.
    ignore: columns that are no settings, such as how long a run took.
    seed: the same seed gives the same rules.
    """
    settings = Settings(seed=seed)
    past = read_past_runs(table, label, ignore)
    domain = Domain(past.features(), ())
    space = domain.space
    rows = past.rows()
    sample = table_of(space, rows, past.label_numbers, settings.seed)
    rules = _with_gaps_named(associations_in(sample, past.success(), settings.seed), past, space)
    findings = Findings(past, rows, sample, rules)

    labels = [past.labels[number] for number in past.label_numbers]
    roles: list[Role] = ["known"] * len(labels)
    return Result(
        status="stopped",
        reason="past runs",
        depth=None,
        queries=0,
        tree=tree_of(rules, space, past.labels),
        summary=findings.summary(),
        notes=tuple(findings.notes()),
        runs=Runs(space, list(map(tuple, rows.tolist())), labels, roles, [""] * len(labels)),
        _domain=domain,
        _origin=Origin(settings, BoxDescription()),
    )


def _with_gaps_named(rules: RuleList, past: PastRuns, space: Space) -> RuleList:
    """Split each rule that takes empty cells for high values, as `size > 100` would.

    They have the last position only because they need one.
    """
    cases = list(rules.cases)
    for title, column in past.columns.items():
        if column.gaps is not None:
            is_missing = Test(space.index(title + IS_MISSING), 1)
            cases = [
                (part, label)
                for cube, label in cases
                for part in _split_by_gap(cube, space.index(title), is_missing)
            ]
    return RuleList(tuple(cases), rules.otherwise)


def _split_by_gap(cube: Cube, feature: int, is_missing: Test) -> list[Cube]:
    """Return cubes for the same runs, none of which bounds a value that may be missing."""
    answers = {holds for test, holds in cube if test.feature == feature}
    if answers != {False} or (is_missing, False) in cube:
        return [cube]
    others = tuple(
        (test, holds) for test, holds in cube if test.feature != feature and test != is_missing
    )
    in_gaps = (*others, (is_missing, True))
    if (is_missing, True) in cube:
        return [in_gaps]
    return [(*cube, (is_missing, False)), in_gaps]
