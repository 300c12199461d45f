"""This module says which rules were added, removed or changed between two trees."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.errors import UsageError
from samcal.report.conditions import say_region, say_with_exceptions
from samcal.search.labels import LabelMeaning
from samcal.search.messages import telling_line
from samcal.search.results import Result, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, distance
from samcal.space.rule_lists.explanation import Explanation, usual_label
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.rule_lists.region_solver import RegionSolver
from samcal.space.rule_lists.theories import Theory, label_at, labels_of
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, label_key, show_point
from samcal.space.wording import printable


class DifferingPart(NamedTuple):
    """A region in which the old tree gives the label `before`, and the new one `after`."""

    region: LabelledRegion
    before: int
    after: int
    row: Row  # one that lies in it


class _Run(NamedTuple):
    shown: str  # as a line for the shell, or else as its point
    error_text: str


class RuleChanges:
    """The difference between two trees in the words of their rules, each with a point.

    A point is *borne out* if both sides ran it, and the runs gave the labels that the trees give.
    """

    def __init__(
        self,
        sides: Sequence[Result | Tree],
        theories: Sequence[Theory],
        labels: Sequence[Label],
        domain: Domain,
    ) -> None:
        """`sides` and their `theories` are the old one and the new one. `labels` are by number."""
        self._old, self._new = self._theories = theories
        self._labels = labels
        self._domain = domain
        origins = [result_workings(side).origin for side in sides if isinstance(side, Result)]
        self._meaning = origins[-1].box.label_meaning if origins else LabelMeaning()
        self._baseline = domain.baseline(None)
        self._solver = solver = RegionSolver(domain, self._baseline)
        self._differ = -solver.any_of(
            [
                solver.all_of([solver.gives(self._old, label), solver.gives(self._new, label)])
                for label in labels_of(self._old)
            ]
        )
        self._runs = list(map(self._runs_where_they_differ, sides, theories))
        self.any_is_borne_out = bool(self._runs[0].keys() & self._runs[1].keys())

    def lines(self, parts: Sequence[DifferingPart]) -> Iterator[str]:
        """Yield the changes of rules, and then any of `parts` that those do not account for."""
        successes = (n for n, label in enumerate(self._labels) if self._meaning.is_success(label))
        usual = usual_label(self._old, self._baseline, next(successes, None))
        old, new = (
            Explanation(theory, self._domain, self._baseline, usual).causes
            for theory in self._theories
        )
        gone = [rule for rule in old if not any(rule[:2] == other[:2] for other in new)]
        come = [rule for rule in new if not any(rule[:2] == other[:2] for other in old)]
        changes: list[tuple[str, list[LabelledRegion]]] = []
        for rule in come:
            if earlier := next((other for other in gone if _is_revision(other, rule)), None):
                gone.remove(earlier)
                title = f"changed: {self._say_rule(earlier)}\n     to: {self._say_rule(rule)}"
                changes.append((title, [earlier, rule]))
            else:
                changes.append((f"added: {self._say_rule(rule)}", [rule]))
        changes += [(f"removed: {self._say_rule(rule)}", [rule]) for rule in gone]

        unexplained = []
        for title, rules in changes:
            inside = self._solver.any_of(list(map(self._holds, rules)))
            if row := self._solver.find([inside, self._differ]):  # else it is only put otherwise
                unexplained.append(-inside)
                yield from title.splitlines()
                yield from self._example(rules, row)
        for part in parts:  # as where two rules have changed places
            if self._solver.find([self._holds(part.region), *unexplained]):
                before, after = self._say_label(part.before), self._say_label(part.after)
                yield f"changed: {before} becomes {after} {_when(say_with_exceptions(part.region))}"
                yield from self._example([part.region], part.row)

    def _example(self, regions: Sequence[LabelledRegion], any_row: Row) -> Iterator[str]:
        """Yield a point at which the trees differ, and say which of its labels are of real runs."""
        old_runs, new_runs = self._runs

        def merit(row: Row) -> tuple[bool, bool, int]:
            return row in new_runs, row in old_runs, -distance(row, self._baseline)

        were_run = (row for row in old_runs | new_runs if any(each.holds(row) for each in regions))
        row = max(were_run, key=merit, default=any_row)
        run = new_runs.get(row) or old_runs.get(row)
        yield f"    {run.shown if run else 'at ' + show_point(self._domain.space.decode(row))}"
        before, after = (
            f"{self._say_label(label_at(theory, row))} ({'run' if row in runs else 'predicted'})"
            for theory, runs in zip(self._theories, self._runs, strict=True)
        )
        yield f"    before: {before}; now: {after}"
        if row in new_runs and (error := telling_line(new_runs[row].error_text)):
            yield f"    {printable(error)}"

    def _runs_where_they_differ(self, side: Result | Tree, theory: Theory) -> dict[Row, _Run]:
        """Return a side's runs that bear its own tree out and not the other, by common row."""
        if isinstance(side, Tree):
            return {}
        workings, space = result_workings(side), self._domain.space
        plainest = space.decode(self._baseline)  # for the features that only the other side has
        runs = {}
        for own_row, label, _, error_text in zip(*workings.runs, strict=True):
            point = workings.domain.space.decode(own_row)
            with contextlib.suppress(UsageError):  # The other side may lack a value, or forbid it.
                row = self._domain.encode_allowed({**plainest, **point})
                is_true = label_key(label) == label_key(self._labels[label_at(theory, row)])
                if is_true and label_at(self._old, row) != label_at(self._new, row):
                    command = workings.origin.box.command_line(point)
                    shown = f"$ {command}" if command else f"at {show_point(point)}"
                    runs[row] = _Run(shown, error_text)
        return runs

    def _holds(self, rule: LabelledRegion) -> int:
        outside = (-self._solver.inside(other.region) for other in rule.unless)
        return self._solver.all_of([self._solver.inside(rule.region), *outside])

    def _say_rule(self, rule: LabelledRegion) -> str:
        return f"{self._say_label(rule.label)} {_when(say_region(rule.region))}"

    def _say_label(self, number: int) -> str:
        return self._meaning.say(self._labels[number])


def _is_revision(old: LabelledRegion, new: LabelledRegion) -> bool:
    """Tell whether a rule has just got another label, other limits, or more or fewer conditions."""
    if old.label != new.label:
        return old.region == new.region
    same_features = old.region.limits.keys() == new.region.limits.keys()
    if same_features and old.region.meets(new.region):
        return True
    return old.region.contains(new.region) or new.region.contains(old.region)


def _when(condition: str) -> str:
    return "always" if condition == "True" else f"when {condition}"
