"""A result as rules: short conditions for each label, each with a run that shows it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from samcal.report.conditions import say_clause, say_region
from samcal.search.messages import telling_line
from samcal.search.results import Result, result_workings
from samcal.space.features.row_sets import RowSet
from samcal.space.rule_lists.explanation import LabelledRegion
from samcal.space.values import Label, Point
from samcal.space.wording import counted, say_share

_ALL_SHOWN, _LARGEST_SHOWN = 30, 12  # up to the first number of rules, none is left out


@dataclass(frozen=True)
class Rule:
    """The tree gives `label` wherever `condition`, which is valid as a constraint, holds."""

    label: Label
    condition: str
    example: Point | None  # a recorded run
    command: str | None  # that run as a line for the shell, if the black box is a command
    _text: str = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self._text


@dataclass(frozen=True)
class Finding:
    """A rule with all that is shown beside it."""

    rule: Rule
    clause: LabelledRegion
    said: str  # the line of error output that goes with it
    caveat: str  # what is wanting in its example
    measured: str  # what the random runs say of it, if the black box is irregular


class RuleReport:
    """The causes of a result, largest first, and what happens otherwise."""

    def __init__(self, result: Result) -> None:
        self._result, self.explanation = result, result_workings(result).explanation
        _, answers, self.labels = result_workings(result).numbered
        self._runs = RowSet(result_workings(result).domain.space, (row for row, _ in answers))
        self._numbers = [number for _, number in answers]
        self.say = result_workings(result).origin.box.label_meaning.say
        self.otherwise = self.labels[self.explanation.otherwise]
        self.baseline = result_workings(result).domain.space.decode(self.explanation.baseline)

    @cached_property
    def causes(self) -> list[Finding]:
        shown = self.explanation.examples(self._runs, self._numbers)
        pairs = zip(self.explanation.causes, shown, strict=True)
        return [self._finding(cause, *own) for cause, own in pairs]

    @cached_property
    def remainder(self) -> list[Finding]:
        """For the label that is given otherwise."""
        own = sum(1 << at for at, n in enumerate(self._numbers) if n == self.explanation.otherwise)
        runs, found = self._runs, []
        for clause in self.explanation.remainder(list(runs.of(own))):
            bits = (
                own & runs.inside(clause.region) & ~runs.inside_any(c.region for c in clause.unless)
            )
            best = runs.nearest(bits, self.explanation.baseline) if bits else None
            found.append(self._finding(clause, best, True))
        return found

    def split(self, most: int = _ALL_SHOWN) -> tuple[list[Finding], list[Finding]]:
        """The causes to show, and the tail. Every label keeps its largest, if there is room."""
        causes = self.causes
        if len(causes) <= most:
            return causes, []
        firsts = {own.clause.label: at for at, own in reversed(list(enumerate(causes)))}
        shares = [self.explanation.share(own.clause.region) for own in causes]
        ranked = sorted(
            range(len(causes)), key=lambda at: (firsts[causes[at].clause.label] != at, -shares[at])
        )
        count = min(most, _LARGEST_SHOWN)
        return [causes[at] for at in sorted(ranked[:count])], [
            causes[at] for at in sorted(ranked[count:])
        ]

    def say_tail(self, shown: list[Finding], tail: list[Finding]) -> str:
        regions = ([own.clause.region for own in part] for part in (tail, shown))
        share = self.explanation.share_of(*regions)
        added = "" if share is None else f", for {say_share(max(share, 1e-9))} more of the points"
        return f"and {counted(len(tail), 'more rule')}{added}"

    def is_failure(self, label: Label) -> bool:
        """By the status if there is one, and else by being unusual."""
        meaning = result_workings(self._result).origin.box.label_meaning
        if meaning.tells_success:
            return not meaning.is_success(label)
        return label != self.labels[self.explanation.usual]

    def _finding(self, clause: LabelledRegion, run: int | None, minimal: bool) -> Finding:
        result, label = self._result, self.labels[clause.label]
        point = (
            None
            if run is None
            else result_workings(result).domain.space.decode(self._runs.rows[run])
        )
        box, condition = result_workings(result).origin.box, say_clause(clause)
        command = box.command_line(point) if point else None
        rule = Rule(label, condition, point, command, self._sentence(clause, condition))
        said = "" if run is None else telling_line(result_workings(result).runs.error_texts[run])
        measure, amounts = box.label_meaning.measure, result_workings(result).origin.measured
        if measure and run is not None and (row := self._runs.rows[run]) in amounts:
            said = f"measured {measure.say(amounts[row])}"
        return Finding(rule, clause, said, self._caveat(run, minimal), self._measured(clause))

    def _sentence(self, clause: LabelledRegion, condition: str) -> str:
        said = self.say(self.labels[clause.label])
        if condition == "True":
            return f"{said} always"
        if len(clause.unless) < 2:
            return f"{said} when {condition}"
        if not clause.region.limits:
            return f"{said} otherwise"
        first = dict.fromkeys(self.say(self.labels[other.label]) for other in clause.unless)
        return (
            f"{said} when {say_region(clause.region)}, unless a rule for {' or '.join(first)} holds"
        )

    def _caveat(self, run: int | None, minimal: bool) -> str:
        if minimal:
            return ""
        result = self._result
        why = (
            ", as the budget is spent"
            if result.queries == result_workings(result).origin.settings.budget
            else ""
        )
        why = ", as checks is 0" if result_workings(result).origin.settings.checks == 0 else why
        return f"no {'' if run is None else 'minimal '}example was run{why}"

    def _measured(self, clause: LabelledRegion) -> str:
        if self._result.reason != "irregular":
            return ""
        runs = zip(
            self._runs.rows, self._numbers, result_workings(self._result).runs.roles, strict=False
        )
        drawn = [(row, number) for row, number, role in runs if role == "uniform"]
        held = [number for row, number in drawn if clause.holds(row)]
        if not held:
            return f"held in none of {counted(len(drawn), 'random run')}" if drawn else ""
        return (
            f"held in {len(held):,} of {counted(len(drawn), 'random run')} "
            f"({say_share(len(held) / len(drawn))}), and was right in {held.count(clause.label):,}"
        )


def rules_of(result: Result) -> list[Rule]:
    answer = RuleReport(result)
    return [own.rule for own in (*answer.causes, *answer.remainder)]
