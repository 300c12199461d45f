"""What was established, in words. The first word is one that a hurried reader may stop at."""

from __future__ import annotations

import math

from samcal.search.learn.checks.combinations import representatives
from samcal.search.learn.checks.quotas import error_bound
from samcal.search.learn.outputs import OutputGroup
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.results import Reason, Run
from samcal.space.rule_lists.theories import label_at, size_of
from samcal.space.values import show_point
from samcal.space.wording import counted, say_share

_STOPPED: dict[Reason, str] = {
    "budget": "the budget ran out",
    "interrupted": "interrupted",
    "unfinished": "learning is not finished",
    "flaky": "one point gave two labels",
    "round limit": "no unique tree was found within the round limit",
    "size limit": "past the limit on leaves or on different outputs, so this is no small tree",
    "irregular": "the black box is irregular, and each new rule explains almost nothing",
}
_MORE_CHECKS = 900


def summary_of(
    verdict: Assessment, group: OutputGroup, against: Run | None, why: Reason | None
) -> str:
    search = group.search
    points = "allowed point" if search.domain.require else "point"
    if why == "irregular":
        return _irregular(verdict, search, points)
    if why:
        return _stopped(verdict, why)
    if verdict.status == "refuted":
        return _refuted(verdict, search, against)
    if verdict.status == "likely":
        return _likely(verdict, search)
    if verdict.status == "proved" and search.evidence.complete:
        return (
            f"Proved: every {points} was run, so this result is exact if the black box is "
            "deterministic."
        )
    if verdict.status == "proved" and verdict.depth == search.settings.depth:
        agreed = f"{_checks(verdict.checks)} agreed" if verdict.checks else "no check was made"
        return (
            f"Proved: if the black box is a tree of depth at most {verdict.depth}, it equals this "
            f"tree on every {points}; {agreed}."
        )
    parts = [
        _tested(verdict, group),
        _if_shallow(verdict, search, points),
        _rate(verdict, search, points),
    ]
    return " ".join(filter(None, parts))


def _checks(count: int) -> str:
    return counted(count, "fresh check")


def _percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def _at_most(share: float) -> str:
    return _percent(math.ceil(share * 1000) / 1000)


def _tested(verdict: Assessment, group: OutputGroup) -> str:
    search = group.search
    if len(group.labels) > 1:
        return f"Tested: this result predicted {_checks(verdict.checks)} in a row."
    found = "no failure found" if search.success is not None else "no other label found"
    if search.success is None and not group.has_statuses:
        found = "no failure found, nor any second label"
    strength = search.evidence.combinations.strength()
    values = {0: "Not every value", 1: "Every value"}.get(
        strength, f"Every combination of up to {strength} values"
    )
    features = search.domain.space.features
    thinned = strength and any(len(representatives(f)) < f.size for f in features)
    return (
        f"Tested: {found}. {values} was run"
        + " that the constraints allow" * bool(search.domain.require)
        + ", with five values standing for each wide range" * bool(thinned)
        + ("; a failure that needs more at once may have been missed." if strength else ".")
    )


def _if_shallow(verdict: Assessment, search: Strategy, points: str) -> str:
    if verdict.status != "proved" or not verdict.depth:
        return ""
    options = "1 option decides" if verdict.depth == 1 else f"{verdict.depth} options interact in"
    if any(feature.size > 2 for feature in search.domain.space.features):
        # One option with many values can take up several levels of the tree.
        options = "1 test decides" if verdict.depth == 1 else f"{verdict.depth} tests decide"
    return (
        f"If no more than {options} any one run (a tree of depth at most {verdict.depth}), it is "
        f"right on every {points}."
    )


def _rate(verdict: Assessment, search: Strategy, points: str) -> str:
    if verdict.error_rate is None or not size_of(verdict.theory):
        return ""
    confidence, more = search.settings.confidence, max(_MORE_CHECKS, 30 * verdict.uniform)
    tighter = error_bound(more // 3, 2, confidence) or 0.0
    return (
        f"Going only by the {counted(verdict.uniform, 'check')} drawn at random, it is wrong on "
        f"at most {_at_most(verdict.error_rate)} of the {points}s ({_percent(confidence)} "
        f"confidence); raising checks to {more} would make that {_at_most(tighter)}."
    )


def _irregular(verdict: Assessment, search: Strategy, points: str) -> str:
    runs = zip(search.heard(), search.evidence.roles, strict=False)
    uniform = [answer for answer, role in runs if role == "uniform"][::-1][: verdict.uniform]
    wrong = sum(label_at(verdict.theory, row) != label for row, label in uniform)
    given = "These are its large causes, which may have rare exceptions"
    left = (
        f"About {say_share(wrong / len(uniform))} of the {points}s are left unexplained: "
        f"{wrong:,} of {counted(len(uniform), 'run')} drawn at random."
        if uniform
        else "How much is left unexplained has not been measured."
    )
    found = given if size_of(verdict.theory) else "No large cause was found"
    return f"Stopped ({_STOPPED['irregular']}). {found}. {left}"


def _stopped(verdict: Assessment, why: Reason) -> str:
    if verdict.depth is None:
        return f"Stopped ({_STOPPED[why]}): this is the best guess so far, and nothing is proved."
    return (
        f"Stopped ({_STOPPED[why]}): no other function of depth at most {verdict.depth} fits the "
        f"answers, but that bound has passed only {_checks(verdict.checks)}."
    )


def _refuted(verdict: Assessment, search: Strategy, against: Run | None) -> str:
    noise = search.settings.noise
    rate = f" as noise of {_percent(noise)} would allow" if noise else ""
    shown = f", as {show_point(against.point)} giving {against.label!r} showed" if against else ""
    return (
        f"Refuted: no tree of depth at most {verdict.depth} fits the answers{rate}{shown}; "
        f"go on with a larger depth{' or noise' if noise else ''}, or with no depth."
    )


def _likely(verdict: Assessment, search: Strategy) -> str:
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
