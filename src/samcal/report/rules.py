"""This module turns a result into rules: short conditions for each label, and runs that show them.

The text, the page and the code exports are all made from one `RuleReport`, so they agree.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from samcal.boxes.description import ModelDescription
from samcal.search.labels import LabelKind
from samcal.search.messages import telling_line
from samcal.search.results import ManyResult, Result, is_guess, result_workings
from samcal.space.constraints.formulas import features_in
from samcal.space.features import Feature, Row, count_of
from samcal.space.named import NamedTheory, column_for, named
from samcal.space.ordering import LabelledRegion
from samcal.space.reals import Real
from samcal.space.regions import Positions, Region
from samcal.space.row_sets import RowSet, by_label, union
from samcal.space.theories import tests_in_order
from samcal.space.tree import MOST_DRAWN, root_of, rules_if_larger
from samcal.space.values import IS_MISSING, Label, Point
from samcal.space.wording import counted, printable, say_name, say_share, say_value

MOST_RULES_SHOWN = 30  # With their examples, these already fill a few screens
_LARGEST_SHOWN = 12  # rules, where there are more than that
LEAST_SHARE = 1e-9  # A rule holds somewhere, so its share is never said to be 0%.
_TIED = "In no rule, but tied to one by a constraint"
_NEVER_VARIED = "Never varied"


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


class RuleReport:
    """This report has the causes of a result in the order for reading, and the label otherwise."""

    def __init__(self, result: Result) -> None:
        self.result = result
        self._workings = workings = result_workings(result)
        self.space = workings.domain.space
        self.origin = workings.origin
        self.explanation = workings.explanation
        _, answers, self.labels = workings.numbered
        self._runs = RowSet(self.space, workings.runs.rows)
        self._label_numbers = [number for _, number in answers]
        self._runs_labelled = by_label(self._label_numbers)
        self._meaning = self.origin.box.label_meaning
        self.say_label = self._meaning.say
        self.otherwise = self.labels[self.explanation.otherwise]
        self.baseline = self.space.decode(self.explanation.baseline)
        self.in_order = self.explanation.in_order
        self.is_of_past_runs = result.reason == "past runs"
        self.is_of_model = isinstance(self.origin.box, ModelDescription)
        rows = self.origin.data_rows
        self.data = None if rows is None else RowSet(self.space, rows)

    @cached_property
    def causes(self) -> list[RuleFinding]:
        """Return a finding for each cause."""
        examples = self.explanation.examples(self._runs, self._label_numbers)
        pairs = zip(self.explanation.causes, examples, strict=True)
        return [
            self._finding(cause, number if self.in_order else None, *example)
            for number, (cause, example) in enumerate(pairs, 1)
        ]

    @cached_property
    def rest(self) -> RuleFinding:
        """Return the one finding for all points at which no cause holds."""
        return self._usual_finding(self.explanation.rest())

    def remainder(self) -> list[RuleFinding]:
        """Return findings that together cover where the label is `otherwise`."""
        usual_runs = self._runs.of(self._runs_labelled[self.explanation.otherwise])
        return list(map(self._usual_finding, self.explanation.remainder(list(usual_runs))))

    def split(self, most: int = MOST_RULES_SHOWN) -> tuple[list[RuleFinding], list[RuleFinding]]:
        """Return the causes to show, and the tail. A label keeps its largest, if there is room."""
        causes = self.causes
        if len(causes) <= most or self.in_order:  # A rule in order needs all those before it.
            return causes[:most], causes[most:]
        first_of_label = {finding.cause.label: finding for finding in reversed(causes)}

        def rank(index: int) -> tuple[bool, float]:
            cause = causes[index].cause
            share = self._share_of_data(cause) if self.data else self.explanation.size(cause)
            return first_of_label[cause.label] is not causes[index], -share

        chosen = set(sorted(range(len(causes)), key=rank)[: min(most, _LARGEST_SHOWN)])
        return (
            [finding for index, finding in enumerate(causes) if index in chosen],
            [finding for index, finding in enumerate(causes) if index not in chosen],
        )

    def say_tail(self, shown: list[RuleFinding], tail: list[RuleFinding]) -> str:
        """Sum up the rules that are not shown."""
        more_rules = f"... and {counted(len(tail), 'more rule')}"
        labels_shown = {finding.cause.label for finding in shown}
        if others := {finding.cause.label for finding in tail} - labels_shown:
            more_rules += f" with {counted(len(others), 'label')} not shown here"
        rows = self.data or self.explanation.sample
        if rows is None:
            return more_rules
        in_shown, in_tail = (union(one.cause.among(rows) for one in part) for part in (shown, tail))
        share = rows.share(in_tail & ~in_shown)
        if self.data:
            return f"{more_rules}, for {say_share(share)} more of the rows"
        return f"{more_rules}, for {say_share(max(share, LEAST_SHARE))} more of the points"

    def conditions(self, cause: LabelledRegion, spell: NameSpelling = say_name) -> list[str]:
        """Return a cause's own conditions, with its culprits first and without its exceptions."""
        return conditions_of(cause.region, spell, self.explanation.baseline)

    def is_failure(self, label: Label) -> bool:
        """Tell a failure by its status if it has one, and else by being unusual."""
        if self._meaning.tells_success:
            return not self._meaning.is_success(label)
        return label != self.labels[self.explanation.usual]

    def _usual_finding(self, region: LabelledRegion) -> RuleFinding:
        agreeing = region.among(self._runs) & self._runs_labelled[region.label]
        run_index = self._runs.nearest(agreeing, self.explanation.baseline) if agreeing else None
        return self._finding(region, None, run_index, is_minimal=True)

    def _finding(
        self, cause: LabelledRegion, number: int | None, run_index: int | None, is_minimal: bool
    ) -> RuleFinding:
        """Gather what is shown of a cause, whose example is the run at `run_index`."""
        example = None if run_index is None else self.space.decode(self._runs.rows[run_index])
        runs = cause.among(self._runs)
        agreeing = runs & self._runs_labelled[cause.label]
        rule = Rule(
            self.labels[cause.label],
            say_with_exceptions(cause),
            example,
            self.origin.box.command_line(example) if example else None,
            self._sentence(cause, number),
            runs=runs.bit_count(),
            agreeing=agreeing.bit_count(),
        )
        tallies = [self._tally(rule.label, runs, agreeing)]
        if self.data:
            share = self._share_of_data(cause)
            tallies.insert(0, f"{say_share(share) if share else 'none'} of the rows of the data")
        printed = "" if run_index is None else self._printed(cause, run_index)
        caveat = "" if is_minimal else self._caveat(has_example=example is not None)
        return RuleFinding(rule, cause, number, "; ".join(filter(None, tallies)), printed, caveat)

    def _share_of_data(self, cause: LabelledRegion) -> float:
        """Return the share of the rows of a model's data that a cause decides."""
        return self.data.share(cause.among(self.data)) if self.data else 0.0

    def _sentence(self, cause: LabelledRegion, number: int | None) -> str:
        label = self.say_label(self.labels[cause.label])
        if self._meaning.kind is LabelKind.RAISED and " " in label:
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
        if self._meaning.measure and row in self.origin.measured:
            return f"measured {self._meaning.measure.say(self.origin.measured[row])}"
        line = telling_line(self._workings.runs.error_texts[run_index])
        if not line or not self.explanation.is_alone(cause, row):
            return ""
        return "" if line.split() == str(self.labels[cause.label]).split() else line

    def _caveat(self, has_example: bool) -> str:
        caveat = "no minimal example was run" if has_example else "no example was run"
        if self.origin.settings.checks == 0:
            return f"{caveat}, as checks is 0"
        if self.result.queries == self.origin.settings.budget:
            return f"{caveat}, as the budget is spent"
        return caveat

    def _tally(self, label: Label, runs: int, agreeing: int) -> str:
        """Say how many of the runs in a rule gave its label, if the rule is only a guess."""
        if self.result.reason == "irregular":
            return self._tally_of_random_runs(runs, agreeing)
        if self.result.reason is None or not runs:
            return ""
        outcome = f"gave {self.say_label(label)}"
        return f"{agreeing.bit_count():,} of {counted(runs.bit_count(), 'run')} {outcome}"

    def _tally_of_random_runs(self, runs: int, agreeing: int) -> str:
        """Count only the uniform runs, since they alone say how large a rule is."""
        uniform = by_label(self._workings.runs.roles)["uniform"]
        if not uniform:
            return ""
        drawn = counted(uniform.bit_count(), "random run")
        held = (runs & uniform).bit_count()
        if not held:
            return f"held in none of {drawn}"
        return (
            f"held in {held:,} of {drawn} ({say_share(held / uniform.bit_count())}), "
            f"and was right in {(agreeing & uniform).bit_count():,}"
        )


