"""The runs with very few options set, which are how a person would first use the black box.

A covering run sets about half of the options, and that hides two kinds of mistake:

- A value, or a pair such as `-Wall -Werror`, may fail unless any one of several others overrides
  it. It then passes in nearly every covering run, and fails by itself.
- Two options may need each other and clash with several more. They then fail in nearly every
  covering run, and pass by themselves.

A *start* is a success with the fewest options set, and a *change* is a value that it lacks. Each
change is run by itself. There are too many pairs for that, so they are run in small *groups*.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

from samcal.search.learn.coverage.combinations import Setting, has_wide_range, representatives
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.facts import Facts
from samcal.search.learn.strategy import FollowUp
from samcal.space.features.space import Row, Space, distance, with_position
from samcal.space.rule_lists.theories import Theory, label_at, tests_of

_MOST_CHANGES = 128  # more would cost more than all the other checks
# Groups are made just large enough for all pairs to take about so many runs for each change.
_GROUPS_PER_CHANGE = 1.25
_MOST_STARTS = 3  # A program that needs one of several modes has as many plainest successes.
_MOST_CHANGES_OF_A_SIMPLE_FAILURE = 2  # beyond those of a plainest success
_MOST_CURES_NAMED = 3  # A message that names more is likely to list a whole group of options.


def simple_use(facts: Facts, theory: Theory, pending: Sequence[Row]) -> FollowUp | None:
    """Return a simple point that is still to be run.

    Only a black box that gives error messages, and so checks its options, is worth these runs.
    """
    space, success = facts.space, facts.success
    if has_wide_range(space) or sum(space.sizes) - len(space) > _MOST_CHANGES:
        return None
    if success is None or not facts.with_label[success]:
        return None
    failures = list(filter(facts.message_at, facts.of(facts.everyone & ~facts.with_label[success])))
    if not failures:
        return None

    def is_new(row: Row) -> bool:
        return row not in facts.label_of and row not in pending and facts.domain.allows(row)

    fewest = distance(facts.plainest(facts.with_label[success]), facts.baseline)
    most = fewest + _MOST_CHANGES_OF_A_SIMPLE_FAILURE
    for failure in failures:
        if distance(failure, facts.baseline) <= most:
            for row in filter(is_new, _with_a_named_option(failure, facts)):
                return FollowUp(row, "to try an option that an error asks for")
    starts = [
        row for row in facts.rows_by_label[success] if distance(row, facts.baseline) == fewest
    ]

    def should_pass(row: Row) -> bool:
        return label_at(theory, row) == success and facts.domain.allows(row)

    for row in filter(is_new, _single_changes(starts[:_MOST_STARTS], theory, space)):
        if should_pass(row):
            return FollowUp(row, "to try a value by itself, where no other overrides it")
    groups = _Groups(starts[0], space, [*facts.rows_by_label[success], *pending], should_pass)
    for row in filter(is_new, groups.with_new_pairs()):
        return FollowUp(row, "to try a few values by themselves, where no other overrides them")
    return None


def first_uses(evidence: Evidence) -> Iterator[Row]:
    """Yield the simple points that may work where the baseline fails, as if it lacks a mode.

    These are the baseline with all that its error names, and with each single change, named first.
    """
    space, baseline = evidence.domain.space, evidence.baseline
    message = evidence.message_at(baseline)
    named = sorted(message.named) if message else []
    yield tuple(
        size - 1 if feature in named else baseline[feature]
        for feature, size in enumerate(space.sizes)
    )
    for feature in (*named, *range(len(space))):
        for position in representatives(space.features[feature]):
            yield with_position(baseline, feature, position)


class _Groups:
    """The small groups of changes to one start that have passed, and those still to be run."""

    def __init__(
        self, start: Row, space: Space, passed: Iterable[Row], should_pass: Callable[[Row], bool]
    ) -> None:
        self._start = start
        self._should_pass = should_pass
        self._changes = [
            Setting(feature, position)
            for feature, size in enumerate(space.sizes)
            for position in range(size)
            if position != start[feature]
        ]
        # Each change must meet all the others, and meets size - 1 of them in a group.
        self._size = 2
        while _GROUPS_PER_CHANGE * self._size * (self._size - 1) < len(self._changes) - 1:
            self._size += 1
        self._met: dict[Setting, set[Setting]] = {change: set() for change in self._changes}
        for row in passed:
            if 1 < distance(row, start) <= self._size:
                group = {each for each in self._changes if row[each.feature] == each.position}
                for change in group:
                    self._met[change] |= group

    def with_new_pairs(self) -> Iterator[Row]:
        """Yield, for each pair of changes that has not met, a group with many more such pairs."""
        least_met_first = sorted(self._changes, key=lambda change: len(self._met[change]))
        for first, second in itertools.combinations(least_met_first, 2):
            is_new = first.feature != second.feature and second not in self._met[first]
            if is_new and self._should_pass(self._row([first, second])):
                yield self._row(self._filled([first, second], least_met_first))

    def _filled(self, group: list[Setting], candidates: Sequence[Setting]) -> list[Setting]:
        """Add the changes that make most new pairs, while the group should still pass."""

        def new_pairs(change: Setting) -> int:
            if any(member.feature == change.feature for member in group):
                return 0
            return sum(member not in self._met[change] for member in group)

        while len(group) < self._size:
            useful = sorted(filter(new_pairs, candidates), key=new_pairs, reverse=True)
            harmless = (each for each in useful if self._should_pass(self._row([*group, each])))
            if (change := next(harmless, None)) is None:
                break
            group.append(change)
        return group

    def _row(self, changes: Iterable[Setting]) -> Row:
        row = list(self._start)
        for feature, position in changes:
            row[feature] = position
        return tuple(row)


def _with_a_named_option(failure: Row, facts: Facts) -> Iterator[Row]:
    """Yield a failure with each option that its message names and that it has not set."""
    message = facts.message_at(failure)
    named = sorted(message.named) if message else []
    unset = [feature for feature in named if failure[feature] == facts.baseline[feature]]
    if len(unset) <= _MOST_CURES_NAMED:
        yield from _one_change_from(failure, unset, facts.space)


def _single_changes(starts: Sequence[Row], theory: Theory, space: Space) -> Iterator[Row]:
    """Yield every change of the first start, and of the others those that the theory reads."""
    yield from _one_change_from(starts[0], range(len(space)), space)
    features_read = sorted({test.feature for test in tests_of(theory)})
    for start in starts[1:]:
        yield from _one_change_from(start, features_read, space)


def _one_change_from(row: Row, features: Iterable[int], space: Space) -> Iterator[Row]:
    """Yield the points that differ from a row in just one of these features."""
    for feature in features:
        for position in range(space.sizes[feature]):
            if position != row[feature]:
                yield with_position(row, feature, position)
