"""The making of a `Result` from a strategy's assessment, in the user's terms and with notes."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence

from samcal.search.learn.coverage.combinations import has_wide_range
from samcal.search.learn.coverage.measure import covered_strength
from samcal.search.learn.guessing.stopped import note_on_contradictions
from samcal.search.learn.judges import Sometimes
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.residuals import uneven_errors
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.learn.summaries import summary_of
from samcal.search.measures import TOO_CLOSE
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, Reason, Result, Runs
from samcal.space.features.reals import Real
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import RuleList, Theory, size_of, tests_of
from samcal.space.trees.translation import tree_of
from samcal.space.wording import counted, say_name, say_share

_MOST_TOLERANCES_NAMED = 6  # more would bury the note


def result_of(
    group: OutputGroup,
    queries: int,
    notes: Sequence[str],
    reason: Reason,
    origin: Origin,
    uncovered: bool,
    guess: Callable[[OutputGroup, Assessment], Theory],
) -> Result:
    """Return the result for a group of outputs.

    `reason` is why the search stopped, and is used only if the strategy had not finished.
    `uncovered` says that all runs were alike, and combinations of values are still to be run.
    `guess` chooses the theory to show if nothing is established.
    """
    strategy = group.strategy
    evidence, space = strategy.evidence, strategy.domain.space
    labels = [group.labels[number] for number in strategy.labels]
    runs = Runs(space, evidence.rows, labels, evidence.roles, evidence.error_texts)
    assessment = _claimable_assessment(strategy, reason, uncovered)

    summary = None
    misfit = uneven_errors(strategy, assessment.theory) if strategy.settings.noise else None
    if misfit and misfit.sure and assessment.status != "refuted":
        assessment = Assessment("stopped", assessment.theory, reason="flaky")
        summary = f"Stopped (noise does not fit the answers): {misfit.text}"
    elif misfit:
        notes = [*notes, f"Noise may not fit the answers: {misfit.text}"]

    counterexample = None
    if assessment.counterexample is not None:
        counterexample = runs[assessment.counterexample]
    stop_reason = None
    if assessment.status == "stopped":
        stop_reason = assessment.reason or reason
        if stop_reason != "flaky":  # which is said of the search's own theory
            assessment = dataclasses.replace(assessment, theory=guess(group, assessment))
        notes = [*notes, *note_on_contradictions(strategy, assessment.theory)]
    strength = _strength_covered(strategy, assessment)
    coverage = strength if strength and strategy.judge.trusts_one_run else None
    if summary is None:
        summary = summary_of(assessment, group, counterexample, stop_reason, strength)

    rests_on_chance = assessment.status == "likely" or assessment.error_rate is not None
    return Result(
        status=assessment.status,
        depth=assessment.proved_depth,
        queries=queries,
        tree=tree_of(assessment.theory, space, group.labels or [None], assessment.nested),
        summary=summary,
        notes=(
            *notes,
            *_note_on_lack_of_variety(group),
            *_notes_on_misspelt_labels(group),
            *_note_on_failure_rate(strategy),
            *_note_on_tolerances(strategy, assessment),
        ),
        checks=assessment.checks,
        error_rate=assessment.error_rate,
        confidence=strategy.settings.confidence if rests_on_chance else None,
        coverage=coverage,
        counterexample=counterexample.point if counterexample else None,
        reason=stop_reason,
        runs=runs,
        _domain=strategy.domain,
        _origin=origin,
    )


def _claimable_assessment(strategy: Strategy, reason: Reason, uncovered: bool) -> Assessment:
    """Return the strategy's assessment, weakened by what only the whole search knows."""
    if not strategy.labels:
        return Assessment("stopped", 0)
    assessment = strategy.assess()
    # Every claim assumes that the black box works, and is not flaky.
    if reason in ("flaky", "always fails") or uncovered:
        return Assessment("stopped", assessment.theory)
    if assessment.reason == "irregular" and reason in ("budget", "interrupted"):
        return dataclasses.replace(assessment, reason=reason)
    return assessment


