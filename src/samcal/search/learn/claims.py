"""A verdict as a `Result`: in the user's terms, with what was established and what to know."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence

from samcal.search.excerpts import telling_line
from samcal.search.learn.judges import Sometimes
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.residuals import uneven_errors
from samcal.search.learn.strategy import Assessment
from samcal.search.learn.summaries import summary_of
from samcal.search.measures import TOO_CLOSE
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, Reason, Result, Runs
from samcal.space.features.reals import Real
from samcal.space.rule_lists.theories import tests_of
from samcal.space.trees.translation import tree_of
from samcal.space.wording import counted, say_name, say_share


def result_of(
    group: OutputGroup,
    queries: int,
    notes: Sequence[str],
    reason: Reason,
    origin: Origin,
    uncovered: bool = False,
) -> Result:
    """`uncovered` says that combinations of values are still to be run."""
    search, evidence = group.search, group.search.evidence
    labels = [group.labels[number] for number in search.labels]
    runs = Runs(search.domain.space, evidence.rows, labels, evidence.roles, evidence.said)
    verdict = search.verdict() if runs else Assessment("stopped", 0)
    if reason == "flaky" or uncovered:  # every claim assumes that the black box is not flaky
        verdict = Assessment("stopped", verdict.theory)
    if verdict.reason == "irregular" and reason in ("budget", "interrupted"):
        verdict = dataclasses.replace(verdict, reason=reason)
    misfit = uneven_errors(search, verdict.theory) if search.settings.noise else None
    summary = None
    if misfit and misfit.sure and verdict.status != "refuted":
        verdict = Assessment("stopped", verdict.theory, reason="flaky")
        summary = f"Stopped (noise does not fit the answers): {misfit.text}"
    elif misfit:
        notes = [*notes, f"Noise may not fit the answers: {misfit.text}"]
    against = None if verdict.counterexample is None else runs[verdict.counterexample]
    why = (verdict.reason or reason) if verdict.status == "stopped" else None
    summary = summary or summary_of(verdict, group, against, why)
    stated = verdict.status == "likely" or verdict.error_rate is not None
    return Result(
        status=verdict.status,
        depth=verdict.depth if verdict.status == "proved" else None,
        queries=queries,
        tree=tree_of(verdict.theory, search.domain.space, group.labels or [None], verdict.nested),
        summary=summary if verdict.status == "stopped" else origin.hedge(summary),
        notes=(*notes, *_on_labels(group), *_on_rate(group), *_on_tolerance(group, verdict)),
        checks=verdict.checks,
        error_rate=verdict.error_rate,
        confidence=search.settings.confidence if stated else None,
        counterexample=against.point if against else None,
        reason=why,
        runs=runs,
        _domain=search.domain,
        _origin=origin,
    )


def _on_labels(group: OutputGroup) -> Iterator[str]:
    labels, search = group.labels, group.search
    said = search.evidence.said[: len(search.labels)]
    printed = f" The last one printed: {telling_line(said[-1])}" if said and all(said) else ""
    if group.is_measured:
        if said and not any(isinstance(own, bool) or own == TOO_CLOSE for own in labels):
            yield f"No run could be measured, so check the set-up before you trust this.{printed}"
    elif group.has_statuses and search.success is None and len(said) > 1:
        alike = "Every run failed alike" if len(labels) == 1 else "No run succeeded"
        yield f"{alike}, so check the set-up before you trust this.{printed}"
    elif len(labels) == 1 and printed and group.names == [SINGLE] and not group.has_statuses:
        yield f"Every run gave {labels[0]!r}, and had something to say.{printed}"
    elif len(labels) == 1 and not search.evidence.complete:
        yield (
            f"Every run gave {group.say(labels[0])}. If you know a point with another label, give "
            "it as a known run: one is enough to find a rare condition."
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


def _on_rate(group: OutputGroup) -> Iterator[str]:
    judge = group.search.judge
    failed, passed = judge.repeats() if isinstance(judge, Sometimes) else (0, 0)
    if failed + passed:
        yield (
            f"Where it can fail, it did in {failed:,} of {counted(failed + passed, 'repeat')} "
            f"({say_share(failed / (failed + passed))}). A cause that fails far more seldom may "
            "have been missed."
        )


def _on_tolerance(group: OutputGroup, verdict: Assessment) -> Iterator[str]:
    features = group.search.domain.space.features
    read = {test.feature for test in tests_of(verdict.theory)}
    reals = [
        (n in read, f.name, f.values) for n, f in enumerate(features) if isinstance(f.values, Real)
    ]
    parts = [
        f"{say_name(name)} {values.say_tolerance()}"
        for used, name, values in reals
        if used or verdict.status == "proved"
    ]
    if parts:
        more = f" and {len(parts) - 6:,} more" if len(parts) > 6 else ""
        yield f"This holds for {', '.join(parts[:6])}{more}."