def all_rules(result: Result) -> list[Rule]:
    """Return the rules for every label, the usual one last."""
    report = RuleReport(result)
    return [finding.rule for finding in (*report.causes, *report.remainder())]


def theory_to_export(result: Result, most_leaves: int = MOST_DRAWN) -> NamedTheory:
    """Return the rules of the report if they read better than the tree, and else the tree.

    They do if they are in order, or if the tree was learned as rules and has over `most_leaves`.
    """
    workings = result_workings(result)
    labels = workings.numbered.labels
    is_large = rules_if_larger(result.tree, most_leaves) is not None
    # With two labels and a small tree, nothing is hidden, and explaining it would be wasted time.
    if not is_large and (len(labels) < 3 or not workings.explanation.in_order):
        return root_of(result.tree)
    return named(workings.explanation.as_rule_list(), workings.domain.space, labels)


class AlikeOutputs(NamedTuple):
    """These outputs have the same tree and the same claim, so one result speaks for them all."""

    names: list[str]  # A single output has no name.
    result: Result


def outputs_of(learned: Result | ManyResult) -> dict[str | None, Result]:
    """Return the result of each output by its name, which for a single output is None."""
    return {None: learned} if isinstance(learned, Result) else dict(learned.outputs.items())


def alike_outputs(learned: Result | ManyResult) -> list[AlikeOutputs]:
    """Group the outputs that have the same tree and the same claim."""
    if isinstance(learned, Result):
        return [AlikeOutputs([], learned)]
    groups: dict[object, AlikeOutputs] = {}
    for name, result in learned.outputs.items():
        key = result.tree, result.status, result.depth
        groups.setdefault(key, AlikeOutputs([], result)).names.append(name)
    return list(groups.values())


