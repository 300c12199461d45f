"""This module has `explain`, which finds rules in past runs without a black box."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from samcal.boxes.description import BoxDescription
from samcal.formats.past_runs import read_past_runs
from samcal.report.past_runs import Findings
from samcal.search.learn.guess_table import table_of
from samcal.search.learn.guesses import associations_in
from samcal.search.origin import Origin
from samcal.search.results import Result, Role, Runs
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.tree import tree_of


def explain(
    table: Any, label: str | None = None, *, ignore: Iterable[str] = (), seed: int = 0
) -> Result:
    """Find which settings go with each label in past runs. Nothing is run, or established.

    table: the path of a CSV or Markdown file, a data frame, or a list with a dict for each run.
    label: the column that holds each run's result. By default it is the one named result, label,
        outcome or status.
    ignore: columns that are no settings, such as how long a run took.
    seed: the same seed gives the same rules.
    """
    settings = Settings(seed=seed)
    past = read_past_runs(table, label, ignore)
    domain = Domain({title: column.values for title, column in past.columns.items()}, ())
    space = domain.space
    rows = np.column_stack([column.positions for column in past.columns.values()])
    sample = table_of(space, rows, past.label_numbers, settings.seed)
    associations = associations_in(sample, past.success(), settings.seed)
    findings = Findings(past, rows, sample, associations)

    labels = [past.labels[number] for number in past.label_numbers]
    roles: list[Role] = ["known"] * len(labels)
    return Result(
        status="unconfirmed",
        reason="past runs",
        depth=None,
        queries=0,
        tree=tree_of(associations.rules, space, past.labels),
        summary=findings.summary(),
        notes=tuple(findings.notes()),
        runs=Runs(space, list(map(tuple, rows.tolist())), labels, roles, [""] * len(labels)),
        _domain=domain,
        _origin=Origin(settings, BoxDescription()),
    )
