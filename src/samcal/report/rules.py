"""This module turns a result into rules: short conditions for each label, and runs that show them.

The text, the page and the code exports are all made from one `RuleReport`, so they agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from samcal.boxes.description import ModelDescription
from samcal.report.conditions import (
    NameSpelling,
    culprits_first,
    say_with_exceptions,
)
from samcal.search.labels import LabelKind
from samcal.search.messages import telling_line
from samcal.search.results import Result, is_guess, result_workings
from samcal.space.constraints.formulas import features_in
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet, members
from samcal.space.features.space import Row
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.trees.branches import Listed, branches
from samcal.space.trees.translation import listed_of
from samcal.space.trees.tree import root_of, rules_if_larger
from samcal.space.values import IS_MISSING, Label, Point
from samcal.space.wording import counted, say_name, say_share

_MOST_SHOWN_IN_FULL = 30  # rules; with their examples, these already fill a few screens
_LARGEST_SHOWN = 12  # rules, where there are more than that
LEAST_SHARE = 1e-9  # A rule holds somewhere, so its share is never said to be 0%.


@dataclass(frozen=True)
class Rule:
    """The tree gives `label` wherever `condition`, which is valid as a constraint, holds.

    Where one rule hides another, `str(rule)` is a line of a numbered list, in which the first rule
    that holds decides. `condition` is true by itself all the same.
    """

    label: Label
    condition: str
    example: Point | None  # a recorded run
    command: str | None  # that run as a line for the shell, if the black box is a command
    _text: str = field(repr=False, compare=False)
    runs: int = field(default=0, repr=False)  # the recorded runs in which the condition holds
    agreeing: int = field(default=0, repr=False)  # those of them that gave the label

    def __str__(self) -> str:
        return self._text


@dataclass(frozen=True)
class RuleFinding:
    """A finding is a rule with all that is shown beside it. Texts that do not apply are empty."""

    rule: Rule
    cause: LabelledRegion
    number: int | None  # its place in the list, if the order matters
    tally: str  # how the runs bear it out, if it is not established, and its share of any data
    printed: str  # the error or the measurement of its example
    caveat: str  # what is wanting in its example


class RuleFindings(NamedTuple):
    """These are the findings that there is room for, and the `tail` that is only summed up."""

    shown: list[RuleFinding]
    tail: list[RuleFinding]


class RuleReport:
    """This report has the causes of a result in the order for reading, and the label otherwise."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._workings = result_workings(result)
        self.explanation = self._workings.explanation
        _, answers, self._labels = self._workings.numbered
        self._space = self._workings.domain.space
        self._runs = RowSet(self._space, self._workings.runs.rows)
        self._label_numbers = [number for _, number in answers]
        self.say_label = self._workings.origin.box.label_meaning.say
        self.otherwise = self._labels[self.explanation.otherwise]
        self.baseline = self._space.decode(self.explanation.baseline)
        self.in_order = self.explanation.in_order
        self.is_of_past_runs = result.reason == "past runs"
        self.is_of_model = isinstance(self._workings.origin.box, ModelDescription)
        self.has_data = self._workings.origin.data_rows is not None

    @cached_property
    def causes(self) -> list[RuleFinding]:
        """Return a finding for each cause."""
        examples = self.explanation.examples(self._runs, self._label_numbers)
        findings = []
        for index, cause in enumerate(self.explanation.causes):
            number = index + 1 if self.in_order else None
            run_index, is_minimal = examples[index]
            findings.append(self._finding(cause, number, run_index, is_minimal))
        return findings

    @cached_property
    def remainder(self) -> list[RuleFinding]:
        """Return findings that together cover where the label is `otherwise`."""
        usual_runs = self._runs.of(self._runs_labelled(self.explanation.otherwise))
        return list(map(self._usual_finding, self.explanation.remainder(list(usual_runs))))

    @cached_property
    def rest(self) -> RuleFinding:
        """Return the one finding for all points at which no cause holds."""
        return self._usual_finding(self.explanation.rest())

    def split(self, most: int = _MOST_SHOWN_IN_FULL) -> RuleFindings:
        """Choose the causes to show. Every label keeps its largest, if there is room."""
        causes = self.causes
        if len(causes) <= most:
            return RuleFindings(causes, [])
        if self.in_order:  # A rule in order is true only after all those before it.
            return RuleFindings(causes[:most], causes[most:])
        first_of_label: dict[int, RuleFinding] = {}
        for finding in causes:
            first_of_label.setdefault(finding.cause.label, finding)

        def rank(index: int) -> tuple[bool, float]:
            finding = causes[index]
            is_first = first_of_label[finding.cause.label] is finding
            if self.has_data:
                return not is_first, -self._share_of_data(finding.cause)
            return not is_first, -self.explanation.share(finding.cause.region)

        chosen = set(sorted(range(len(causes)), key=rank)[: min(most, _LARGEST_SHOWN)])
        return RuleFindings(
            [finding for index, finding in enumerate(causes) if index in chosen],
            [finding for index, finding in enumerate(causes) if index not in chosen],
        )

    def say_tail(self, rules: RuleFindings) -> str:
        """Sum up the rules that are not shown."""
        more_rules = f"and {counted(len(rules.tail), 'more rule')}"
        labels_shown = {finding.cause.label for finding in rules.shown}
        if others := {finding.cause.label for finding in rules.tail} - labels_shown:
            more_rules += f" with {counted(len(others), 'label')} not shown here"
        if self.has_data:
            shown, tail = (self._data_in_any([one.cause for one in part]) for part in rules)
            return f"{more_rules}, for {say_share((tail & ~shown).mean())} more of the rows"
        share = self.explanation.share_of(
            [finding.cause.region for finding in rules.tail],
            but=[finding.cause.region for finding in rules.shown],
        )
        if share is None:
            return more_rules
        return f"{more_rules}, for {say_share(max(share, LEAST_SHARE))} more of the points"

    def conditions(self, cause: LabelledRegion, spell: NameSpelling = say_name) -> list[str]:
        """Return a cause's own conditions, with its culprits first and without its exceptions."""
        return culprits_first(cause.region, self.explanation.baseline, spell)

    def is_failure(self, label: Label) -> bool:
        """Tell a failure by its status if it has one, and else by being unusual."""
        meaning = self._workings.origin.box.label_meaning
        if meaning.tells_success:
            return not meaning.is_success(label)
        return label != self._labels[self.explanation.usual]

    def _usual_finding(self, region: LabelledRegion) -> RuleFinding:
        agreeing = self._runs_in(region) & self._runs_labelled(region.label)
        run_index = None
        if agreeing:
            run_index = self._runs.nearest(agreeing, self.explanation.baseline)
        return self._finding(region, None, run_index, is_minimal=True)

    def _finding(
        self, cause: LabelledRegion, number: int | None, run_index: int | None, is_minimal: bool
    ) -> RuleFinding:
        """Gather what is shown of a cause, whose example is the run at `run_index`."""
        example = command = None
        printed = ""
        if run_index is not None:
            example = self._space.decode(self._runs.rows[run_index])
            command = self._workings.origin.box.command_line(example)
            printed = self._printed(cause, run_index)
        runs = self._runs_in(cause)
        rule = Rule(
            self._labels[cause.label],
            say_with_exceptions(cause),
            example,
            command,
            self._sentence(cause, number),
            runs=runs.bit_count(),
            agreeing=(runs & self._runs_labelled(cause.label)).bit_count(),
        )
        caveat = "" if is_minimal else self._caveat(has_example=example is not None)
        tallies = [self._tally(rule, runs, cause.label)]
        if self.has_data:
            share = self._share_of_data(cause)
            tallies.insert(0, f"{say_share(share) if share else 'none'} of the rows of the data")
        return RuleFinding(rule, cause, number, "; ".join(filter(None, tallies)), printed, caveat)

    def _share_of_data(self, cause: LabelledRegion) -> float:
        return float(self._data_in_any([cause]).mean())

    def _data_in_any(self, causes: Sequence[LabelledRegion]) -> Any:
        """Return for each row of a model's data whether one of these causes decides it."""
        rows = self._workings.origin.data_rows

        def inside(region: Region) -> Any:
            mask = np.ones(len(rows), bool)
            for feature, kept in region.limits.items():
                if isinstance(kept, range):
                    mask &= (kept.start <= rows[:, feature]) & (rows[:, feature] < kept.stop)
                else:
                    mask &= np.isin(rows[:, feature], kept)
            return mask

        found = np.zeros(len(rows), bool)
        for cause in causes:
            overridden = np.any([inside(other.region) for other in cause.unless], axis=0)
            found |= inside(cause.region) & ~overridden
        return found

    def _sentence(self, cause: LabelledRegion, number: int | None) -> str:
        label = self.say_label(self._labels[cause.label])
        if self._workings.origin.box.label_meaning.kind is LabelKind.RAISED and " " in label:
            label = f'"{label}"'  # Without quotes, a message would run into its condition.
        if number is not None:
            return f"{number}. {label} when {' and '.join(self.conditions(cause)) or True}"
        if not cause.region.limits and not cause.unless:
            return f"{label} always"
        if len(cause.unless) > 1:
            return f"{label} otherwise"
        return f"{label} when {say_with_exceptions(cause)}"

    def _printed(self, cause: LabelledRegion, run_index: int) -> str:
        """Return what a run measured or printed, unless that may be another cause's error."""
        row = self._runs.rows[run_index]
        origin = self._workings.origin
        measure = origin.box.label_meaning.measure
        if measure and row in origin.measured:
            return f"measured {measure.say(origin.measured[row])}"
        line = telling_line(self._workings.runs.error_texts[run_index])
        if not line or not self.explanation.is_alone(cause, row):
            return ""
        return "" if line.split() == str(self._labels[cause.label]).split() else line

    def _caveat(self, has_example: bool) -> str:
        settings = self._workings.origin.settings
        caveat = "no minimal example was run" if has_example else "no example was run"
        if settings.checks == 0:
            return f"{caveat}, as checks is 0"
        if self.result.queries == settings.budget:
            return f"{caveat}, as the budget is spent"
        return caveat

    def _tally(self, rule: Rule, runs: int, label_number: int) -> str:
        """Say how many of the runs in a rule gave its label, if the rule is only a guess."""
        if self.result.reason == "irregular":
            return self._tally_of_random_runs(runs, label_number)
        if self.result.reason is None or not rule.runs:
            return ""
        outcome = f"gave {self.say_label(rule.label)}"
        return f"{rule.agreeing:,} of {counted(rule.runs, 'run')} {outcome}"

    def _tally_of_random_runs(self, runs: int, label_number: int) -> str:
        """Count only the uniform runs, since they alone say how large a rule is."""
        roles = self._workings.runs.roles
        drawn_count = roles.count("uniform")
        if not drawn_count:
            return ""
        drawn = counted(drawn_count, "random run")
        labels = [
            self._label_numbers[index] for index in members(runs) if roles[index] == "uniform"
        ]
        if not labels:
            return f"held in none of {drawn}"
        return (
            f"held in {len(labels):,} of {drawn} ({say_share(len(labels) / drawn_count)}), "
            f"and was right in {labels.count(label_number):,}"
        )

    def _runs_in(self, cause: LabelledRegion) -> int:
        """Return the bit set of the runs in a cause, and in none of its exceptions."""
        overridden = self._runs.inside_any(exception.region for exception in cause.unless)
        return self._runs.inside(cause.region) & ~overridden

    def _runs_labelled(self, label_number: int) -> int:
        """Return the bit set of the runs that gave a label."""
        return self._runs_by_label.get(label_number, 0)

    @cached_property
    def _runs_by_label(self) -> dict[int, int]:
        runs_by_label = dict.fromkeys(self._label_numbers, 0)
        for index, number in enumerate(self._label_numbers):
            runs_by_label[number] |= 1 << index
        return runs_by_label


