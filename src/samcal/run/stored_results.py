"""This module reads back the result of `learn` that a journal ends in, without a search."""

from __future__ import annotations

from typing import Any

from samcal.run.journal.state import Journal
from samcal.run.measuring.repeater import Repeater
from samcal.search.origin import Origin
from samcal.search.results import ManyResult, Result, Runs, combine
from samcal.search.settings import check_whole
from samcal.space.constraints.domain import Domain
from samcal.space.trees.branches import Listed
from samcal.space.trees.tree import Tree, read_root


def stored_result(journal: Journal, domain: Domain, origin: Origin) -> Result | ManyResult:
    """Join the stored result, which holds no runs, to the runs of its journal."""
    stored = journal.result
    assert stored is not None
    answers = list(Repeater(journal).replay(journal.usable_records(domain)))
    rows = [answer.row for answer in answers]
    roles = [answer.role for answer in answers]
    error_texts = [answer.error_text for answer in answers]
    if not journal.many:
        labels = [answer.label for answer in answers]
        return _result(stored, Runs(domain.space, rows, labels, roles, error_texts), domain, origin)
    outputs = {}
    for name, stored_output in stored["outputs"].items():
        labels = [answer.label.get(name, journal.missing) for answer in answers]
        runs = Runs(domain.space, rows, labels, roles, error_texts)
        outputs[name] = _result(stored_output, runs, domain, origin)
    reason = stored["reason"] if stored["status"] == "stopped" else None
    return combine(outputs, stored["queries"], reason)


def _result(stored: dict[str, Any], runs: Runs, domain: Domain, origin: Origin) -> Result:
    """Undo `Result.to_dict`."""
    if stored["depth"] is not None:
        check_whole("depth", stored["depth"], 0)
    coverage = stored["coverage"]
    if coverage is not None:
        check_whole("coverage", coverage, 1)
    rule_list = Listed.from_dict(stored["rule_list"]) if stored.get("rule_list") else None
    return Result(
        status=stored["status"],
        depth=stored["depth"],
        queries=stored["queries"],
        tree=Tree(read_root(stored["tree"]), domain.space.names, rule_list),
        summary=stored["summary"],
        notes=tuple(stored["notes"]),
        checks=stored["checks"],
        error_rate=stored["error_rate"],
        confidence=stored["confidence"],
        coverage=coverage,
        counterexample=stored["counterexample"],
        reason=stored["reason"],
        runs=runs,
        _domain=domain,
        _origin=origin,
    )
