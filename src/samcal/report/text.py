"""This module words a result for the terminal: the answer, and then how far it can be trusted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

from samcal.boxes.description import CallDescription
from samcal.report.rules import RuleFinding, RuleFindings, RuleReport, unused_features
from samcal.search.results import ManyResult, Result, is_guess, result_workings
from samcal.space.trees.drawing import outline
from samcal.space.trees.tree import only_rules_of, root_of
from samcal.space.values import Label, Point, show_point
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
LONGEST_LABEL = 200  # characters
_MOST_UNUSED_NAMED = 30  # as many as most people give at all
_MOST_OUTPUT_NAMES = 40  # above the rules that they share
# A longer point is shown by its changes, which is plain only where all the rest are off.
_MOST_FLAGS_IN_FULL = 6
_MOST_FEATURES_IN_FULL = 12
_MOST_GUESSED_OUTPUTS = 30  # different ones; a stopped search may have hundreds
_MOST_RULES_OF_AN_OUTPUT = 8


class AlikeOutputs(NamedTuple):
    """These outputs have the same tree and the same claim, so one result speaks for them all."""

    names: list[str]
    result: Result


def as_text(learned: Result | ManyResult, form: TextForm = "shorter") -> str:
    """Return a result as lines of text, which end with the claim."""
    if isinstance(learned, Result):
        lines = _single_result(learned, form)
    else:
        lines = _many_outputs(learned, form)
    return "\n".join([*lines, ""])


def _single_result(result: Result, form: TextForm) -> Iterator[str]:
    yield from _answer(result, form)
    yield ""
    if not is_guess(result) and result_workings(result).explanation.causes:
        for title, names in unused_features(result).items():
            most = _MOST_UNUSED_NAMED if form == "shorter" else len(names)
            yield f"{title}: {say_names(names, most)}."
    yield from map(printable, result.notes)
    if result.reason == "past runs":
        yield printable(result.summary)
    else:
        yield f"{counted(result.queries, 'run')}. {printable(result.summary)}"


def _many_outputs(many: ManyResult, form: TextForm) -> Iterator[str]:
    groups = alike_outputs(many)
    most = _MOST_GUESSED_OUTPUTS if form == "shorter" and many.reason else len(groups)
    for names, result in groups[:most]:
        yield say_names(names, _MOST_OUTPUT_NAMES if form == "shorter" else len(names))
        yield from (f"  {line}" for line in _answer(result, form, among_many=True))
        yield f"  {printable(result.summary)}"
        yield ""
    if unshown := sum(len(names) for names, _ in groups[most:]):
        yield f"... and {counted(unshown, 'more output')} (--all shows every one)"
    yield from map(printable, shared_notes(many))
    yield overview(many)


def _answer(result: Result, form: TextForm, among_many: bool = False) -> Iterator[str]:
    """Yield the rules with their examples, or the tree."""
    if not result.runs:
        yield "There is no answer yet, and so no tree."
        return
    if form == "tree":
        yield from _tree(result)
        return
    report = RuleReport(result)
    if form == "rules":
        rules = RuleFindings(report.causes, [])
    elif among_many:
        rules = report.split(_MOST_RULES_OF_AN_OUTPUT)
    else:
        rules = report.split()
    yield from headings(report)
    for finding in rules.shown:
        yield str(finding.rule)
        yield from _indented_details(finding, report)
    if rules.tail:
        yield f"... {report.say_tail(rules)} (--all shows every rule)"
    yield say_otherwise(report)
    if report.is_failure(report.otherwise):
        yield from _indented_details(report.rest, report)
    elif tally := otherwise_tally(report):
        yield f"    {tally}"


def _tree(result: Result) -> list[str]:
    meaning = result_workings(result).origin.box.label_meaning

    def say_label(label: Label) -> str:
        return shorten(meaning.say(label), LONGEST_LABEL)

    return outline(only_rules_of(result.tree) or root_of(result.tree), say_label)


def _indented_details(finding: RuleFinding, report: RuleReport) -> Iterator[str]:
    """Yield what stands under a rule: its counts, its example, and what that printed."""
    rule = finding.rule
    if finding.tally:
        yield f"    {finding.tally}"
    if report.is_of_past_runs:  # A row of a table is no run that could be repeated.
        return
    if rule.command:
        yield f"    $ {rule.command}"
    elif rule.example:
        yield f"    at {say_point(rule.example, report)}"
    if finding.printed:
        yield f"    {printable(finding.printed)}"
    if finding.caveat:
        yield f"    ({finding.caveat})"


def headings(report: RuleReport) -> list[str]:
    """Return what must be read before the rules, if they cannot each be taken at their word."""
    if report.in_order:
        return [*warnings(report), _IN_ORDER]
    return warnings(report)


def warnings(report: RuleReport) -> list[str]:
    """Return a line that says how little is claimed for the rules, if they are a guess."""
    result = report.result
    if not report.causes or not is_guess(result):
        return []
    if result.reason == "past runs":
        return ["Associations in past runs, not tested:"]
    if result.reason == "irregular":
        return ["Approximate rules:"]
    return ["A guess, not established:"]


def say_otherwise(report: RuleReport) -> str:
    """Say what happens where no rule holds, and claim no more than the runs showed."""
    result = report.result
    workings = result_workings(result)
    label = shorten(report.say_label(report.otherwise), LONGEST_LABEL)
    if result.reason == "irregular":
        return f"otherwise mostly {label}" if report.causes else f"no rule; often {label}"
    if report.causes:
        return f"otherwise {label}"
    if result.depth == workings.domain.space.any_depth:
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
    baseline, workings = report.baseline, result_workings(report.result)
    features = workings.domain.space.features
    are_all_off = all(value is False for value in baseline.values())
    is_a_call = isinstance(workings.origin.box, CallDescription)
    if is_a_call or len(point) <= (_MOST_FLAGS_IN_FULL if are_all_off else _MOST_FEATURES_IN_FULL):
        if is_a_call or any(feature.stand_ins for feature in features):  # JSON has no objects.
            return ", ".join(f"{say_name(name)}={say_value(point[name])}" for name in point)
        return show_point(point)
    changes = say_changes(point, baseline, len(point))
    if point == baseline:
        return changes
    if are_all_off:
        return f"{changes}; the rest off"
    if not any(report.explanation.baseline):
        return f"{changes}; other Booleans False, and the rest at their first values"
    return f"{changes}; the rest as in the baseline"


def alike_outputs(many: ManyResult) -> list[AlikeOutputs]:
    """Group the outputs that have the same tree and the same claim."""
    groups: dict[object, AlikeOutputs] = {}
    for name, result in many.outputs.items():
        key = result.tree, result.status, result.depth
        groups.setdefault(key, AlikeOutputs([], result)).names.append(name)
    return list(groups.values())


def shared_notes(many: ManyResult) -> list[str]:
    """Return the notes that every output has."""
    results = list(many.outputs.values())
    if not results:
        return []
    return [note for note in results[0].notes if all(note in other.notes for other in results)]


def overview(many: ManyResult) -> str:
    """Sum up all outputs in a line."""
    runs = counted(many.queries, "run")
    stopped = f" Stopped early: {many.reason}." if many.reason else ""
    if not many.outputs:
        return f"No output appeared in {runs}.{stopped}"
    claims = Counter(result.status for result in many.outputs.values())
    tally = ", ".join(f"{count:,} {claim}" for claim, count in claims.items())
    trees = counted(len({result.tree for result in many.outputs.values()}), "different tree")
    return f"{counted(len(many.outputs), 'output')}, {trees}, {runs}: {tally}.{stopped}"
