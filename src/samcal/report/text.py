"""A result for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

from samcal.learning.results import ManyResult, Result
from samcal.model.branches import leaf_labels
from samcal.model.drawing import outline
from samcal.model.values import show_point
from samcal.model.wording import counted, printable, say_name, shorten
from samcal.report.rules import label_words, rules_of, unused_features

Form = Literal["shorter", "rules", "tree"]

_MOST_NAMES = 12
_MOST_LEAVES_AS_RULES = 400


def say_names(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(say_name, names[:most])) + more


def alike(many: ManyResult) -> list[tuple[list[str], Result]]:
    """The outputs that have the same tree and the same claim, together."""
    groups: dict[object, tuple[list[str], Result]] = {}
    for name, result in many.outputs.items():
        groups.setdefault((result.tree, result.status, result.depth), ([], result))[0].append(name)
    return list(groups.values())


def overview(many: ManyResult) -> str:
    statuses = [result.status for result in many.outputs.values()]
    tally = ", ".join(f"{statuses.count(status):,} {status}" for status in dict.fromkeys(statuses))
    trees = len({result.tree for result in many.outputs.values()})
    stopped = f" Stopped early: {many.reason}." if many.reason else ""
    if not statuses:
        return f"No output appeared in {counted(many.queries, 'run')}.{stopped}"
    return (
        f"{counted(len(statuses), 'output')}, {counted(trees, 'different tree')}, "
        f"{counted(many.queries, 'run')}: {tally}.{stopped}"
    )


def as_text(learned: Result | ManyResult, form: Form = "shorter") -> str:
    if isinstance(learned, Result):
        lines = [*_body(learned, form), "", *_unused(learned), *map(printable, learned.notes)]
        return "\n".join(
            [*lines, f"{counted(learned.queries, 'run')}. {printable(learned.summary)}", ""]
        )
    lines = []
    for names, result in alike(learned):
        body = [*_body(result, form), printable(result.summary)]
        lines += [
            say_names(names, len(names) if form != "shorter" else 40),
            *(f"  {line}" for line in body),
            "",
        ]
    notes = [set(result.notes) for result in learned.outputs.values()]
    shared = sorted(set.intersection(*notes)) if notes else []
    return "\n".join([*lines, *map(printable, shared), overview(learned), ""])


def _body(result: Result, form: Form) -> list[str]:
    if not result.runs:
        return ["There is no answer yet, and so no tree."]
    say = label_words(result)
    tree = outline(result.tree._root, lambda label: shorten(say(label), 200))
    if form == "tree" or (
        form == "shorter" and len(leaf_labels(result.tree._root)) > _MOST_LEAVES_AS_RULES
    ):
        return tree
    lines = []
    for rule in rules_of(result):
        lines.append(str(rule))
        if rule.command:
            lines.append(f"    $ {rule.command}")
        elif rule.example and form == "rules":
            lines.append(f"    at {show_point(rule.example)}")
    rules = [line for line in lines if not line.startswith(" ")]
    return lines if form == "rules" or len(rules) <= len(tree) else tree


def _unused(result: Result) -> list[str]:
    names = unused_features(result)
    if not names or result.status in ("stopped", "refuted"):
        return []
    return [f"No effect found: {say_names(names)}."]
