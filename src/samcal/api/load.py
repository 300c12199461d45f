"""This module reads results back from journals and JSON files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from collections.abc import Mapping
from typing import Any, TypeAlias

from samcal.errors import FileError, UsageError, suggest
from samcal.run.journal.file import is_journal, read_journal
from samcal.run.journal.state import Journal
from samcal.run.resuming import Resumption, stale_note, stored_result
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, WhyTask
from samcal.search.results import SINGLE, ManyResult, Result
from samcal.search.why.results import Cause, cause_workings
from samcal.space.tree import Tree
from samcal.textfiles import PathLike, read_unicode

Learned: TypeAlias = Result | ManyResult


def load(journal: PathLike) -> Learned | Cause:
    """Return the result in a journal. If the run was cut off, it is what its answers establish."""
    stored = read_journal(journal)
    try:
        return _result_in(stored, str(journal))
    except (UsageError, LookupError, TypeError, AttributeError) as error:
        raise FileError(f"{journal} is damaged: {error}") from error


def _result_in(journal: Journal, file_name: str) -> Learned | Cause:
    """Return the stored result of a journal, or work it out from the runs."""
    domain = journal.domain()
    stale = stale_note(journal, file_name)
    start = Resumption(journal, notes=[stale] if stale else [])
    if journal.question == "why":
        assert journal.ends
        stored = journal.result
        if stored and stored.get("label_decides"):  # so it is replayed as it was claimed
            journal.settings = dataclasses.replace(journal.settings, label_decides=True)
        task = WhyTask(domain=domain, settings=journal.settings, ends=journal.ends)
        return _with_stored_claim(Study(task, start).result(), stored)
    if journal.result is not None:
        return stored_result(journal, domain, journal.origin(start.notes))
    study = Study(LearnTask(domain=domain, settings=journal.settings), start)
    with contextlib.closing(study):
        return study.result()


def _with_stored_claim(cause: Cause, stored: dict[str, Any] | None) -> Cause:
    """Keep what was claimed at the time, which also says why a search was stopped."""
    if stored is None or list(stored["changes"]) != list(cause.changes):
        return cause
    claim = {key: stored[key] for key in ("status", "summary", "confidence", "rate", "reason")}
    if len(stored["causes"]) < len(cause.causes):
        # Without the words of the sides, a change that only needs a cause passes for another.
        names = list(map(list, stored["causes"]))
        workings = cause_workings(cause)
        triples = zip(cause.causes, cause.errors, workings.findings, strict=True)
        causes, errors, findings = zip(
            *(each for each in triples if list(each[0]) in names), strict=True
        )
        workings = dataclasses.replace(workings, findings=findings)
        claim.update(causes=list(causes), errors=list(errors), _workings=workings)
    elif len(stored["causes"]) > len(cause.causes):
        claim.update({key: stored[key] for key in ("causes", "errors", "details")})
    return dataclasses.replace(cause, **claim, notes=tuple(stored["notes"]))


def loaded(source: Learned | Cause | PathLike) -> Learned | Cause:
    """Return a result as it is, or load it if it is given as the path of a journal."""
    if isinstance(source, Result | ManyResult | Cause):
        return source
    if not isinstance(source, str | os.PathLike):
        raise UsageError(f"expected a result or the path of a journal, not {source!r}")
    return load(source)


def learned(source: Learned | Cause | PathLike, output: str | None = None) -> Learned:
    """Return a result of `learn`, or that of a journal; with `output`, just that one of many."""
    result = loaded(source)
    if isinstance(result, Cause):
        raise UsageError(
            "`why` finds one cause, and no tree: it can be reported, or exported as json, rules "
            "or csv. For a tree, let `learn` go on from its journal"
        )
    if output is None:
        return result
    outputs = result.outputs if isinstance(result, ManyResult) else {}
    if output not in outputs:
        raise UsageError(f"there is no output {output!r}{suggest(output, outputs)}")
    return outputs[output]


def outputs_of(result: Learned) -> Mapping[str, Result]:
    """Return the result of each output. A single one is named SINGLE."""
    return result.outputs if isinstance(result, ManyResult) else {SINGLE: result}


def learned_or_trees(source: Any) -> Learned | Tree | dict[str, Tree]:
    """Do as `learned`, but also take a `Tree`, or the path of a JSON file of trees."""
    if isinstance(source, Tree):
        return source
    is_a_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)
    if not is_a_file or is_journal(source):
        return learned(source)
    try:
        return _trees_in(json.loads(read_unicode(source)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise FileError(f"{source} is neither a journal nor a tree: {error}") from error


def _trees_in(data: Any) -> Tree | dict[str, Tree]:
    """Read JSON that is a tree, trees by output, or what `--json` printed."""
    if not isinstance(data, dict):
        raise UsageError("it holds no JSON object")
    if isinstance(data.get("status"), str):  # An output named "status" would hold a tree.
        if "changes" in data:
            raise UsageError("it holds a cause, from `why`")
        if data.get("outputs") is None:
            data = data["tree"]
        else:
            data = {name: result["tree"] for name, result in data["outputs"].items()}
    if all(isinstance(member, dict) for member in data.values()):
        return {name: Tree.from_dict(member) for name, member in data.items()}
    return Tree.from_dict(data)
