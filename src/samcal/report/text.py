"""A result for the terminal: the answer first, and then how far it can be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal

from samcal.report.rules import Finding, RuleReport
from samcal.report.unused import unused_features
from samcal.search.results import ManyResult, Result, result_workings
from samcal.space.trees.drawing import outline
from samcal.space.trees.tree import only_rules_of, root_of
from samcal.space.values import Point, show_point
from samcal.space.wording import counted, printable, say_changes, say_name, shorten

TextForm = Literal["shorter", "rules", "tree"]

_MOST_NAMES = 12
_WHOLE_POINT = 6  # features; a longer point is shown by its changes
_AMONG_MANY = 8  # rules for each output


def say_names(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(say_name, names[:most])) + more


def say_point(point: Point, baseline: Point) -> str:
    if len(point) <= _WHOLE_POINT:
        return show_point(point)
    changes = say_changes(point, baseline, len(point))
    plain = "off" if all(baseline[name] is False for name in point) else "as in the baseline"
    return changes if point == baseline else f"{changes}; the rest {plain}"


def alike(many: ManyResult) -> list[tuple[list[str], Result]]:
    """The outputs that have the same tree and the same claim, together."""
    groups: dict[object, tuple[list[str], Result]] = {}
    for name, result in many.outputs.items():
        groups.setdefault((result.tree, result.status, result.depth), ([], result))[0].append(name)
    return list(groups.values())


def overview(many: ManyResult) -> str:
    statuses = [result.claim for result in many.outputs.values()]
    tally = ", ".join(f"{statuses.count(status):,} {status}" for status in dict.fromkeys(statuses))
    trees = len({result.tree for result in many.outputs.values()})
    stopped = f" Stopped early: {many.reason}." if many.reason else ""
    if not statuses:
        return f"No output appeared in {counted(many.queries, 'run')}.{stopped}"
    return (
        f"{counted(len(statuses), 'output')}, {counted(trees, 'different tree')}, "
        f"{counted(many.queries, 'run')}: {tally}.{stopped}"
    )


def heading(result: Result) -> str:
    """What must be read before the rules, if they are not to be taken at their word."""
    if result.reason == "irregular":
        return "The large causes only:"
    return "A guess, not established:" if result.status in ("stopped", "refuted") else ""


def say_otherwise(result: Result, answer: RuleReport) -> str:
    said = shorten(answer.say(answer.otherwise), 200)
    if result.reason == "irregular":
        return f"otherwise mostly {said}" if answer.causes else f"no rule; often {said}"
    if answer.causes:
        return f"otherwise {said}"
    if result.depth == result_workings(result).domain.space.any_depth:
        return f"{said} always"
    alike = len(set(map(repr, result_workings(result).runs.labels))) == 1
    return f"{said} in every run" if alike else f"{said} in most runs, and no rule was found"


def as_text(learned: Result | ManyResult, form: TextForm = "shorter") -> str:
    """The "shorter" form sums up a long tail of rules, and "rules" shows them all."""
    if isinstance(learned, Result):
        lines = [*_body(learned, form), "", *_unused(learned), *map(printable, learned.notes)]
        return "\n".join(
            [*lines, f"{counted(learned.queries, 'run')}. {printable(learned.summary)}", ""]
        )
    lines = []
    for names, result in alike(learned):
        summary = result.summary if form != "shorter" else result_workings(result).short_summary
        body = [*_body(result, form, among_many=True), printable(summary)]
        lines += [
            say_names(names, len(names) if form != "shorter" else 40),
            *(f"  {line}" for line in body),
            "",
        ]
    notes = [result.notes for result in learned.outputs.values()]
    shared = [note for note in notes[0] if all(note in own for own in notes)] if notes else []
    return "\n".join([*lines, *map(printable, shared), overview(learned), ""])


def _body(result: Result, form: TextForm, among_many: bool = False) -> Iterator[str]:
    if not result.runs:
        yield "There is no answer yet, and so no tree."
        return
    if form == "tree":
        say, tree = result_workings(result).origin.box.label_meaning.say, result.tree
        yield from outline(only_rules_of(tree) or root_of(tree), lambda own: shorten(say(own), 200))
        return
    answer = RuleReport(result)
    shown, tail = answer.split(_AMONG_MANY) if among_many else answer.split()
    shown, tail = (answer.causes, []) if form == "rules" else (shown, tail)
    if heading(result) and shown:
        yield heading(result)
    for finding in shown:
        yield str(finding.rule)
        yield from _beside(finding, answer)
    if tail:
        yield f"... {answer.say_tail(shown, tail)} (--all shows every rule)"
    yield say_otherwise(result, answer)
    if answer.is_failure(answer.otherwise) and answer.remainder:
        yield from _beside(answer.remainder[0], answer)


def _beside(finding: Finding, answer: RuleReport) -> Iterator[str]:
    rule = finding.rule
    if finding.measured:
        yield f"    {finding.measured}"
    if rule.command:
        yield f"    $ {rule.command}"
    elif rule.example:
        yield f"    at {say_point(rule.example, answer.baseline)}"
    if finding.said:
        yield f"    {printable(finding.said)}"
    if finding.caveat:
        yield f"    ({finding.caveat})"


def _unused(result: Result) -> list[str]:
    if result.status in ("stopped", "refuted") or not result_workings(result).explanation.causes:
        return []
    return [f"{kind}: {say_names(names)}." for kind, names in unused_features(result).items()]
