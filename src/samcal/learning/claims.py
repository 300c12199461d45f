"""A verdict as a `Result`: in the user's terms, with one sentence on what was established."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from samcal.learning.outputs import Group
from samcal.learning.results import Origin, Reason, Result, Run, Runs
from samcal.learning.search import Search, Verdict
from samcal.model.tree import tree_of
from samcal.model.values import show_point
from samcal.model.wording import counted

_STOPPED: dict[Reason, str] = {
    "budget": "the budget ran out",
    "interrupted": "interrupted",
    "unfinished": "learning is not finished",
    "flaky": "one point gave two labels",
    "round limit": "no unique tree was found within the round limit",
    "size limit": "past the limit on leaves or on different outputs, so this is no small tree",
}


def result_of(
    group: Group, queries: int, notes: Sequence[str], reason: Reason, origin: Origin
) -> Result:
    search, evidence = group.search, group.search.evidence
    labels = [group.labels[number] for number in search.labels]
    runs = Runs(search.domain.space, evidence.rows, labels, evidence.roles, evidence.said)
    verdict = search.verdict() if runs else Verdict("stopped", 0)
    if reason == "flaky":  # every claim assumes that the black box is not
        verdict = Verdict("stopped", verdict.tree)
    against = None if verdict.counterexample is None else runs[verdict.counterexample]
    why = (verdict.reason or reason) if verdict.status == "stopped" else None
    stated = verdict.status == "likely" or verdict.error_rate is not None
    return Result(
        status=verdict.status,
        depth=verdict.depth if verdict.status == "proved" else None,
        queries=queries,
        tree=tree_of(verdict.tree, search.domain.space, group.labels or [None]),
        summary=_summary(verdict, search, against, why),
        notes=(*notes, *_on_labels(group)),
        checks=verdict.checks,
        error_rate=verdict.error_rate,
        confidence=search.settings.confidence if stated else None,
        counterexample=against.point if against else None,
        reason=why,
        runs=runs,
        _domain=search.domain,
        _origin=origin,
    )


def _on_labels(group: Group) -> Iterator[str]:
    labels, search = group.labels, group.search
    if len(labels) == 1 and not search.evidence.complete:
        yield (
            f"Every run gave {labels[0]!r}. If you know a point with another label, give it as a "
            "known run: one is enough to find a rare condition."
        )
    pairs = zip(search.labels, search.evidence.roles, strict=False)
    run = {number for number, role in pairs if role != "known"}
    spelt = {str(labels[number]).casefold(): labels[number] for number in run}
    for number, label in enumerate(labels):
        if number not in run and str(label).casefold() in spelt:
            yield (
                f"The known label {label!r} is not the label {spelt[str(label).casefold()]!r} that "
                "runs gave. If it is meant to be, correct it and start a new journal."
            )


def _summary(verdict: Verdict, search: Search, against: Run | None, why: Reason | None) -> str:
    points = "allowed point" if search.domain.require else "point"
    if why:
        return _stopped(verdict, why)
    if verdict.status == "refuted":
        return _refuted(verdict, search, against)
    if verdict.status == "likely":
        return _likely(verdict, search)
    if verdict.status == "tested":
        return (
            f"Tested, not proved: this tree predicted {_checks(verdict.checks)}"
            f"{_error_rate(verdict, search, points)}."
        )
    if search.evidence.complete:
        return (
            f"Proved: every {points} was run, so this tree is exact if the black box is "
            "deterministic."
        )
    agreed = f"{_checks(verdict.checks)} agreed" if verdict.checks else "no check was made"
    return (
        f"Proved: if the black box is a tree of depth at most {verdict.depth}, it equals this "
        f"tree on every {points}; {agreed}."
    )


def _checks(count: int) -> str:
    return counted(count, "fresh check")


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _error_rate(verdict: Verdict, search: Search, points: str) -> str:
    if verdict.error_rate is None:
        return ", from which no error rate follows"
    rate = _percent(math.ceil(verdict.error_rate * 1000) / 1000)
    return (
        f", {verdict.uniform} of them uniform, so with {_percent(search.settings.confidence)} "
        f"confidence it is wrong on at most {rate} of the {points}s"
    )


def _stopped(verdict: Verdict, why: Reason) -> str:
    if verdict.depth is None:
        return f"Stopped ({_STOPPED[why]}): this is the best tree so far, and nothing is proved."
    return (
        f"Stopped ({_STOPPED[why]}): no other function of depth at most {verdict.depth} fits the "
        f"answers, but that bound has passed only {_checks(verdict.checks)}."
    )


def _refuted(verdict: Verdict, search: Search, against: Run | None) -> str:
    noise = search.settings.noise
    rate = f" as noise of {_percent(noise)} would allow" if noise else ""
    shown = f", as {show_point(against.point)} giving {against.label!r} showed" if against else ""
    return (
        f"Refuted: no tree of depth at most {verdict.depth} fits the answers{rate}{shown}; "
        f"go on with a larger depth{' or noise' if noise else ''}, or with no depth."
    )


def _likely(verdict: Verdict, search: Search) -> str:
    settings = search.settings
    over = (
        f" over the {verdict.assumed_tests} tests found to matter"
        if verdict.assumed_tests is not None
        else ""
    )
    return (
        f"Likely: this tree is right with {_percent(settings.confidence)} confidence, if the "
        f"black box is a tree of depth at most {verdict.depth}{over}, smaller trees are likelier, "
        f"and each run is wrong independently with a chance of at most {_percent(settings.noise)}."
    )