def unused_features(result: Result) -> dict[str, list[str]]:
    """Return the features that are in no rule, under titles that say what is known of them."""
    workings = result_workings(result)
    space = workings.domain.space
    # Under constraints, a tree may read features that its rules do not.
    tests = tests_in_order(root_of(result.tree))
    used = {space.index(column_for(test.feature, space)) for test in tests}
    used = used.union(*(cause.region.limits for cause in workings.explanation.causes))
    constrained = map(features_in, workings.domain.formulas)
    tied = {index for features in constrained if features & used for index in features}
    # A fitted model often reads a column in some small corner that no run and no row has met.
    may_read_more = isinstance(workings.origin.box, ModelDescription) and result.claim != "proved"
    free_title = "In no rule" if is_guess(result) or may_read_more else "No effect found"
    names_by_title: dict[str, list[str]] = {free_title: [], _TIED: [], _NEVER_VARIED: []}
    rows = workings.runs.rows
    for index, feature in enumerate(space.features):
        if feature.size == 1 or index in used:
            continue
        if all(row[index] == rows[0][index] for row in rows):
            names_by_title[_NEVER_VARIED].append(feature.name)
        else:
            names_by_title[_TIED if index in tied else free_title].append(feature.name)
    return {title: names for title, names in names_by_title.items() if names}


# Regions in words, in the syntax of constraints.


# This spells a feature's name. Only `say_name` makes a condition that can be parsed again.
NameSpelling: TypeAlias = Callable[[str], str]


