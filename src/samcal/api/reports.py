"""The public functions that read results: `export`, `rules`, `diff` and `count_trees`.

`samcal count` shares two of their helpers, `one_output` and `depth_bound_of`.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Iterable
from typing import Any

from samcal.api.load import Learned, learned, learned_or_trees, loaded
from samcal.engines.exact.counting import count_fitting
from samcal.engines.sat.cnf import remaining_trees
from samcal.errors import UsageError, suggest
from samcal.report import FORMATS, exports, page, text
from samcal.report.cause_page import cause_page
from samcal.report.cause_text import cause_text
from samcal.report.difference import Difference, difference_of_trees
from samcal.report.patch import cause_patch, undoing_patch
from samcal.report.rules import Rule, all_rules
from samcal.run.known_runs import GivenRuns
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.settings import check_whole
from samcal.search.why.results import Cause
from samcal.space.constraints.domain import Domain
from samcal.space.features import Features
from samcal.space.stand_ins import real_point
from samcal.space.tree import Tree
from samcal.space.values import Numbering
from samcal.space.wording import say_names
from samcal.textfiles import PathLike

_OF_A_CAUSE: dict[str, Callable[[Cause], str]] = {
    "json": lambda cause: json.dumps(cause.to_dict(), indent=2) + "\n",
    "rules": cause_text,
    "csv": exports.cause_csv,
    "html": cause_page,
    "patch": lambda cause: cause_patch(cause).text,
    "undo": lambda cause: undoing_patch(cause).text,
}
_OF_A_RESULT: dict[str, Callable[[Learned], str]] = {
    "json": exports.as_json,
    "python": exports.as_python,
    "smtlib": exports.as_smtlib,
    "dot": exports.as_dot,
    "mermaid": exports.as_mermaid,
    "csv": exports.as_csv,
    "dimacs": lambda result: _as_dimacs(one_output(result)),
    "html": page.as_html,
    "rules": lambda result: text.as_text(result, "rules"),
    "tree": lambda result: text.as_text(result, "tree"),
}


def export(source: Learned | Cause | PathLike, format: str, *, output: str | None = None) -> str:
    """Return a result, or that of a journal, as text. `output` picks one of many.

    The formats are json, python, dot, mermaid, smtlib, csv (the runs), dimacs (the trees that
    fit), rules, tree and html. A cause has json, rules, csv, html, patch and undo.
    """
    if format not in FORMATS:
        hint = suggest(str(format), FORMATS)
        raise UsageError(f"the formats are {', '.join(FORMATS)}, not {format!r}{hint}")
    source = loaded(source)
    if isinstance(source, Cause) and format in _OF_A_CAUSE and output is None:
        return _OF_A_CAUSE[format](source)
    if format in ("patch", "undo"):
        raise UsageError("only a cause that `why` found can be written as a patch")
    return _OF_A_RESULT[format](learned(source, output))


def _as_dimacs(result: Result) -> str:
    """Return a formula whose solutions are the trees that fit the runs."""
    workings = result_workings(result)
    _, answers, labels = workings.numbered
    return remaining_trees(
        workings.domain.space, depth_bound_of(result), max(2, len(labels)), answers
    )


def rules(source: Learned | PathLike, *, output: str | None = None) -> list[Rule]:
    """Return short conditions for each label, each with a run that shows it."""
    return [
        dataclasses.replace(rule, example=rule.example and real_point(rule.example))
        for rule in all_rules(one_output(learned(source, output)))
    ]


def diff(a: Learned | Tree | PathLike, b: Learned | Tree | PathLike) -> Difference:
    """Compare two results, journals, trees or JSON files: see `same` and `changes`."""
    sides = map(learned_or_trees, (a, b))
    old, new = (side.outputs if isinstance(side, ManyResult) else side for side in sides)
    return difference_of_trees(old, new)


def one_output(result: Learned) -> Result:
    """Return a result that has one output, and refuse one that has many."""
    if isinstance(result, ManyResult):
        raise UsageError(f"name one output: {say_names(list(result.outputs))}")
    return result


def depth_bound_of(result: Result) -> int:
    """Return the depth that was given, or else proved, or else that of the tree."""
    workings = result_workings(result)
    if workings.origin.settings.depth is not None:
        return workings.origin.settings.depth
    every_point_was_run = result.depth == workings.domain.space.any_depth
    if result.depth is None or every_point_was_run:
        return result.tree.depth
    return result.depth


def count_trees(
    features: Features, depth: int, answers: Iterable[Any] = (), *, labels: int | None = None
) -> int:
    """Return the exact number of full trees of this depth that fit some pairs of point and label.

    As in the paper, every node has a test, and a test may repeat on a path. `labels` is how many
    labels a leaf can have: by default two, or as many as the answers show.
    """
    check_whole("depth", depth, 0)
    domain = Domain(features)
    numbering = Numbering()
    records = GivenRuns(answers, domain, many=False).beyond(())
    numbered = [(record.row, numbering(record.label)) for record in records]
    labels_seen = len(numbering.labels)
    if labels is None:
        labels = max(2, labels_seen)
    check_whole("labels", labels, 1)
    if labels < labels_seen:
        raise UsageError(f"the answers show {labels_seen} labels, more than labels={labels}")
    return count_fitting(domain.space, depth, numbered, labels)