def _strength_covered(strategy: Strategy, assessment: Assessment) -> int:
    """Return up to how many values at once the runs cover the points outside the rules, or 0."""
    theory, evidence = assessment.theory, strategy.evidence
    space = strategy.domain.space
    usual = usual_label(theory, evidence.baseline, strategy.success)
    if assessment.status in ("stopped", "refuted"):
        return 0
    if evidence.complete:
        return len(space)
    if has_wide_range(space):
        return 0
    if size_of(theory):
        lists_the_usual_label = isinstance(theory, RuleList) and theory.otherwise != usual
        if lists_the_usual_label or not strategy.judge.trusts_one_run:
            return 0
    rows = [row for row, label in strategy.labelled_runs() if label == usual]
    return covered_strength(strategy.domain, theory, usual, rows)


def _note_on_lack_of_variety(group: OutputGroup) -> Iterator[str]:
    """Warn if no run worked, or all gave one label, which is often a mistake in the set-up."""
    labels, strategy = group.labels, group.strategy
    run_count = len(strategy.labels)
    error_texts = strategy.evidence.error_texts[:run_count]
    quotation = ""
    if error_texts and all(error_texts):
        quotation = f" The plainest one printed: {strategy.evidence.plainest_error()}"
    advice = f"so check the set-up before you trust this.{quotation}"

    is_one_plain_output = group.names == [SINGLE] and not group.meaning.tells_success
    if group.meaning.measure is not None:
        any_measured = any(isinstance(label, bool) or label == TOO_CLOSE for label in labels)
        if run_count and not any_measured:
            yield f"No run could be measured, {advice}"
    elif group.meaning.tells_success and strategy.success is None and run_count > 1:
        finding = "Every run failed alike" if len(labels) == 1 else "No run succeeded"
        yield f"{finding}, {advice}"
    elif len(labels) == 1 and quotation and is_one_plain_output:
        yield f"Every run gave {labels[0]!r}, and had something to say.{quotation}"
    elif len(labels) == 1 and not strategy.evidence.complete:
        yield (
            f"Every run gave {group.say(labels[0])}. If you know a point with another label, give "
            "it as a known run: one is enough to find a rare condition."
        )


def _notes_on_misspelt_labels(group: OutputGroup) -> Iterator[str]:
    """Point out each label that only known runs have, and that is spelt nearly like a real one."""
    labels, strategy = group.labels, group.strategy
    runs = zip(strategy.labels, strategy.evidence.roles, strict=False)
    real_numbers = {number for number, role in runs if role != "known"}
    real_by_spelling = {str(labels[number]).casefold(): labels[number] for number in real_numbers}
    for number, label in enumerate(labels):
        spelling = str(label).casefold()
        if number not in real_numbers and spelling in real_by_spelling:
            yield (
                f"The known label {label!r} is not the label {real_by_spelling[spelling]!r} that "
                "runs gave. If it is meant to be, correct it and start a new journal."
            )


def _note_on_failure_rate(strategy: Strategy) -> Iterator[str]:
    """Say how often a failure came, if it comes only sometimes."""
    if not isinstance(strategy.judge, Sometimes):
        return
    failed, passed = strategy.judge.repeats()
    if repeats := failed + passed:
        yield (
            f"Where it can fail, it did in {failed:,} of {counted(repeats, 'repeat')} "
            f"({say_share(failed / repeats)}). A cause that fails far more seldom may "
            "have been missed."
        )


def _note_on_tolerances(strategy: Strategy, assessment: Assessment) -> Iterator[str]:
    """Say how finely real numbers were searched: those that the theory reads, or all in a proof."""
    features_read = {test.feature for test in tests_of(assessment.theory)}
    tolerances = []
    for index, feature in enumerate(strategy.domain.space.features):
        is_claimed = index in features_read or assessment.proved_depth is not None
        if is_claimed and isinstance(feature.present, Real):
            tolerances.append(f"{say_name(feature.name)} {feature.present.say_tolerance()}")
    if not tolerances:
        return
    listing = ", ".join(tolerances[:_MOST_TOLERANCES_NAMED])
    if len(tolerances) > _MOST_TOLERANCES_NAMED:
        listing += f" and {len(tolerances) - _MOST_TOLERANCES_NAMED:,} more"
    yield f"This holds for {listing}."
