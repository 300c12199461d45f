"""This module has the `Difference` that `diff` finds between trees, and `check` between runs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

from samcal.errors import UsageError
from samcal.report.conditions import say_region, say_with_exceptions
from samcal.search.check.search import ChangedRun, Rechecked
from samcal.search.labels import LabelMeaning
from samcal.search.messages import telling_line
from samcal.search.origin import DescribedBox
from samcal.search.results import Result, is_guess, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, Row, WithGap, distance
from samcal.space.rule_lists.cover import cover
from samcal.space.rule_lists.explanation import Explanation, usual_label
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.rule_lists.region_solver import RegionSolver, differences
from samcal.space.rule_lists.theories import Theory, label_at, labels_of
from samcal.space.stand_ins import real_point
from samcal.space.trees.branches import Branch, branches
from samcal.space.trees.translation import Numbering, theory_of
from samcal.space.trees.tree import Tree, root_of
from samcal.space.values import IS_MISSING, Label, Point, Value, label_key, show_point
from samcal.space.wording import counted, printable, say_name, say_test, say_value, shorten

_MOST_PLAIN_REGIONS = 64  # Past this, conditions with exceptions read better.
_MOST_RUNS_OF_A_KIND = 3  # that are shown, of those with the same two labels
_MOST_KINDS = 20
_LONGEST_LABEL = 200  # characters


@dataclass(frozen=True)
class DifferingRegion:
    """Where `condition` holds, as at `example`, one tree gives `before` and the other `after`."""

    condition: str
    before: Label
    after: Label
    _point: Point  # with stand-ins
    output: str | None = None

    @property
    def example(self) -> dict[str, Any]:
        return real_point(self._point)

    def __str__(self) -> str:
        output = "" if self.output is None else f"{say_name(self.output)}: "
        when = "always" if self.condition == "True" else f"when {self.condition}"
        labels = f"{say_value(self.before)} becomes {say_value(self.after)}"
        return f"{output}{labels} {when}\n    at {show_point(self._point)}"


@dataclass(frozen=True)
class Difference:
    """A difference lists all `changes` that were found. `notes` say what was compared."""

    changes: tuple[DifferingRegion, ...]
    notes: tuple[str, ...] = ()
    _text: str = field(default="", repr=False, compare=False)

    @property
    def same(self) -> bool:
        return not self.changes

    def __bool__(self) -> NoReturn:
        """Refuse, since `assert samcal.check(...)` would be a test that cannot fail."""
        raise UsageError("a Difference is neither true nor false: test its `same`")

    def __str__(self) -> str:
        return self._text


def difference_of_trees(pairs: Mapping[str | None, Sequence[Result | Tree]]) -> Difference:
    """Compare an old tree with a new one, for each output. A single output is named None."""
    changes: list[DifferingRegion] = []
    notes: list[str] = []
    lines: list[str] = []
    is_borne_out = False
    for output, sides in pairs.items():
        domain, notes_on_ground = _common_ground(*sides)
        notes += notes_on_ground
        for which, side in zip(("first", "second"), sides, strict=True):
            if isinstance(side, Result) and is_guess(side):
                notes.append(f"The {which} result is {side.status}, so its tree is only a guess.")
        numbering = Numbering()
        old, new = (theory_of(_tree_of_side(side), domain.space, numbering) for side in sides)
        parts = [
            _DifferingPart(region, before, after, row)
            for before, after in sorted(differences(old, new, domain))
            for region, row in _regions_of_both([(old, before), (new, after)], domain)
        ]
        if not parts:
            continue
        for region, before, after, row in parts:
            labels = numbering.labels[before], numbering.labels[after]
            point = domain.space.decode(row)
            changes.append(DifferingRegion(say_with_exceptions(region), *labels, point, output))
        rule_changes = _RuleChanges(sides, (old, new), numbering.labels, domain)
        is_borne_out |= rule_changes.any_is_borne_out
        if output is not None:
            lines.append(say_name(output))
        lines += [line if output is None else f"  {line}" for line in rule_changes.lines(parts)]

    verdict = "The trees differ." if changes else "The trees are the same function."
    if changes and not is_borne_out:
        verdict = (
            "The trees differ, but only in predictions: no point was run on both sides with "
            "different labels. To compare real runs, use check."
        )
    notes = list(dict.fromkeys(notes))
    return Difference(tuple(changes), tuple(notes), "\n".join([*lines, *notes, verdict]))


def difference_of_outputs(
    first: Mapping[str, Result | Tree], second: Mapping[str, Result | Tree]
) -> Difference:
    """Compare output by output. One that a side never gave has its `missing` label there."""
    results = [side for side in (*first.values(), *second.values()) if isinstance(side, Result)]
    absent = Tree(result_workings(results[0]).origin.missing if results else None)
    return difference_of_trees(
        {name: (first.get(name, absent), second.get(name, absent)) for name in {**first, **second}}
    )


def difference_of_runs(
    rechecked: Rechecked, box: DescribedBox, baseline: Point, notes: Sequence[str], advice: str
) -> Difference:
    """Show the runs of a check that differ, the plainest first. `advice` says what to do then."""
    changed = sorted(
        rechecked.changes, key=lambda run: sum(run.point[key] != baseline[key] for key in baseline)
    )
    by_kind: dict[object, list[ChangedRun]] = {}
    for run in changed:
        kind = run.output, label_key(run.before), label_key(run.after)
        by_kind.setdefault(kind, []).append(run)
    kinds = list(by_kind.values())
    lines = [line for runs in kinds[:_MOST_KINDS] for line in _say_changed_runs(runs, box)]
    if kinds[_MOST_KINDS:]:
        lines.append(f"... and {counted(len(kinds) - _MOST_KINDS, 'more change')} of a label")
    if rechecked.unclear:
        notes = [*notes, f"{counted(rechecked.unclear, 'more point')} stayed too close to call."]

    runs, points = counted(rechecked.queries, "run"), counted(rechecked.points, "point")
    verdict = [f"{runs}. No change found: {points} gave the same labels as in the journal."]
    if changed:
        count = len({tuple(run.point.values()) for run in changed})
        verdict = [f"{runs}. Changed: {count:,} of {points} differ from the journal."]
        verdict.append(advice)
    changes = (
        DifferingRegion(_condition_of(run.point), run.before, run.after, run.point, run.output)
        for run in changed
    )
    return Difference(tuple(changes), tuple(notes), "\n".join([*lines, *notes, *verdict]))


def _say_changed_runs(runs: Sequence[ChangedRun], box: DescribedBox) -> Iterator[str]:
    """Yield the first few of some runs, in which one output had the same two labels."""
    first = runs[0]
    output = "" if first.output is None else f"{say_name(first.output)}: "
    before, after = (
        shorten(box.label_meaning.say(label), _LONGEST_LABEL)
        for label in (first.before, first.after)
    )
    yield f"{output}was {before}, is now {after}, at {counted(len(runs), 'point')}"
    for run in runs[:_MOST_RUNS_OF_A_KIND]:
        command = box.command_line(run.point)
        yield f"    $ {command}" if command else f"    at {show_point(run.point)}"
        if error := telling_line(run.error_text):
            yield f"    {printable(error)}"


def _condition_of(point: Point) -> str:
    return " and ".join(say_test(name, "==", value) for name, value in point.items())


def _regions_of_both(
    wanted: list[tuple[Theory, int]], domain: Domain
) -> Iterator[tuple[LabelledRegion, Row]]:
    """Yield regions that cover where each theory gives the label paired with it, and a row of each.

    They are plain if they are few. But one cause more or less among many makes a difference only
    where no other cause holds, and that is short only with those others as exceptions.
    """
    regions = cover(wanted, domain, domain.baseline(None), _MOST_PLAIN_REGIONS)
    if regions is None:
        yield from _regions_with_exceptions(wanted, domain)
        return
    for region in regions:
        row = domain.find(region.cube())
        assert row is not None
        yield LabelledRegion(region, 0), row


def _regions_with_exceptions(
    wanted: list[tuple[Theory, int]], domain: Domain
) -> Iterator[tuple[LabelledRegion, Row]]:
    """Intersect a region of each theory, again and again, until no wanted row is left."""
    solver = RegionSolver(domain, domain.baseline(None))

    def holds(labelled: LabelledRegion) -> int:
        inside = solver.inside(labelled.region)
        return solver.all_of([inside, *(-solver.inside(other.region) for other in labelled.unless)])

    sides = [_regions_of_label(theory, label, domain) for theory, label in wanted]
    uncovered = [solver.any_of(list(map(holds, side))) for side in sides]
    while (row := solver.find(uncovered)) is not None:
        old, new = (next(region for region in side if region.holds(row)) for side in sides)
        shared = old.region.within(new.region.cube())
        assert shared is not None
        exceptions = {
            other.region.cube(): other
            for other in old.unless + new.unless
            if other.region.meets(shared)
        }
        both = LabelledRegion(shared, 0, tuple(exceptions.values()))
        yield both, row
        uncovered.append(-holds(both))


def _regions_of_label(theory: Theory, label: int, domain: Domain) -> list[LabelledRegion]:
    """Return where a theory gives a label: by regions of its own, or as what the others leave."""
    baseline = domain.baseline(None)
    regions = cover([(theory, label)], domain, baseline, _MOST_PLAIN_REGIONS)
    if regions is not None:
        return [LabelledRegion(region, label) for region in regions]
    explanation = Explanation(theory, domain, baseline, label)
    causes = [cause for cause in explanation.causes if cause.label == label]
    if explanation.otherwise == label:
        return [*causes, explanation.rest()]
    return causes


# Which rules were added, removed or changed between two trees.


class _DifferingPart(NamedTuple):
    """A region in which the old tree gives the label `before`, and the new one `after`."""

    region: LabelledRegion
    before: int
    after: int
    row: Row  # one that lies in it


class _Run(NamedTuple):
    shown: str  # as a line for the shell, or else as its point
    error_text: str


class _RuleChanges:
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

    def lines(self, parts: Sequence[_DifferingPart]) -> Iterator[str]:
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


# The points at which two results, or two bare trees, can be compared.
#
# A result knows its features and constraints. A *bare* tree knows only the tests that it makes, so
# it is taken to have the other side's features, or else values that those tests imply.

_ANY_OTHER_VALUE = "(any other value)"


class _CommonGround(NamedTuple):
    """`domain` has the points that both sides speak of, and `notes` say what that leaves out."""

    domain: Domain
    notes: list[str]


def _common_ground(first: Result | Tree, second: Result | Tree) -> _CommonGround:
    """Return the points to compare two sides at, or raise `UsageError` if there are none."""
    results = [side for side in (first, second) if isinstance(side, Result)]
    features: dict[str, Any] = {}
    notes = []
    for result in results:
        for name, values in result_workings(result).domain.space.to_dict().items():
            if name in features and not _are_same_values(features[name], values):
                values = _shared_values(name, features[name], values)
                notes.append(f"Only the values of {say_name(name)} that both have are compared.")
            features[name] = values

    gaps = {name for result in results for name in result_workings(result).domain.space.gap_tests}
    for name in gaps & features.keys():
        raise UsageError(f"only one result has {name!r} as a feature of its own; learn it again")
    tests_by_unknown_feature: dict[str, list[Branch]] = {}
    for side in (first, second):
        for test in branches(root_of(_tree_of_side(side))):
            if test.feature not in features:
                tests_by_unknown_feature.setdefault(test.feature, []).append(test)
    for name, tests in tests_by_unknown_feature.items():
        features[name] = _implied_values(tests)
        if isinstance(features[name], list | Ordered) and _ANY_OTHER_VALUE in features[name]:
            notes.append(
                f"A bare tree does not list the values of {say_name(name)}; others are assumed."
            )
    for name in tests_by_unknown_feature:
        column = name.removesuffix(IS_MISSING)
        if column == name or not isinstance(features.get(column), range | Real | Ordered | WithGap):
            continue
        # It is the test for a gap in that column, and cannot vary by itself.
        if column in tests_by_unknown_feature:
            features[column] = WithGap(features[column])
        if isinstance(features[column], WithGap):
            del features[name]
        else:
            features[name] = [False]

    require = dict.fromkeys(text for result in results for text in result.require)
    if len({result.require for result in results}) > 1:
        notes.append("Only the points that both allow are compared.")
    if not features:  # Both trees are constants, and a domain needs a feature.
        features["x1"] = BOOLEAN
    return _CommonGround(Domain(features, require, strict=False), notes)


def _tree_of_side(side: Result | Tree) -> Tree:
    return side.tree if isinstance(side, Result) else side


def _are_same_values(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return set(first) == set(second)
    return bool(first == second)


def _shared_values(name: str, first: Any, second: Any) -> Any:
    """Return the values of a feature that both sides have, keeping any order among them."""
    if isinstance(first, WithGap) and isinstance(second, WithGap):
        return WithGap(_shared_values(name, first.present, second.present))
    first, second = (
        side.present if isinstance(side, WithGap) else side for side in (first, second)
    )
    if isinstance(first, list | Ordered) and isinstance(second, list | Ordered):
        if isinstance(second, Ordered) and not isinstance(first, Ordered):
            first, second = second, first
        if shared := [value for value in first if value in second]:
            return Ordered(shared) if isinstance(first, Ordered) else shared
    elif isinstance(first, Real) and isinstance(second, Real) and first.log == second.log:
        low = max(first.low, second.low)
        high = min(first.high, second.high)
        if low < high:
            return Real(low, high, first.log, max(first.tolerance, second.tolerance))
    elif isinstance(first, range) and isinstance(second, range) and first.step == second.step:
        start = max(first[0], second[0])
        if start in first and start in second:
            return range(start, min(first[-1], second[-1]) + 1, first.step)
    raise UsageError(f"the two results give {name!r} values that cannot be compared")


def _implied_values(tests: list[Branch]) -> Any:
    """Return values for a feature that bring out every outcome of its tests."""
    # The test of an ordered list names a prefix of it, so the longest gives the order.
    operands = sorted(map(_operands, tests), key=len, reverse=True)
    values = list(dict.fromkeys(value for operand in operands for value in operand))
    if all(test.op == "<=" for test in tests):
        cuts = [value for value in values if isinstance(value, int | float)]
        if all(isinstance(cut, int) for cut in cuts):
            return range(int(min(cuts)) - 1, int(max(cuts)) + 3)  # so that each side is a stretch
        return _reals_around(cuts)
    if any(test.op == "in" for test in tests):
        return Ordered([*values, _ANY_OTHER_VALUE])
    if all(isinstance(value, bool) for value in values):
        return list(BOOLEAN)
    return [*values, _ANY_OTHER_VALUE]


def _operands(test: Branch) -> Sequence[Value]:
    return test.value if isinstance(test.value, tuple) else (test.value,)


def _reals_around(cuts: list[float]) -> Real:
    """Return as fine a grid as a `Real` can have, with room on both sides of every threshold."""
    if min(cuts) > 0:
        lowest_decade = math.floor(math.log10(min(cuts))) - 1
        highest_decade = math.ceil(math.log10(max(cuts))) + 1
        # Over very many decades, the finest tolerance would need too many steps.
        tolerance = 1e-6 if highest_decade - lowest_decade < 100 else 1e-4
        low = float(f"1e{lowest_decade}")
        return Real(low, float(f"1e{highest_decade}"), log=True, tolerance=tolerance)
    largest = max(1e-100, *map(abs, cuts))  # The floor keeps a threshold of 0 from the logarithm.
    end = 10.0 ** (math.floor(math.log10(largest)) + 1)
    return Real(-end, end, tolerance=end / 5e7)
