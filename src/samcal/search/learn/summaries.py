"""The sentences that say what was established.

A hurried reader may stop at the first word, so it is never stronger than the evidence. "Proved"
is said only if every point was run, or for a depth that the user gave. A proof for a depth that
samcal chose itself begins with "Tested".
"""

from __future__ import annotations

import itertools

from samcal.search.learn.coverage.combinations import has_wide_range, is_wide
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.results import Reason, Run
from samcal.space.features.reals import Real
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import label_at, size_of
from samcal.space.values import show_point
from samcal.space.wording import counted, say_name, say_share, say_value, shorten

_WHY_STOPPED: dict[Reason, str] = {
    "budget": "the budget ran out",
    "interrupted": "interrupted",
    "unfinished": "learning is not finished",
    "flaky": "one point gave two labels",
    "round limit": "no unique tree was found within the round limit",
    "size limit": "past the limit on leaves or on different outputs, so this is no small tree",
}
_LONGEST_LABEL_SHOWN = 60  # characters; a label may be a program's whole output


def summary_of(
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
    if assessment.status == "proved":
        return _say_proved_for_given_depth(assessment, strategy)

    if len(group.labels) > 1:
        claim = f"Tested: this result predicted {_say_checks(assessment.checks)} in a row."
    else:
        claim = _say_tested_constant(group, strength)
    if assessment.depth:
        claim += " " + _say_proved_for_chosen_depth(assessment.depth, strategy)
    if strength and size_of(assessment.theory):
        claim += " " + _say_coverage(assessment, group, strength)
        if assessment.depth is None and strength < len(strategy.domain.space):
            claim += " A failure that needs more, or that other options override, may be missing."
    return f"{claim} {_say_widest_gap(strategy)}".rstrip()


def _say_proved_for_given_depth(assessment: Assessment, strategy: Strategy) -> str:
    checks = "no check was made"
    if assessment.checks:
        checks = f"{_say_checks(assessment.checks)} agreed"
    return (
        f"Proved: if the black box is a tree of depth at most {assessment.depth}, it equals this "
        f"tree on every {_point_noun(strategy)}; {checks}."
    )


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
    where = "outside these rules"
    if strategy.domain.require:
        where += " that the constraints allow"
    outcome = "passed"
    if strategy.success is None:
        usual = usual_label(assessment.theory, strategy.evidence.baseline, success=None)
        outcome = f"gave {shorten(group.say(group.labels[usual]), _LONGEST_LABEL_SHOWN)}"
    return f"Every {what} {where} was run, and {outcome}."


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
    if strength == 0:
        coverage = "Not every value was run"
    elif strength == 1:
        coverage = "Every value was run"
    else:
        coverage = f"Every combination of up to {strength} values was run"
    if strategy.domain.require:
        coverage += " that the constraints allow"
    if strength:
        coverage += "; a failure that needs more at once may have been missed"
    return f"Tested: {finding}. {coverage}."


def _say_widest_gap(strategy: Strategy) -> str:
    """Say how wide an interval could hide in the ranges, if a few values stood for any of them."""
    features = strategy.domain.space.features
    gaps: dict[int, tuple[int, int]] = {}  # by feature, the first and the last position
    for index, feature in enumerate(features):
        if is_wide(feature):
            end = feature.size - feature.has_gap  # An empty cell is in no interval.
            were_run = sorted({-1, end, *(row[index] for row in strategy.evidence.points)})
            before, after = max(itertools.pairwise(were_run), key=lambda pair: pair[1] - pair[0])
            if after - before > 1:
                gaps[index] = before + 1, after - 1
    if not gaps:
        return ""
    widest = max(gaps, key=lambda each: (gaps[each][1] - gaps[each][0] + 1) / features[each].size)
    (first, last), feature = gaps[widest], features[widest]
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


def _say_checks(count: int) -> str:
    return counted(count, "fresh check")


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"
