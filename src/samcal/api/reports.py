"""`export`, `rules` and `diff`."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Callable, Mapping

from samcal.api.load import Learned, learned, learned_or_trees, loaded
from samcal.engines.sat.cnf import remaining_trees
from samcal.errors import UsageError, suggest
from samcal.report import code, diagrams, table, text
from samcal.report.cause_page import cause_csv, cause_page
from samcal.report.cause_text import cause_text
from samcal.report.difference import Difference, DifferingRegion, difference
from samcal.report.formats import FORMATS
from samcal.report.patch import cause_patch
from samcal.report.rules import Rule, all_rules
from samcal.search.results import ManyResult, Result, result_workings
from samcal.search.why.results import Cause
from samcal.space.stand_ins import real_point
from samcal.space.trees.tree import Tree
from samcal.textfiles import PathLike

_OF_A_CAUSE: dict[str, Callable[[Cause], str]] = {
    "json": lambda cause: json.dumps(cause.to_dict(), indent=2) + "\n",
    "rules": cause_text,
    "csv": cause_csv,
    "html": cause_page,
    "patch": lambda cause: cause_patch(cause).text,
}


def export(source: Learned | Cause | PathLike, format: str, *, output: str | None = None) -> str:
    """A result, or that of a journal, as text. `output` picks one of many.

    The formats are json, python, dot, mermaid, smtlib, csv (the runs), dimacs (the trees that
    fit), rules, tree and html. A cause has json, rules, csv, html and patch.
    """
    if format not in FORMATS:
        hint = suggest(str(format), FORMATS)
        raise UsageError(f"the formats are {', '.join(FORMATS)}, not {format!r}{hint}")
    source = loaded(source)
    if isinstance(source, Cause) and format in _OF_A_CAUSE and output is None:
        return _OF_A_CAUSE[format](source)
    if format == "patch":
        raise UsageError("only a cause that `why` found can be written as a patch")
    found = learned(source, output)
    many = isinstance(found, ManyResult)
    outputs = found.outputs if isinstance(found, ManyResult) else {"label": found}
    if format == "json":
        trees = {name: result.tree.to_dict() for name, result in outputs.items()}
        return json.dumps(trees if many else trees["label"], indent=2) + "\n"
    if format in ("python", "smtlib"):
        return (code.as_python if format == "python" else code.as_smtlib)(outputs, many)
    if format in ("dot", "mermaid"):
        return (diagrams.as_dot if format == "dot" else diagrams.as_mermaid)(_titled(found))
    if format == "csv":
        return table.as_csv(outputs)
    if format == "dimacs":
        result = one_output(found)
        _, answers, labels = result_workings(result).numbered
        return remaining_trees(
            result_workings(result).domain.space, bound_of(result), max(2, len(labels)), answers
        )
    if format == "html":
        from samcal.report.page import as_html

        return as_html(found)
    return text.as_text(found, "rules" if format == "rules" else "tree")


def rules(source: Learned | PathLike, *, output: str | None = None) -> list[Rule]:
    """Short conditions for each label, each with `label`, `condition`, `example` and `command`."""
    return [
        dataclasses.replace(rule, example=rule.example and real_point(rule.example))
        for rule in all_rules(one_output(learned(source, output)))
    ]


def diff(a: Learned | Tree | PathLike, b: Learned | Tree | PathLike) -> Difference:
    """Compare two results, journals, trees or JSON files: see `same` and `changes`."""
    ours, theirs = (learned_or_trees(side) for side in (a, b))
    if isinstance(ours, Result | Tree) and isinstance(theirs, Result | Tree):
        return difference(ours, theirs)
    if isinstance(ours, Result | Tree) or isinstance(theirs, Result | Tree):
        raise UsageError("one side has many outputs and the other has one")
    sides = [side.outputs if isinstance(side, ManyResult) else side for side in (ours, theirs)]
    absent = _absent(*sides)
    changes: list[DifferingRegion] = []
    notes: dict[str, None] = {}
    for name in {**sides[0], **sides[1]}:
        found = difference(sides[0].get(name, absent), sides[1].get(name, absent), name)
        changes += found.changes
        notes.update(dict.fromkeys(found.notes))
    return Difference(tuple(changes), tuple(notes))


def one_output(found: Learned) -> Result:
    if isinstance(found, ManyResult):
        raise UsageError(f"name one output: {text.say_names(list(found.outputs))}")
    return found


def bound_of(result: Result) -> int:
    """The depth that was given, or else proved, or else that of the tree."""
    given, proved = result_workings(result).origin.settings.depth, result.depth
    if (
        proved == result_workings(result).domain.space.any_depth
    ):  # every point was run, so it is no real bound
        proved = None
    return next(depth for depth in (given, proved, result.tree.depth) if depth is not None)


def _titled(found: Learned) -> diagrams.Titled:
    if isinstance(found, Result):
        return [("", found)]
    return [(text.say_names(names), result) for names, result in text.alike_outputs(found)]


def _absent(*sides: Mapping[str, Result | Tree]) -> Tree:
    """The tree of an output that one side never gave."""
    results = (own for side in sides for own in side.values() if isinstance(own, Result))
    return Tree(next((result_workings(result).origin.missing for result in results), None))
