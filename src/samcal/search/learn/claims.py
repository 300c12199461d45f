"""The making of a `Result` from a strategy's assessment, in the user's terms and with notes."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from samcal.search.learn.covering import covered_strength, has_wide_range, is_wide
from samcal.search.learn.guess_table import Mask, entropy, predictions
from samcal.search.learn.judges import Sometimes
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.measures import TOO_CLOSE
from samcal.search.origin import Origin
from samcal.search.results import SINGLE, Reason, Result, Run, Runs
from samcal.space.explanation import usual_label
from samcal.space.features import Feature, Space, Test
from samcal.space.reals import Real
from samcal.space.row_sets import RowSet
from samcal.space.theories import RuleList, Theory, label_at, size_of, tests_of
from samcal.space.tree import tree_of
from samcal.space.values import show_point
from samcal.space.wording import counted, say_name, say_share, say_value, shorten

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

    summary = ""
    misfit, is_sure = _uneven_errors(strategy, assessment.theory)
    if is_sure and assessment.status != "refuted":
        assessment = Assessment("stopped", assessment.theory, reason="flaky")
        summary = f"Stopped (noise does not fit the answers): {misfit}"
    elif misfit:
        notes = [*notes, f"Noise may not fit the answers: {misfit}"]

    stop_reason = None
    if assessment.status == "stopped":
        stop_reason = assessment.reason or reason
        if stop_reason != "flaky":  # which is said of the search's own theory
            assessment = dataclasses.replace(assessment, theory=guess(group, assessment))
        notes = [*notes, *_note_on_contradictions(strategy, assessment.theory)]
    counterexample = None if assessment.counterexample is None else runs[assessment.counterexample]
    strength = _strength_covered(strategy, assessment)
    # The bound within which no other function fits, whoever chose it.
    proved_depth = assessment.depth if assessment.status in ("proved", "tested") else None
    rests_on_chance = assessment.status == "likely" or assessment.error_rate is not None
    return Result(
        status=assessment.status,
        depth=proved_depth,
        queries=queries,
        tree=tree_of(assessment.theory, space, group.labels or [None], assessment.nested),
        summary=summary or _summary(assessment, group, counterexample, stop_reason, strength),
        notes=(
            *notes,
            *_note_on_lack_of_variety(group),
            *_notes_on_misspelt_labels(group),
            *_note_on_failure_rate(strategy),
            *_note_on_tolerances(space, assessment.theory, proved_depth is not None),
        ),
        checks=assessment.checks,
        error_rate=assessment.error_rate,
        confidence=strategy.settings.confidence if rests_on_chance else None,
        coverage=strength if strength and strategy.judge.trusts_one_run else None,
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
    lists_the_usual_label = isinstance(theory, RuleList) and theory.otherwise != usual
    has_unsure_rules = lists_the_usual_label or not strategy.judge.trusts_one_run
    if has_wide_range(space) or (size_of(theory) and has_unsure_rules):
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
    failed, passed = strategy.judge.repeats() if isinstance(strategy.judge, Sometimes) else (0, 0)
    if repeats := failed + passed:
        yield (
            f"Where it can fail, it did in {failed:,} of {counted(repeats, 'repeat')} "
            f"({say_share(failed / repeats)}). A cause that fails far more seldom may "
            "have been missed."
        )


def _note_on_contradictions(strategy: Strategy, theory: Theory) -> Iterator[str]:
    """Say how many of the runs gave another label than a guess does, if any did."""
    labels = strategy.labels
    rows = RowSet(strategy.domain.space, strategy.evidence.rows[: len(labels)]).table
    if contradicted := int((predictions(theory, rows) != labels).sum()):
        yield f"This guess contradicts {contradicted:,} of the {counted(len(labels), 'run')}."


def _note_on_tolerances(space: Space, theory: Theory, is_proved: bool) -> Iterator[str]:
    """Say how finely real numbers were searched: those that the theory reads, or all in a proof."""
    features_read = {test.feature for test in tests_of(theory)}
    tolerances = [
        f"{say_name(feature.name)} {feature.present.say_tolerance()}"
        for index, feature in enumerate(space.features)
        if (is_proved or index in features_read) and isinstance(feature.present, Real)
    ]
    listing = ", ".join(tolerances[:_MOST_TOLERANCES_NAMED])
    if len(tolerances) > _MOST_TOLERANCES_NAMED:
        listing += f" and {len(tolerances) - _MOST_TOLERANCES_NAMED:,} more"
    if listing:
        yield f"This holds for {listing}."


# The sentences that say what was established.
#
# A hurried reader may stop at the first word, so it is never stronger than the evidence. "Proved"
# is said only if every point was run, or for a depth that the user gave. A proof for a depth that
# samcal chose itself begins with "Tested".

_WHY_STOPPED: dict[Reason, str] = {
    "budget": "the budget ran out",
    "interrupted": "interrupted",
    "unfinished": "learning is not finished",
    "flaky": "one point gave two labels",
    "round limit": "no unique tree was found within the round limit",
    "size limit": "past the limit on leaves or on different outputs, so this is no small tree",
}
_LONGEST_LABEL_SHOWN = 60  # characters; a label may be a program's whole output


def _summary(
    assessment: Assessment,
    group: OutputGroup,
    counterexample: Run | None,
    stop_reason: Reason | None,
    strength: int,
) -> str:
    """Put an assessment into words. `stop_reason` is given just if its status is "stopped".

    `strength` is the number of values up to which every combination outside the rules was run.
    """
    strategy = group.strategy
    if stop_reason == "irregular":
        return _say_irregular(assessment, strategy)
    if stop_reason == "always fails":
        label = shorten(group.say(group.labels[0]), _LONGEST_LABEL_SHOWN)
        return f"Stopped (every run gave {label}): it never worked, so nothing is claimed."
    if stop_reason:
        return _say_stopped(assessment, stop_reason)
    if assessment.status == "refuted":
        return _say_refuted(assessment, strategy, counterexample)
    if assessment.status == "likely":
        return _say_likely(assessment, strategy)
    assumes_no_depth = assessment.depth == strategy.domain.space.any_depth
    if assessment.status == "proved" and (strategy.evidence.complete or assumes_no_depth):
        return (
            f"Proved: every {_point_noun(strategy)} was run, so this result is exact if the black "
            "box is deterministic."
        )
    checks = _say_checks(assessment.checks)
    if assessment.status == "proved":
        agreement = f"{checks} agreed" if assessment.checks else "no check was made"
        return (
            f"Proved: if the black box is a tree of depth at most {assessment.depth}, it equals "
            f"this tree on every {_point_noun(strategy)}; {agreement}."
        )

    if len(group.labels) > 1:
        claim = f"Tested: this result predicted {checks} in a row."
    else:
        claim = _say_tested_constant(group, strength)
    if assessment.depth:
        claim += " " + _say_proved_for_chosen_depth(assessment.depth, strategy)
    if strength and size_of(assessment.theory):
        claim += " " + _say_coverage(assessment, group, strength)
        if assessment.depth is None and strength < len(strategy.domain.space):
            claim += " A failure that needs more, or that other options override, may be missing."
    return f"{claim} {_say_widest_gap(strategy)}".rstrip()


def _say_proved_for_chosen_depth(depth: int, strategy: Strategy) -> str:
    # One option with many values can take up several levels of the tree, so tests are counted.
    if any(feature.size > 2 for feature in strategy.domain.space.features):
        limit = "1 test decides" if depth == 1 else f"{depth} tests decide"
    else:
        limit = "1 option decides" if depth == 1 else f"{depth} options interact in"
    return (
        f"If no more than {limit} any one run (a tree of depth at most {depth}), it is "
        f"right on every {_point_noun(strategy)}."
    )


def _say_coverage(assessment: Assessment, group: OutputGroup, strength: int) -> str:
    strategy = group.strategy
    what = "single value" if strength == 1 else f"combination of up to {strength} values"
    outcome = "passed"
    if strategy.success is None:
        usual = usual_label(assessment.theory, strategy.evidence.baseline, success=None)
        outcome = f"gave {shorten(group.say(group.labels[usual]), _LONGEST_LABEL_SHOWN)}"
    return f"Every {what} outside these rules{_say_if_allowed(strategy)} was run, and {outcome}."


def _say_tested_constant(group: OutputGroup, strength: int) -> str:
    """Say that all runs gave one label, and which combinations of values they covered."""
    strategy = group.strategy
    if strategy.success is not None:
        finding = "no failure found"
    elif group.has_statuses:
        finding = "no other label found"
    else:
        finding = "no failure found, nor any second label"

    if has_wide_range(strategy.domain.space):
        return f"Tested: {finding}."
    if not strength:
        return f"Tested: {finding}. Not every value was run{_say_if_allowed(strategy)}."
    what = "value" if strength == 1 else f"combination of up to {strength} values"
    return (
        f"Tested: {finding}. Every {what} was run{_say_if_allowed(strategy)}; a failure that "
        "needs more at once may have been missed."
    )


def _say_widest_gap(strategy: Strategy) -> str:
    """Say how wide an interval could hide in the ranges, if a few values stood for any of them."""
    gaps = []  # the widest of each range, with its first and its last position
    for index, feature in enumerate(strategy.domain.space.features):
        if is_wide(feature):
            end = feature.size - feature.has_gap  # An empty cell is in no interval.
            were_run = sorted({-1, end, *(row[index] for row in strategy.evidence.points)})
            before, after = max(itertools.pairwise(were_run), key=lambda pair: pair[1] - pair[0])
            gaps.append(((after - before - 1) / feature.size, feature, before + 1, after - 1))
    if not any(share for share, *_ in gaps):
        return ""
    _, feature, first, last = max(gaps, key=lambda gap: gap[0])
    interval = " to ".join(say_value(feature.values[end]) for end in sorted({first, last}))
    if not isinstance(feature.present, Real):
        interval += f" ({counted(last - first + 1, 'value')})"
    return (
        f"Ranges were only sampled: no run had {say_name(feature.name)} at {interval}, so an "
        "interval that wide could hide, or a wider one that needs other options too. One known run "
        "inside it would find it."
    )


def _say_irregular(assessment: Assessment, strategy: Strategy) -> str:
    """Say what showed that the black box is irregular, and how much the rules leave unexplained."""
    assert assessment.irregularity is not None
    if not size_of(assessment.theory):
        finding = "No large cause was found"
    elif assessment.irregularity.has_only_large_causes:
        finding = "These are its large causes, which may have exceptions"
    else:
        finding = "No rules can be exact, and these only come near"
    runs = zip(strategy.labelled_runs(), strategy.evidence.roles, strict=False)
    uniform_runs = [run for run, role in runs if role == "uniform"]
    newest = uniform_runs[::-1][: assessment.uniform]  # older ones tested other theories
    if newest:
        wrong = sum(label_at(assessment.theory, row) != label for row, label in newest)
        remainder = (
            f"About {say_share(wrong / len(newest))} of the {_point_noun(strategy)}s are left "
            f"unexplained: {wrong:,} of {counted(len(newest), 'run')} drawn at random."
        )
    else:
        remainder = "How much is left unexplained has not been measured."
    return f"Stopped (irregular: {assessment.irregularity.finding}). {finding}. {remainder}"


def _say_stopped(assessment: Assessment, stop_reason: Reason) -> str:
    opening = f"Stopped ({_WHY_STOPPED[stop_reason]})"
    if assessment.depth is None:
        return f"{opening}: this is the best guess so far, and nothing is proved."
    return (
        f"{opening}: no other function of depth at most {assessment.depth} fits the "
        f"answers, but that bound has passed only {_say_checks(assessment.checks)}."
    )


def _say_refuted(assessment: Assessment, strategy: Strategy, counterexample: Run | None) -> str:
    finding = f"no tree of depth at most {assessment.depth} fits the answers"
    to_raise = "depth"
    if noise := strategy.settings.noise:
        finding += f" as noise of {_percent(noise)} would allow"
        to_raise = "depth or noise"
    if counterexample:
        point = strategy.domain.space.with_stand_ins(counterexample.point)
        finding += f", as {show_point(point)} giving {counterexample.label!r} showed"
    return f"Refuted: {finding}; go on with a larger {to_raise}, or with no depth."


def _say_likely(assessment: Assessment, strategy: Strategy) -> str:
    settings = strategy.settings
    assumed_tree = f"a tree of depth at most {assessment.depth}"
    if assessment.assumed_tests is not None:
        assumed_tree += f" over the {assessment.assumed_tests} tests found to matter"
    return (
        f"Likely: this tree is right with {_percent(settings.confidence)} confidence, if the "
        f"black box is {assumed_tree}, smaller trees are likelier, and each run is wrong "
        f"independently with a chance of at most {_percent(settings.noise)}."
    )


def _point_noun(strategy: Strategy) -> str:
    return "allowed point" if strategy.domain.require else "point"


def _say_if_allowed(strategy: Strategy) -> str:
    return " that the constraints allow" if strategy.domain.require else ""


def _say_checks(count: int) -> str:
    return counted(count, "fresh check")


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


# A test of whether the runs that contradict a result look like noise.
#
# Noise is blind to the point. So among the points to which a theory gives one label, no feature's
# value should tell which runs were wrong. If one does, the errors are a failure of their own.

# The chances of taking even noise for uneven, over all the splits that are tried.
_RISK_WHEN_SURE = 1e-4
_RISK_WHEN_SUSPECTING = 0.1
_THRESHOLDS_PER_RANGE = 16  # about so many are tried, since near ones split the runs alike


def _uneven_errors(strategy: Strategy, theory: Theory) -> tuple[str, bool]:
    """Say where the errors gather, unless they are spread as noise would spread them.

    Also return whether the finding is strong enough to withdraw the claim, and not just to warn.
    """
    splits = list(_splits(strategy, theory)) if strategy.settings.noise else []
    if not splits:
        return "", False
    unevenness, test, inside, outside = max(splits, key=lambda split: split[:2])
    if unevenness < math.log(len(splits) / _RISK_WHEN_SUSPECTING):
        return "", False
    worse_inside = bool(inside.mean() > outside.mean())
    worse, better = (inside, outside) if worse_inside else (outside, inside)
    where = _say_side(strategy.domain.space.features[test.feature], test.position, worse_inside)
    finding = (
        f"{worse.sum():,} of {len(worse):,} runs contradict this result where {where}, but "
        f"{better.sum():,} of {len(better):,} elsewhere. If a failure comes only sometimes, use "
        "flaky in place of noise."
    )
    return finding, unevenness >= math.log(len(splits) / _RISK_WHEN_SURE)


def _splits(strategy: Strategy, theory: Theory) -> Iterator[tuple[float, Test, Mask, Mask]]:
    """Yield the ways to split the points of each predicted label by one test.

    Each begins with how much likelier the errors are, in nats, with a rate for each side than with
    one. It ends with which runs were wrong, inside the test and outside. Only the first run of each
    point counts, because repeats go where the errors are.
    """

    def nats(is_wrong: Mask) -> float:
        return float(entropy(np.bincount(is_wrong).astype(float)))

    space, first_runs = strategy.domain.space, strategy.evidence.first
    table = RowSet(space, first_runs).table
    predicted = predictions(theory, table)
    contradicts = predicted != [strategy.labels[index] for index in first_runs.values()]
    for label in np.unique(predicted[contradicts]):
        rows, is_wrong = table[predicted == label], contradicts[predicted == label]
        for index, feature in enumerate(space.features):
            seen = np.unique(rows[:, index]).tolist()
            stride = max(1, len(seen) // _THRESHOLDS_PER_RANGE) if feature.ordered else 1
            for position in seen[:1] if len(seen) == 2 else seen[::stride]:  # Two split alike.
                test = Test(index, position, feature.ordered)
                inside, outside = is_wrong[test.holds_in(rows)], is_wrong[~test.holds_in(rows)]
                yield nats(is_wrong) - nats(inside) - nats(outside), test, inside, outside


def _say_side(feature: Feature, position: int, inside: bool) -> str:
    """Write one side of a split as a condition."""
    name = say_name(feature.name)
    if feature.boolean:
        return name if inside == bool(position) else f"not {name}"
    holds, fails = ("<=", ">") if feature.ordered else ("==", "!=")
    return f"{name} {holds if inside else fails} {say_value(feature.values[position])}"
