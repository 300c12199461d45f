"""This module draws the rules that have two culprits as a grid, with a mark for each pair.

Options that conflict with each other stand side by side, so that a group shows as a block.
"""

from __future__ import annotations

from collections import defaultdict
from typing import TypeAlias

from samcal.report.conditions import as_typed
from samcal.report.markup import element, escaped, heading, quiet
from samcal.report.rules import RuleFinding, RuleReport
from samcal.search.results import is_guess
from samcal.space.wording import counted, shorten

_FEWEST_PAIRS = 3  # Fewer are read more quickly in the table.
_MOST_OPTIONS = 40  # A wider grid does not fit a screen.
_LONGEST_OPTION = 24  # characters; the tooltip has the rest
_LONGEST_LABEL = 60

# For each option, the options that it conflicts with, and the rule for each of them.
_Conflicts: TypeAlias = dict[str, dict[str, RuleFinding]]


def pair_grid(report: RuleReport) -> str | None:
    """Return the grid of a report's pairs with its caption, or None if it would not help."""
    if report.is_of_model:  # Its rules are no conflicts, and the grid would only repeat some.
        return None
    pairs = [finding for finding in report.causes if _is_failing_pair(finding, report)]
    conflicts: _Conflicts = defaultdict(dict)
    for finding in sorted(pairs, key=_has_cure):
        first, second, *_ = report.conditions(finding.cause, as_typed)
        conflicts[first].setdefault(second, finding)
        conflicts[second].setdefault(first, finding)
    if len(pairs) < _FEWEST_PAIRS or len(conflicts) > _MOST_OPTIONS:
        return None

    options = _in_groups(conflicts)
    rows = ["<td></td>" + "".join(_title_cell(option, "col") for option in options)]
    for option in options:
        cells = (_cell(option, other, conflicts[option].get(other)) for other in options)
        rows.append(_title_cell(option, "row") + "".join(cells))
    grid = element("table", "\n".join(f"<tr>{row}</tr>" for row in rows), "pairs")
    return heading("Pairs of options") + element("div", grid, "wide") + _caption(pairs, report)


def _is_failing_pair(finding: RuleFinding, report: RuleReport) -> bool:
    """Check whether a rule gives a failure, and needs exactly two changes to the baseline."""
    limits = finding.cause.region.limits
    baseline = report.explanation.baseline
    change_count = sum(baseline[feature] not in kept for feature, kept in limits.items())
    return change_count == 2 and report.is_failure(finding.rule.label)


def _has_cure(pair: RuleFinding) -> bool:
    """Check whether the rule of a pair also needs some other option to be left alone."""
    return len(pair.cause.region.limits) > 2


def _in_groups(conflicts: _Conflicts) -> list[str]:
    """Order the options so that each is followed by those that it conflicts with."""
    ordered: dict[str, None] = {}
    for start in conflicts:
        waiting = [start]
        while waiting:
            option = waiting.pop(0)
            if option not in ordered:
                ordered[option] = None
                waiting += conflicts[option]
    return list(ordered)


def _title_cell(option: str, scope: str) -> str:
    name = escaped(shorten(option, _LONGEST_OPTION))
    return f'<th scope="{scope}" title="{escaped(option)}"><code>{name}</code></th>'


def _cell(option: str, other: str, finding: RuleFinding | None) -> str:
    if option == other:
        return '<td class="same"></td>'
    if finding is None:
        return "<td></td>"
    tooltip = str(finding.rule)
    if finding.printed:
        tooltip += f": {finding.printed}"
    mark = "&#9675;" if _has_cure(finding) else "&times;"
    return f'<td class="failure" title="{escaped(tooltip)}">{finding.number or mark}</td>'


def _caption(pairs: list[RuleFinding], report: RuleReport) -> str:
    """Say what a mark means, and that an empty cell is no promise."""
    labels = {report.say_label(finding.rule.label) for finding in pairs}
    if report.in_order:
        caption = "A number is that of the rule for the pair."
    elif len(labels) == 1:
        verb = "seems to give" if is_guess(report.result) else "gives"
        caption = f"A marked pair {verb} {shorten(labels.pop(), _LONGEST_LABEL)}."
    else:
        caption = "A marked pair has a rule below."
    if not report.in_order and any(map(_has_cure, pairs)):
        caption += " At a circle, its rule has further conditions."
    if other_count := len(report.causes) - len(pairs):
        caption += f" The grid leaves out {counted(other_count, 'other rule')}."
    return quiet(caption)
