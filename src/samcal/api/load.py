"""Results read back from journals and JSON files."""

from __future__ import annotations

import dataclasses
import json
import os
from typing import Any, TypeAlias

from samcal.errors import FileError, UsageError, suggest
from samcal.run.journal.file import is_journal, read_journal
from samcal.run.journal.records import Contents
from samcal.run.measuring.judge import Repeater
from samcal.search.results import ManyResult, Result, Runs
from samcal.search.settings import check_whole
from samcal.search.why.results import Cause
from samcal.space.constraints.domain import Domain
from samcal.space.rule_lists.listed import Listed
from samcal.space.trees.tree import Tree, read_root
from samcal.textfiles import PathLike, read_unicode

Learned: TypeAlias = Result | ManyResult
_STORED = (
    "status",
    "depth",
    "queries",
    "summary",
    "checks",
    "error_rate",
    "confidence",
    "counterexample",
    "reason",
)


def load(journal: PathLike) -> Learned | Cause:
    """The result in a journal. If the run was cut off, what its answers establish."""
    contents = read_journal(journal)
    try:
        domain = contents.domain()
        if contents.question == "why":
            return _cause(domain, contents)
        if contents.result is None:
            from samcal.run.study import Study

            return Study.replay(domain, contents)
        return stored_result(contents.result, domain, contents)
    except (UsageError, LookupError, TypeError, AttributeError) as error:
        raise FileError(f"{journal} is damaged: {error}") from error


def stored_result(stored: dict[str, Any], domain: Domain, contents: Contents) -> Learned:
    entries = list(Repeater(contents).replay(contents.standing(domain)))
    rows, roles, said = (
        [e.row for e in entries],
        [e.role for e in entries],
        [e.said for e in entries],
    )
    if not contents.many:
        runs = Runs(domain.space, rows, [e.answer for e in entries], roles, said)
        return _result(stored, runs, domain, contents)
    outputs = {}
    for name, own in stored["outputs"].items():
        labels = [e.answer.get(name, contents.missing) for e in entries]
        outputs[name] = _result(
            own, Runs(domain.space, rows, labels, roles, said), domain, contents
        )
    return ManyResult(
        status=stored["status"], queries=stored["queries"], outputs=outputs, reason=stored["reason"]
    )


def loaded(source: Learned | Cause | PathLike) -> Learned | Cause:
    if not isinstance(source, Result | ManyResult | Cause | str | os.PathLike):
        raise UsageError(f"expected a result or the path of a journal, not {source!r}")
    return source if isinstance(source, Result | ManyResult | Cause) else load(source)


def learned(source: Learned | Cause | PathLike, output: str | None = None) -> Learned:
    """A result, or that of a journal; with `output`, just that one of many."""
    found = loaded(source)
    if isinstance(found, Cause):
        raise UsageError(
            "`why` finds one cause, and no tree: it can be reported, or exported as json, rules "
            "or csv. For a tree, let `learn` go on from its journal"
        )
    if output is None:
        return found
    names = found.outputs if isinstance(found, ManyResult) else {}
    if output not in names:
        raise UsageError(f"there is no output {output!r}{suggest(output, names)}")
    return names[output]


def learned_or_trees(source: Any) -> Learned | Tree | dict[str, Tree]:
    """Also takes a tree, or a JSON file: of a tree, of trees by output, or from `--json`."""
    if isinstance(source, Tree):
        return source
    if not isinstance(source, str | os.PathLike) or is_journal(source):
        return learned(source)
    try:
        data = json.loads(read_unicode(source))
        if not isinstance(data, dict):
            raise UsageError("it holds no JSON object")
        if isinstance(data.get("status"), str) and "changes" in data:
            raise UsageError("it holds a cause, from `why`")
        if isinstance(data.get("status"), str):
            many = data.get("outputs")
            data = data["tree"] if many is None else {n: own["tree"] for n, own in many.items()}
        if all(isinstance(part, dict) for part in data.values()):
            return {name: Tree.from_dict(part) for name, part in data.items()}
        return Tree.from_dict(data)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise FileError(f"{source} is neither a journal nor a tree: {error}") from error


def _cause(domain: Domain, contents: Contents) -> Cause:
    from samcal.run.why_study import CauseStudy
    from samcal.sides.objects import Objects

    study, objects = CauseStudy(domain, contents), (contents.box or {}).get("objects")
    if objects and "lost" not in objects:
        study.restore = Objects(**objects).restore
    cause, stored = study.result(), contents.result
    if stored is None:
        return cause
    claim = {key: stored[key] for key in ("status", "summary", "confidence", "rate", "reason")}
    return dataclasses.replace(cause, **claim, notes=tuple(stored["notes"]))


def _result(stored: dict[str, Any], runs: Runs, domain: Domain, contents: Contents) -> Result:
    if stored["depth"] is not None:
        check_whole("depth", stored["depth"], 0)
    listed = stored.get("rule_list")
    return Result(
        **{key: stored[key] for key in _STORED},
        tree=Tree(
            read_root(stored["tree"]), domain.space.names, listed and Listed.from_dict(listed)
        ),
        notes=tuple(stored["notes"]),
        runs=runs,
        _domain=domain,
        _origin=contents.origin(),
    )
