"""This module has the `Difference` that `diff` finds between trees, and `check` between runs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn, cast

from samcal.errors import UsageError
from samcal.report.rules import say_region, say_with_exceptions
from samcal.search.check.search import ChangedRun, Rechecked
from samcal.search.labels import LabelMeaning
from samcal.search.messages import telling_line
from samcal.search.origin import DescribedBox
from samcal.search.results import Result, is_guess, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.cover import RegionSolver, cover
from samcal.space.explanation import Explanation, usual_label
from samcal.space.features import BOOLEAN, Ordered, Row, WithGap, distance
from samcal.space.named import Comparison
from samcal.space.ordering import LabelledRegion
from samcal.space.reals import Real
from samcal.space.stand_ins import real_point
from samcal.space.theories import Theory, label_at, labels_of, tests_in_order
from samcal.space.tree import Tree, root_of, theory_of
from samcal.space.values import IS_MISSING, Label, Numbering, Point, label_key, show_point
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
        labels = f"{say_value(self.before)} becomes {say_value(self.after)}"
        change = f"{_output_prefix(self.output)}{labels} {_when(self.condition)}"
        return f"{change}\n    at {show_point(self._point)}"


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


def difference_of_trees(
    first: Result | Tree | Mapping[str, Result | Tree],
    second: Result | Tree | Mapping[str, Result | Tree],
) -> Difference:
    """Compare an old tree with a new one, or those of many outputs one by one.

    An output that a side never gave has its `missing` label there.
    """
    if isinstance(first, Mapping) != isinstance(second, Mapping):
        raise UsageError("one side has many outputs and the other has one")
    old: Mapping[Any, Result | Tree] = first if isinstance(first, Mapping) else {None: first}
    new: Mapping[Any, Result | Tree] = second if isinstance(second, Mapping) else {None: second}
    results = [side for side in (*old.values(), *new.values()) if isinstance(side, Result)]
    absent = Tree(result_workings(results[0]).origin.missing if results else None)
    changes: list[DifferingRegion] = []
    notes: list[str] = []
    lines: list[str] = []
    is_borne_out = False
    for output in {**old, **new}:
        pair = _Pair(old.get(output, absent), new.get(output, absent))
        notes += pair.notes
        if pair.parts:
            changes += pair.changes(output)
            is_borne_out |= pair.is_borne_out()
            if output is None:
                lines += pair.lines()
            else:
                lines += [say_name(output), *(f"  {line}" for line in pair.lines())]

    verdict = "The trees differ." if changes else "The trees are the same function."
    if changes and not is_borne_out:
        verdict = (
            "The trees differ, but only in predictions: no point was run on both sides with "
            "different labels. To compare real runs, use check."
        )
    notes = list(dict.fromkeys(notes))
    return Difference(tuple(changes), tuple(notes), "\n".join([*lines, *notes, verdict]))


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
        verdict = [f"{runs}. Changed: {count:,} of {points} differ from the journal.", advice]
    changes = (
        DifferingRegion(_condition_of(run.point), run.before, run.after, run.point, run.output)
        for run in changed
    )
    return Difference(tuple(changes), tuple(notes), "\n".join([*lines, *notes, *verdict]))


def _say_changed_runs(runs: Sequence[ChangedRun], box: DescribedBox) -> Iterator[str]:
    """Yield the first few of some runs, in which one output had the same two labels."""
    first = runs[0]
    before, after = (
        shorten(box.label_meaning.say(label), _LONGEST_LABEL)
        for label in (first.before, first.after)
    )
    points = counted(len(runs), "point")
    yield f"{_output_prefix(first.output)}was {before}, is now {after}, at {points}"
    for run in runs[:_MOST_RUNS_OF_A_KIND]:
        yield _say_run(box, run.point)
        yield from _say_error(run.error_text)


def _say_run(box: DescribedBox, point: Point) -> str:
    command = box.command_line(point)
    return f"    $ {command}" if command else f"    at {show_point(point)}"


def _say_error(error_text: str) -> list[str]:
    line = telling_line(error_text)
    return [f"    {printable(line)}"] if line else []


def _output_prefix(output: str | None) -> str:
    return "" if output is None else f"{say_name(output)}: "


def _condition_of(point: Point) -> str:
    return " and ".join(say_test(name, "==", value) for name, value in point.items())


# Where two trees differ, and which rules were added, removed or changed.


class _Pair:
    """This compares an old and a new side, at the points that both speak of.

    `parts` are the regions where they differ, each with a row in it. A row is *borne out* on a
    side if that side ran it, and the run gave the label that its tree gives.
    """

    def __init__(self, *sides: Result | Tree) -> None:
        self._sides = sides
        self._domain, self.notes = _common_ground(sides)
        for which, side in zip(("first", "second"), sides, strict=True):
            if isinstance(side, Result) and is_guess(side):
                self.notes.append(
                    f"The {which} result is {side.status}, so its tree is only a guess."
                )
        numbering = Numbering()
        self._old, self._new = self._theories = [
            theory_of(_tree_of(side), self._domain.space, numbering) for side in sides
        ]
        self._labels = numbering.labels
        origins = [result_workings(side).origin for side in sides if isinstance(side, Result)]
        self._meaning = origins[-1].box.label_meaning if origins else LabelMeaning()
        self.parts = [
            part
            for before, after in sorted(self._label_pairs())
            for part in self._parts_with([(self._old, before), (self._new, after)])
        ]

    def changes(self, output: str | None) -> Iterator[DifferingRegion]:
        for region, row in self.parts:
            before, after = self._labels_at(row)
            point = self._domain.space.decode(row)
            yield DifferingRegion(say_with_exceptions(region), before, after, point, output)

    def is_borne_out(self) -> bool:
        """Tell whether both sides bear out some row at which they differ."""
        return bool(self._runs[0].keys() & self._runs[1].keys())

    def lines(self) -> Iterator[str]:
        """Yield the changes of rules, and then any of `parts` that those do not account for."""
        solver = RegionSolver(self._domain, self._baseline)
        agreements = [
            solver.all_of([solver.gives(self._old, label), solver.gives(self._new, label)])
            for label in labels_of(self._old)
        ]
        differ = -solver.any_of(agreements)
        unexplained = []
        for title, rules in self._changed_rules():
            inside = solver.any_of([rule.literal(solver) for rule in rules])
            if row := solver.find([inside, differ]):  # else it is only put otherwise
                unexplained.append(-inside)
                yield from title.splitlines()
                yield from self._example(rules, row)
        for region, row in self.parts:  # as where two rules have changed places
            if solver.find([region.literal(solver), *unexplained]):
                before, after = map(self._meaning.say, self._labels_at(row))
                yield f"changed: {before} becomes {after} {_when(say_with_exceptions(region))}"
                yield from self._example([region], row)

    def _changed_rules(self) -> Iterator[tuple[str, list[LabelledRegion]]]:
        """Yield each change in words, with the one or two rules that it is about."""

        def say(rule: LabelledRegion) -> str:
            return f"{self._meaning.say(self._labels[rule.label])} {_when(say_region(rule.region))}"

        successes = (n for n, label in enumerate(self._labels) if self._meaning.is_success(label))
        usual = usual_label(self._old, self._baseline, next(successes, None))
        old, new = (
            Explanation(theory, self._domain, self._baseline, usual).causes
            for theory in self._theories
        )
        gone = [rule for rule in old if not any(rule[:2] == other[:2] for other in new)]
        come = [rule for rule in new if not any(rule[:2] == other[:2] for other in old)]
        for rule in come:
            if earlier := next((other for other in gone if _is_revision(other, rule)), None):
                gone.remove(earlier)
                yield f"changed: {say(earlier)}\n     to: {say(rule)}", [earlier, rule]
            else:
                yield f"added: {say(rule)}", [rule]
        yield from ((f"removed: {say(rule)}", [rule]) for rule in gone)

    def _example(self, regions: Sequence[LabelledRegion], any_row: Row) -> Iterator[str]:
        """Yield a point at which the trees differ, and say which of its labels are of real runs."""
        old_runs, new_runs = self._runs

        def merit(row: Row) -> tuple[bool, bool, int]:
            return row in new_runs, row in old_runs, -distance(row, self._baseline)

        were_run = old_runs | new_runs
        inside = (row for row in were_run if any(region.holds(row) for region in regions))
        row = max(inside, key=merit, default=any_row)
        predicted = f"    at {show_point(self._domain.space.decode(row))}"
        yield were_run[row][0] if row in were_run else predicted
        before, after = (
            f"{self._meaning.say(label)} ({'run' if row in runs else 'predicted'})"
            for label, runs in zip(self._labels_at(row), self._runs, strict=True)
        )
        yield f"    before: {before}; now: {after}"
        if row in new_runs:
            yield from _say_error(new_runs[row][1])

    @cached_property
    def _runs(self) -> list[dict[Row, tuple[str, str]]]:
        """Return for each side the differing rows that it bears out, as a line and an error."""
        plainest = self._domain.space.decode(self._baseline)  # for features that a side lacks
        runs: list[dict[Row, tuple[str, str]]] = [{}, {}]
        for index, side in enumerate(self._sides):
            if isinstance(side, Tree):
                continue
            workings = result_workings(side)
            for own_row, label, _, error_text in zip(*workings.runs, strict=True):
                point = workings.domain.space.decode(own_row)
                with contextlib.suppress(UsageError):  # The other may lack a value, or forbid it.
                    row = self._domain.encode_allowed({**plainest, **point})
                    keys = list(map(label_key, self._labels_at(row)))
                    if label_key(label) == keys[index] != keys[1 - index]:
                        runs[index][row] = _say_run(workings.origin.box, point), error_text
        return runs

    @cached_property
    def _baseline(self) -> Row:
        return self._domain.baseline(None)

    def _labels_at(self, row: Row) -> list[Label]:
        return [self._labels[label_at(theory, row)] for theory in self._theories]

    def _label_pairs(self) -> Iterator[tuple[int, int]]:
        """Yield once each pair of different labels that the theories give to some allowed row."""
        if self._old == self._new:
            return
        solver = RegionSolver(self._domain, (0,) * len(self._domain.space))
        old, new = (
            {label: solver.gives(theory, label) for label in labels_of(theory)}
            for theory in self._theories
        )
        exclusions = [-solver.all_of([old[label], new[label]]) for label in old.keys() & new]
        while (row := solver.find(exclusions)) is not None:
            before, after = label_at(self._old, row), label_at(self._new, row)
            yield before, after
            exclusions.append(-solver.all_of([old[before], new[after]]))

    def _parts_with(self, wanted: list[tuple[Theory, int]]) -> Iterator[tuple[LabelledRegion, Row]]:
        """Yield regions that cover where each theory gives the label paired with it.

        They are plain if they are few. But one cause more or less among many makes a difference
        only where no other cause holds, and that is short only with those others as exceptions.
        """
        plain = cover(wanted, self._domain, self._baseline, _MOST_PLAIN_REGIONS)
        if plain is not None:
            for region in plain:
                yield LabelledRegion(region, 0), cast(Row, self._domain.find(region.cube()))
            return
        # Intersect a region of each theory, again and again, until no wanted row is left.
        solver = RegionSolver(self._domain, self._baseline)
        sides = [self._regions_of_label(theory, label) for theory, label in wanted]
        uncovered = [solver.any_of([region.literal(solver) for region in side]) for side in sides]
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
            uncovered.append(-both.literal(solver))

    def _regions_of_label(self, theory: Theory, label: int) -> list[LabelledRegion]:
        """Return where a theory gives a label: as regions of its own, or what the others leave."""
        regions = cover([(theory, label)], self._domain, self._baseline, _MOST_PLAIN_REGIONS)
        if regions is not None:
            return [LabelledRegion(region, label) for region in regions]
        explanation = Explanation(theory, self._domain, self._baseline, label)
        return [one for one in (*explanation.causes, explanation.rest()) if one.label == label]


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


def _common_ground(sides: Sequence[Result | Tree]) -> tuple[Domain, list[str]]:
    """Return the points to compare two sides at, and notes on what that leaves out."""
    results = [side for side in sides if isinstance(side, Result)]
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
    tests_by_unknown_feature: dict[str, list[Comparison]] = {}
    for side in sides:
        for test in tests_in_order(root_of(_tree_of(side))):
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
    # If both trees are constants, a domain still needs a feature.
    return Domain(features or ["x1"], require, strict=False), notes


def _tree_of(side: Result | Tree) -> Tree:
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


def _implied_values(tests: list[Comparison]) -> Any:
    """Return values for a feature that bring out every outcome of its tests."""
    # The test of an ordered list names a prefix of it, so the longest gives the order.
    operands = sorted((test.members for test in tests), key=len, reverse=True)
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
