"""This module words a result for the terminal: the answer, and then how far it can be trusted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Literal, TypeAlias

from samcal.boxes.description import CallDescription
from samcal.report.rules import (
    MOST_RULES_SHOWN,
    RuleFinding,
    RuleReport,
    alike_outputs,
    outputs_of,
    unused_features,
)
from samcal.search.results import ManyResult, Result, is_guess, result_workings
from samcal.space.tree import outline, root_of
from samcal.space.values import Point, show_point
from samcal.space.wording import (
    counted,
    printable,
    say_changes,
    say_name,
    say_names,
    say_value,
    shorten,
)

# "shorter" sums up a long tail of rules, "rules" shows them all, and "tree" shows the tree instead.
TextForm: TypeAlias = Literal["shorter", "rules", "tree"]

_IN_ORDER = "The first rule that holds decides:"
_WARNING_BY_REASON: dict[str | None, str] = {
    "past runs": "Associations in past runs, not tested:",
    "irregular": "Approximate rules:",
}
LONGEST_LABEL = 200  # characters
_MOST_UNUSED_NAMED = 30  # as many as most people give at all
_MOST_OUTPUT_NAMES = 40  # above the rules that they share
# A longer point is shown by its changes, which is plain only where all the rest are off.
_MOST_FLAGS_IN_FULL = 6
_MOST_FEATURES_IN_FULL = 12
_MOST_GUESSED_OUTPUTS = 30  # different ones; a stopped search may have hundreds
_MOST_RULES_OF_AN_OUTPUT = 8


def as_text(learned: Result | ManyResult, form: TextForm = "shorter") -> str:
    """Return a result as lines of text, which end with the claim."""
    lines: list[str] = []
    groups = alike_outputs(learned)
    most = _MOST_GUESSED_OUTPUTS if form == "shorter" and learned.reason else len(groups)
    for names, result in groups[:most]:
        if names:
            lines.append(say_names(names, _MOST_OUTPUT_NAMES if form == "shorter" else len(names)))
            answer = [*_answer(result, form, _MOST_RULES_OF_AN_OUTPUT), printable(result.summary)]
            lines += [*(f"  {line}" for line in answer), ""]
        else:
            lines += [*_answer(result, form, MOST_RULES_SHOWN), "", *_unused(result, form)]
    if unshown := sum(len(names) for names, _ in groups[most:]):
        lines.append(f"... and {counted(unshown, 'more output')} (--all shows every one)")
    claim = printable(summary_of(learned))
    if isinstance(learned, Result) and learned.reason != "past runs":
        claim = f"{counted(learned.queries, 'run')}. {claim}"
    return "\n".join([*lines, *map(printable, shared_notes(learned)), claim, ""])


def _unused(result: Result, form: TextForm) -> Iterator[str]:
    if not is_guess(result) and result_workings(result).explanation.causes:
        for title, names in unused_features(result).items():
            most = _MOST_UNUSED_NAMED if form == "shorter" else len(names)
            yield f"{title}: {say_names(names, most)}."


def _answer(result: Result, form: TextForm, most_rules: int) -> Iterator[str]:
    """Yield the rules with their examples, or the tree."""
    if not result.runs:
        yield "There is no answer yet, and so no tree."
        return
    if form == "tree":
        say = result_workings(result).origin.box.label_meaning.say
        yield from outline(root_of(result.tree), lambda label: shorten(say(label), LONGEST_LABEL))
        return
    report = RuleReport(result)
    shown, tail = report.split(most_rules if form == "shorter" else len(report.causes))
    yield from headings(report)
    for finding in shown:
        yield str(finding.rule)
        yield from _indented_details(finding, report)
    if tail:
        yield f"{report.say_tail(shown, tail)} (--all shows every rule)"
    yield say_otherwise(report)
    if report.is_failure(report.otherwise):
        yield from _indented_details(report.rest, report)
    elif tally := otherwise_tally(report):
        yield f"    {tally}"


def _indented_details(finding: RuleFinding, report: RuleReport) -> Iterator[str]:
    """Return what stands under a rule: its counts, its example, and what that printed."""
    details = [finding.tally]
    if not report.is_of_past_runs:  # A row of a table is no run that could be repeated.
        if finding.rule.command:
            details.append(f"$ {finding.rule.command}")
        elif finding.rule.example:
            details.append(f"at {say_point(finding.rule.example, report)}")
        details += [printable(finding.printed), finding.caveat and f"({finding.caveat})"]
    return (f"    {detail}" for detail in details if detail)


def headings(report: RuleReport) -> list[str]:
    """Return what must be read before the rules, if they cannot each be taken at their word."""
    return warnings(report) + ([_IN_ORDER] if report.in_order else [])


def warnings(report: RuleReport) -> list[str]:
    """Return a line that says how little is claimed for the rules, if they are a guess."""
    if not report.causes or not is_guess(report.result):
        return []
    return [_WARNING_BY_REASON.get(report.result.reason, "A guess, not established:")]


def say_otherwise(report: RuleReport) -> str:
    """Say what happens where no rule holds, and claim no more than the runs showed."""
    result = report.result
    label = shorten(report.say_label(report.otherwise), LONGEST_LABEL)
    if result.reason == "irregular":
        return f"otherwise mostly {label}" if report.causes else f"no rule; often {label}"
    if report.causes:
        return f"otherwise {label}"
    if result.depth == report.space.any_depth:
        return f"{label} always"
    rest = report.rest.rule
    if rest.agreeing == rest.runs:
        return f"{label} in every run"
    return f"{label} in {rest.agreeing:,} of {counted(rest.runs, 'run')}, and no rule was found"


def otherwise_tally(report: RuleReport) -> str:
    """Say how the runs bear out "otherwise", if that is a guess and has not been counted yet."""
    if not report.causes or report.result.reason == "irregular":
        return ""
    return report.rest.tally


def say_point(point: Point, report: RuleReport) -> str:
    """Describe a short point in full, and a long one by its changes.

    A call is always given in full, since a keyword that is left out would take its default.
    """
    baseline = report.baseline
    are_all_off = all(value is False for value in baseline.values())
    is_short = len(point) <= (_MOST_FLAGS_IN_FULL if are_all_off else _MOST_FEATURES_IN_FULL)
    is_a_call = isinstance(report.origin.box, CallDescription)
    if is_a_call or (is_short and report.space.with_objects):  # JSON has no objects.
        return ", ".join(f"{say_name(name)}={say_value(point[name])}" for name in point)
    if is_short:
        return show_point(point)
    changes = say_changes(point, baseline, len(point))
    if point == baseline:
        return changes
    if are_all_off:
        return f"{changes}; the rest off"
    if not any(report.explanation.baseline):
        return f"{changes}; other Booleans False, and the rest at their first values"
    return f"{changes}; the rest as in the baseline"


def shared_notes(learned: Result | ManyResult) -> list[str]:
    """Return the notes that every output has."""
    notes = [result.notes for result in outputs_of(learned).values()]
    return [note for note in notes[0] if all(note in other for other in notes)] if notes else []


def summary_of(learned: Result | ManyResult) -> str:
    """Return the claim of a single output, or sum up many in a line."""
    if isinstance(learned, Result):
        return learned.summary
    runs = counted(learned.queries, "run")
    stopped = f" Stopped early: {learned.reason}." if learned.reason else ""
    if not learned.outputs:
        return f"No output appeared in {runs}.{stopped}"
    claims = Counter(result.status for result in learned.outputs.values())
    tally = ", ".join(f"{count:,} {claim}" for claim, count in claims.items())
    trees = counted(len({result.tree for result in learned.outputs.values()}), "different tree")
    return f"{counted(len(learned.outputs), 'output')}, {trees}, {runs}: {tally}.{stopped}"
