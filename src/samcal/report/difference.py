"""This module has the `Difference` that `diff` finds between trees, and `check` between runs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from samcal.errors import UsageError
from samcal.report.common_ground import common_ground, tree_of_side
from samcal.report.conditions import say_with_exceptions
from samcal.report.rule_changes import DifferingPart, RuleChanges
from samcal.search.check.search import ChangedRun, Rechecked
from samcal.search.messages import telling_line
from samcal.search.origin import DescribedBox
from samcal.search.results import Result, is_guess, result_workings
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.rule_lists.cover import cover
from samcal.space.rule_lists.explanation import Explanation
from samcal.space.rule_lists.ordering import LabelledRegion
from samcal.space.rule_lists.region_solver import RegionSolver, differences
from samcal.space.rule_lists.theories import Theory
from samcal.space.stand_ins import real_point
from samcal.space.trees.translation import Numbering, theory_of
from samcal.space.trees.tree import Tree
from samcal.space.values import Label, Point, label_key, show_point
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
        domain, notes_on_ground = common_ground(*sides)
        notes += notes_on_ground
        for which, side in zip(("first", "second"), sides, strict=True):
            if isinstance(side, Result) and is_guess(side):
                notes.append(f"The {which} result is {side.status}, so its tree is only a guess.")
        numbering = Numbering()
        old, new = (theory_of(tree_of_side(side), domain.space, numbering) for side in sides)
        parts = [
            DifferingPart(region, before, after, row)
            for before, after in sorted(differences(old, new, domain))
            for region, row in _regions_of_both([(old, before), (new, after)], domain)
        ]
        if not parts:
            continue
        for region, before, after, row in parts:
            labels = numbering.labels[before], numbering.labels[after]
            point = domain.space.decode(row)
            changes.append(DifferingRegion(say_with_exceptions(region), *labels, point, output))
        rule_changes = RuleChanges(sides, (old, new), numbering.labels, domain)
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