def all_rules(result: Result) -> list[Rule]:
    """Return the rules for every label, the usual one last."""
    report = RuleReport(result)
    return [finding.rule for finding in (*report.causes, *report.remainder)]


def rules_to_export(result: Result, most_leaves: int) -> Listed | None:
    """Return the rules of the report if they read better than the tree, and else None.

    They do if they are in order, or if the tree was learned as rules and has over `most_leaves`.
    """
    workings = result_workings(result)
    labels = workings.numbered.labels
    is_large = rules_if_larger(result.tree, most_leaves) is not None
    # With two labels and a small tree, nothing is hidden, and explaining it would be wasted time.
    if not is_large and (len(labels) < 3 or not workings.explanation.in_order):
        return None
    return listed_of(workings.explanation.as_rule_list(), workings.domain.space, labels)


def unused_features(result: Result) -> dict[str, list[str]]:
    """Return the features that are in no rule, under titles that say what is known of them."""
    workings = result_workings(result)
    space = workings.domain.space
    features = space.features
    # Under constraints, a tree may read features that its rules do not.
    in_tree = {branch.feature for branch in branches(root_of(result.tree))}
    in_tree |= {name.removesuffix(IS_MISSING) for name in in_tree & space.gap_tests.keys()}
    used = {index for index, feature in enumerate(features) if feature.name in in_tree}
    for cause in workings.explanation.causes:
        used.update(cause.region.limits)
    tied: set[int] = set()
    for constrained in map(features_in, workings.domain.formulas):
        if constrained & used:
            tied |= constrained

    free_names: list[str] = []
    tied_names: list[str] = []
    constant_names: list[str] = []
    for index, feature in enumerate(features):
        if feature.size == 1 or index in used:
            continue
        if not _varies(index, workings.runs.rows):
            constant_names.append(feature.name)
        elif index in tied:
            tied_names.append(feature.name)
        else:
            free_names.append(feature.name)
    # A fitted model often reads a column in some small corner that no run and no row has met.
    may_read_more = isinstance(workings.origin.box, ModelDescription) and result.claim != "proved"
    names_by_title = {
        "In no rule" if is_guess(result) or may_read_more else "No effect found": free_names,
        "In no rule, but tied to one by a constraint": tied_names,
        "Never varied": constant_names,
    }
    return {title: names for title, names in names_by_title.items() if names}


def _varies(feature: int, rows: Sequence[Row]) -> bool:
    return any(row[feature] != rows[0][feature] for row in rows)