def as_typed(name: str) -> str:
    """Spell a name for a page: a flag as it is typed, and only several words in backticks."""
    return say_name(name) if " " in name else printable(name)


def say_region(region: Region) -> str:
    """Return the conditions of a region, joined by "and"."""
    return " and ".join(conditions_of(region)) or "True"


def conditions_of(
    region: Region, spell: NameSpelling = say_name, baseline: Row | None = None
) -> list[str]:
    """Return a condition for each feature that a region limits, in the order of the features.

    With a `baseline`, those that ask for a change come before those that forbid one.
    """
    features, limits = region.space.features, region.limits
    order = sorted(limits)
    if baseline:
        order.sort(key=lambda index: baseline[index] in limits[index])
    return [_say_limit(features[index], limits[index], spell) for index in order]


def say_with_exceptions(labelled: LabelledRegion) -> str:
    """Return a condition that is true by itself, whatever other rules stand before it."""
    conditions = conditions_of(labelled.region)
    conditions += [_say_outside(other.region, labelled.region) for other in labelled.unless]
    return " and ".join(dict.fromkeys(conditions)) or "True"


def _say_outside(exception: Region, region: Region) -> str:
    """Say that an exception does not hold, leaving out what `region` already settles."""
    space = region.space
    open_limits = {
        index: kept
        for index, kept in exception.limits.items()
        if not Region(space, {index: kept}).contains(region)
    }
    if len(open_limits) == 1:
        ((index, kept),) = open_limits.items()
        if space.features[index].boolean:
            return _say_limit(space.features[index], (1 - kept[0],), say_name)
    return f"not ({say_region(Region(space, open_limits))})"


def _say_limit(feature: Feature, kept: Positions, spell: NameSpelling) -> str:
    """Say that a feature takes one of these positions, in the shortest way."""
    if feature.has_gap:
        return _say_limit_with_gap(feature, kept, spell)
    name = spell(feature.name)
    values = feature.values
    if feature.boolean:
        return name if values[kept[0]] else f"not {name}"
    # A position of a real number stands for its neighbourhood, so it is never said to be equal.
    if count_of(kept) == 1 and not isinstance(values, Real):
        return f"{name} == {say_value(values[kept[0]])}"
    if feature.ordered:
        return _say_interval(name, feature, kept[0], kept[-1])

    def listing(positions: Positions) -> str:
        return ", ".join(say_value(values[position]) for position in positions)

    left_out = tuple(position for position in range(feature.size) if position not in kept)
    if len(left_out) == 1:
        return f"{name} != {listing(left_out)}"
    if len(left_out) < len(kept):
        return f"{name} not in [{listing(left_out)}]"
    return f"{name} in [{listing(kept)}]"


def _say_limit_with_gap(feature: Feature, kept: Positions, spell: NameSpelling) -> str:
    """Name the gap wherever it is included, since it meets no comparison."""
    missing = spell(feature.name + IS_MISSING)
    gap = feature.size - 1
    if kept[0] == gap:
        return missing
    if kept[-1] == gap:
        return f"({_say_limit(feature.without_gap(), kept[:-1], spell)} or {missing})"
    if len(kept) == gap:
        return f"not {missing}"
    return _say_limit(feature.without_gap(), kept, spell)


def _say_interval(name: str, feature: Feature, first: int, last: int) -> str:
    """Say that an ordered feature lies between two positions, naming only the bounds that bind."""
    values, is_last = feature.values, last == feature.size - 1
    low_op, low = "<=", values[first]
    high_op, high = "<=", values[last]
    if isinstance(values, Real) and first > 0:
        op_below, low = values.cut(first - 1)
        low_op = "<" if op_below == "<=" else "<="
    if isinstance(values, Real) and not is_last:
        high_op, high = values.cut(last)
    if first == 0:
        return f"{name} {high_op} {say_value(high)}"
    if is_last:
        return f"{name} {low_op.replace('<', '>')} {say_value(low)}"
    return f"{say_value(low)} {low_op} {name} {high_op} {say_value(high)}"
