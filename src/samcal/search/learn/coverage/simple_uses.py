"""The runs with very few options set, which are how a person would first use the black box.

A covering run sets about half of the options, and that hides two kinds of mistake:

- A value may fail unless any one of several others overrides it. It then passes in nearly every
  covering run, and fails by itself.
- Two options may need each other and clash with several more. They then fail in nearly every
  covering run, and pass by themselves.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence

from samcal.search.learn.coverage.combinations import has_wide_range
from samcal.search.learn.facts import Facts
from samcal.search.learn.strategy import FollowUp
from samcal.space.features.space import Row, Space
from samcal.space.rule_lists.theories import Theory, label_at, tests_of

_MOST_CHANGES = 128  # at a run each; more would cost more than all the other checks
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

    fewest = _changes_in(facts.plainest(facts.with_label[success]), facts)
    most = fewest + _MOST_CHANGES_OF_A_SIMPLE_FAILURE
    for failure in failures:
        if _changes_in(failure, facts) <= most:
            for row in filter(is_new, _with_a_named_option(failure, facts)):
                return FollowUp(row, "to try an option that an error asks for")
    starts = [row for row in facts.rows_by_label[success] if _changes_in(row, facts) == fewest]
    for row in filter(is_new, _single_changes(starts[:_MOST_STARTS], theory, space)):
        if label_at(theory, row) == success:
            return FollowUp(row, "to try a value by itself, where no other overrides it")
    return None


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
                yield (*row[:feature], position, *row[feature + 1 :])


def _changes_in(row: Row, facts: Facts) -> int:
    """Count the features in which a row differs from the baseline."""
    return sum(map(operator.ne, row, facts.baseline))
