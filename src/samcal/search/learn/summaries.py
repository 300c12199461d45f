"""The sentences that say what was established.

A hurried reader may stop at the first word, so it is never stronger than the evidence. "Proved"
is said only if every point was run, or for a depth that the user gave. A proof for a depth that
samcal chose itself begins with "Tested".
"""

from __future__ import annotations

import math
from typing import NamedTuple

from samcal.search.learn.checks.quotas import error_bound, uniform_checks
from samcal.search.learn.coverage.combinations import has_wide_range
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.results import Reason, Run
from samcal.space.rule_lists.explanation import usual_label
from samcal.space.rule_lists.theories import label_at, size_of
from samcal.space.values import show_point
from samcal.space.wording import counted, say_share, shorten

_WHY_STOPPED: dict[Reason, str] = {
    "budget": "the budget ran out",
    "interrupted": "interrupted",
    "unfinished": "learning is not finished",
    "flaky": "one point gave two labels",
    "round limit": "no unique tree was found within the round limit",
    "size limit": "past the limit on leaves or on different outputs, so this is no small tree",
    "irregular": "the black box is irregular, and each new rule explains almost nothing",
}
# The number of checks that is advised makes the bound on the error rate several times tighter.
_FEWEST_ADVISED_CHECKS = 900
_ADVISED_CHECKS_PER_UNIFORM = 30
_LONGEST_LABEL_SHOWN = 60  # characters; a label may be a program's whole output


class Summary(NamedTuple):
    """What was established, in two parts, so that a short report can leave the second out."""

    claim: str
    random_bound: str = ""  # the error rate that the checks drawn at random leave possible

    @property
    def text(self) -> str:
        """Return the whole summary."""
        return f"{self.claim} {self.random_bound}" if self.random_bound else self.claim


def summary_of(
    assessment: Assessment,
    group: OutputGroup,
    counterexample: Run | None,
    stop_reason: Reason | None,
    strength: int,
) -> Summary:
    """Put an assessment into words. `stop_reason` is given just if its status is "stopped".

    `strength` is the number of values up to which every combination outside the rules was run.
    """
    strategy = group.strategy
    if stop_reason == "irregular":
        return Summary(_say_irregular(assessment, strategy))
    if stop_reason:
        return Summary(_say_stopped(assessment, stop_reason))
    if assessment.status == "refuted":
        return Summary(_say_refuted(assessment, strategy, counterexample))
    if assessment.status == "likely":
        return Summary(_say_likely(assessment, strategy))
    if assessment.status == "proved" and strategy.evidence.complete:
        return Summary(
            f"Proved: every {_point_noun(strategy)} was run, so this result is exact if the black "
            "box is deterministic."
        )
    if assessment.status == "proved" and assessment.depth == strategy.settings.depth:
        return Summary(_say_proved_for_given_depth(assessment, strategy))

    if len(group.labels) > 1:
        claim = f"Tested: this result predicted {_say_checks(assessment.checks)} in a row."
    else:
        claim = _say_tested_constant(group, strength)
    if assessment.status == "proved" and assessment.depth:
        claim += " " + _say_proved_for_chosen_depth(assessment.depth, strategy)
    if strength and size_of(assessment.theory):
        claim += " " + _say_coverage(assessment, group, strength)
        if assessment.status != "proved" and strength < len(strategy.domain.space):
            claim += " A failure that needs more, or that other options override, may be missing."
    return Summary(claim, _say_random_bound(assessment, strategy))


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

    if strength == 0:
        coverage = "Not every value was run"
    elif strength == 1:
        coverage = "Every value was run"
    else:
        coverage = f"Every combination of up to {strength} values was run"
    if strategy.domain.require:
        coverage += " that the constraints allow"
    if strength:
        if has_wide_range(strategy.domain.space):
            coverage += ", with five values standing for each wide range"
        coverage += "; a failure that needs more at once may have been missed"
    return f"Tested: {finding}. {coverage}."


def _say_random_bound(assessment: Assessment, strategy: Strategy) -> str:
    """Say what the uniform checks show, and how to tighten it. A constant gets no such sentence."""
    if assessment.error_rate is None or not size_of(assessment.theory):
        return ""
    confidence = strategy.settings.confidence
    advised = max(_FEWEST_ADVISED_CHECKS, _ADVISED_CHECKS_PER_UNIFORM * assessment.uniform)
    advised_uniform = uniform_checks(advised, strategy.domain.space, proved=False)
    tighter = error_bound(advised_uniform, theories_measured=2, confidence=confidence) or 0.0
    return (
        f"Going only by the {counted(assessment.uniform, 'check')} drawn at random, it is wrong on "
        f"at most {_percent_rounded_up(assessment.error_rate)} of the {_point_noun(strategy)}s "
        f"({_percent(confidence)} confidence); raising checks to {advised} would make that "
        f"{_percent_rounded_up(tighter)}."
    )


def _say_irregular(assessment: Assessment, strategy: Strategy) -> str:
    """Say that only the large causes are given, and how much they leave unexplained."""
    if size_of(assessment.theory):
        finding = "These are its large causes, which may have rare exceptions"
    else:
        finding = "No large cause was found"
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
    return f"Stopped ({_WHY_STOPPED['irregular']}). {finding}. {remainder}"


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


def _percent_rounded_up(share: float) -> str:
    """Write an upper bound to a tenth of a percent, so that it stays an upper bound."""
    return _percent(math.ceil(share * 1000) / 1000)
