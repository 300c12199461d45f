"""Results read back from journals and JSON files."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
from typing import Any, TypeAlias

from samcal.errors import FileError, UsageError, suggest
from samcal.run.box_changes import stale_note
from samcal.run.journal.file import is_journal, read_journal
from samcal.run.journal.state import Journal
from samcal.run.resuming import Resumption
from samcal.run.stored_results import stored_result
from samcal.run.study import Study
from samcal.run.tasks import LearnTask, WhyTask
from samcal.search.results import ManyResult, Result
from samcal.search.why.results import Cause
from samcal.space.trees.tree import Tree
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
    domain = journal.domain()
    stale = stale_note(journal, file_name)
    start = Resumption(journal, notes=[stale] if stale else [])
    if journal.question == "why":
        assert journal.ends
        task = WhyTask(domain=domain, settings=journal.settings, ends=journal.ends)
        return _with_stored_claim(Study(task, start).result(), journal.result)
    if journal.result is not None:
        return stored_result(journal, domain, journal.origin(start.notes))
    study = Study(LearnTask(domain=domain, settings=journal.settings), start)
    with contextlib.closing(study):
        return study.result()


def _with_stored_claim(cause: Cause, stored: dict[str, Any] | None) -> Cause:
    """Keep what was claimed at the time, which also says why a search was stopped."""
    if stored is None:
        return cause
    claim = {key: stored[key] for key in ("status", "summary", "confidence", "rate", "reason")}
    return dataclasses.replace(cause, **claim, notes=tuple(stored["notes"]))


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
