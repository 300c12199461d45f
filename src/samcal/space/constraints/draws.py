"""This module draws allowed rows at random, either exactly uniformly or not at all.

The method is rejection: draw uniformly from a set that holds every allowed row, until an allowed
one comes up. Constraints that share no feature are independent, so they are put in separate
*groups*, and the features of each group are redrawn alone. Where a group's allowed rows are rare, a
`Sampler` supplies a much smaller set to draw from.
"""

from __future__ import annotations

import bisect
import operator
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias, TypeVar

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.formulas import Formula, features_in
from samcal.space.features import Row, random_positions

_MOST_TRIES = 2_000  # More tries would reach rarer rows, but make a draw that fails slower.
# If this many trial draws give this many allowed rows, building a `Sampler` would not pay.
_TRIAL_DRAWS = 20
_ENOUGH_ALLOWED = 3

_Member = TypeVar("_Member")


class Draws:
    """This draws rows that meet all `formulas`, for features with `sizes` values each."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes = sizes
        features_read = (sum(1 << feature for feature in features_in(each)) for each in formulas)
        groups = _linked(zip(formulas, features_read, strict=True))
        self._groups = [_Group(sizes, group) for group, _ in groups]
        # A draw that fails is slow, so after this one no more are tried.
        self._possible = True
        self._possible = self.draw(random.Random(0)) is not None

    def draw(self, rng: random.Random) -> Row | None:
        """Return a uniform allowed row, or None if none came up."""
        if not self._possible:
            return None
        row = random_positions(self._sizes, rng)
        if all(group.redraw_until_allowed(row, rng) for group in self._groups):
            return tuple(row)
        return None


class _Group:
    """A group has formulas that are linked by shared features, and redraws those features."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self._sizes = sizes
        self._clauses = Clauses(sizes, formulas)
        self._sampler: Sampler | None = None
        rng, row = random.Random(0), [0] * len(sizes)  # The seed is fixed, so the choice is too.
        allowed = sum(self._clauses.holds(self._redraw(row, rng)) for _ in range(_TRIAL_DRAWS))
        if allowed < _ENOUGH_ALLOWED and (sampler := Sampler(self._clauses)).count:
            self._sampler = sampler

    def redraw_until_allowed(self, row: list[int], rng: random.Random) -> bool:
        """Change `row` until this group allows it, and return whether that worked."""
        for _ in range(_MOST_TRIES):
            if self._clauses.holds(row):
                return True
            self._redraw(row, rng)
            if self._sampler and not self._clauses.others:
                return True  # The sampler heeds every formula of this group, so skip the check.
        return False

    def _redraw(self, row: list[int], rng: random.Random) -> list[int]:
        """Draw this group's features anew in `row`, and return it."""
        if self._sampler:
            self._sampler.fill(row, rng)
        else:
            for feature in self._clauses.features:
                row[feature] = rng.randrange(self._sizes[feature])
        return row


def _linked(members: Iterable[tuple[_Member, int]]) -> list[tuple[list[_Member], int]]:
    """Split members, each with a bit set, into groups that share no bit. Each has its bit set."""
    groups: list[tuple[list[_Member], int]] = []
    seen_bits = 0
    for member, bits in members:
        group = [member]
        shared = bits & seen_bits
        seen_bits |= bits
        index = len(groups)
        while shared:  # Absorb each earlier group that shares a bit with this member.
            index -= 1
            if groups[index][1] & shared:
                earlier, earlier_bits = groups.pop(index)
                earlier += group
                group = earlier
                bits |= earlier_bits
                shared &= ~earlier_bits
        groups.append((group, bits))
    return groups


# A `Sampler` draws uniformly from the rows that meet clauses and tallies, however few they are.
#
# As in `clauses.py`, a *span* is a stretch of a feature's values that the constraints treat alike.
# A *clause* needs at least one of its features to lie in certain spans, and a *tally* bounds how
# many of its features do (its *hits*).
#
# The rows are first counted exactly, in the way of #SAT solvers:
#
# 1. Pick a *free* feature, which is one that is not set yet, and set it to each span in turn.
# 2. Set the features that this forces. A clause or tally stays *live* while it can still be broken.
# 3. Split the free features into *components*, which share no live clause or tally. These are
#    independent, so their counts multiply. Count each from step 1, and remember the result.
#
# The counts are kept in a graph. A `_Choice` stands for a component, and has an `_Option` for each
# span that step 1 tried. A draw walks down the graph, and takes each option in proportion to its
# count.
#
# Sets of clauses and tallies are bit sets, in which the tallies' bits come after the clauses'.

# Counting gives up after this many visits to a feature, which is a few seconds' worth. A limit on
# time would make one seed give different runs.
_MOST_WORK = 8_000_000
_WORK_PER_PASS = 10  # A pass over the free features is charged this much besides its visits.

# These two are made in the innermost loops, where a plain tuple is cheaper than a named one.
# A need is what a tally still asks: the fewest more hits, the most, and its free features' number.
_Need: TypeAlias = tuple[int, int, int]
# A component is its free features, its live bits, and the bit and the need of each live tally.
_Component: TypeAlias = tuple[tuple[int, ...], int, tuple[tuple[int, _Need], ...]]


@dataclass(slots=True)
class _Option:
    """An option sets some features, and leaves a choice for each component of the others.

    Each of `ranges` is a feature with the start and the stop of its positions. `count` is the
    number of ways to complete the option, and is 0 once it has broken a clause or a tally.
    """

    count: int = 1
    ranges: list[tuple[int, int, int]] = field(default_factory=list)
    choices: list[_Choice] = field(default_factory=list)

    def take(self, feature: int, start: int, stop: int) -> None:
        """Let a feature have any position from `start` to before `stop`."""
        self.ranges.append((feature, start, stop))
        self.count *= stop - start


@dataclass(slots=True)
class _Choice:
    """A choice has the options of one component. `totals[i]` sums the counts of the first i."""

    totals: list[int] = field(default_factory=lambda: [0])
    options: list[_Option] = field(default_factory=list)


class Sampler:
    """A sampler counts the ways to set the features that some `Clauses` read, and draws them.

    `count` is None if counting took too long. The formulas in `Clauses.others` are not heeded.
    """

    def __init__(self, clauses: Clauses) -> None:
        self._clauses = clauses
        self._bit = {
            tally: 1 << place for place, tally in enumerate(clauses.tallies, clauses.clause_count)
        }
        # For each feature, these are the bits of the clauses and tallies that read it.
        self._readers = {
            feature: reduce(operator.or_, met)
            | sum(self._bit[tally] for tally in clauses.tallies_reading[feature])
            for feature, met in clauses.met.items()
        }
        self._counted: dict[_Component, _Choice] = {}
        self._work = 0
        self._root = _Option()
        self.count = self._root.count if self._count_all() else None
        self._counted.clear()

    def fill(self, row: list[int], rng: random.Random) -> None:
        """Draw anew, in `row`, the features that the clauses read. `count` must be positive."""
        pending = [self._root]
        while pending:
            option = pending.pop()
            for feature, start, stop in option.ranges:
                row[feature] = start if stop - start == 1 else rng.randrange(start, stop)
            for choice in option.choices:
                ticket = rng.randrange(choice.totals[-1])
                index = bisect.bisect_right(choice.totals, ticket) - 1
                pending.append(choice.options[index])

    def _count_all(self) -> bool:
        """Build the whole graph, and return False if that is too much work.

        Components nest as deep as there are features, which is too deep for recursion. So each
        step is a generator that yields the component it needs, and resumes once that is counted.
        """
        needs = {
            bit: (tally.low, tally.high, len(tally.is_hit)) for tally, bit in self._bit.items()
        }
        live = self._clauses.every_clause | sum(needs)
        stack = [self._count_option(self._root, self._clauses.features, live, needs)]
        while stack and self._work <= _MOST_WORK:
            if component := next(stack[-1], None):
                stack.append(self._count_component(component))
            else:
                stack.pop()
        return not stack

    def _count_component(self, component: _Component) -> Iterator[_Component]:
        """Count a component, yielding each smaller one that must be counted first."""
        free, live, tally_needs = component
        # Setting the feature that is read most is likeliest to split the rest.
        chosen = max(free, key=lambda feature: (self._readers[feature] & live).bit_count())
        still_free = [feature for feature in free if feature != chosen]
        choice = _Choice()
        for span in range(len(self._clauses.met[chosen])):
            option = _Option()
            needs = dict(tally_needs)
            still_live = self._set_span(option, chosen, span, live, needs)
            yield from self._count_option(option, still_free, still_live, needs)
            if option.count:
                choice.totals.append(choice.totals[-1] + option.count)
                choice.options.append(option)
        self._counted[component] = choice

    def _count_option(
        self, option: _Option, free: list[int], live: int, needs: dict[int, _Need]
    ) -> Iterator[_Component]:
        """Complete an option's count, yielding each component that must be counted first."""
        free, live = self._set_forced(option, free, live, needs)
        if not option.count:
            return
        self._work += len(free)
        for features, readers in _linked([(each, self._readers[each] & live) for each in free]):
            if not readers:  # Nothing live reads this feature, so it may take any position.
                option.take(features[0], 0, self._clauses.edges[features[0]][-1])
                continue
            tally_needs = tuple((bit, need) for bit, need in needs.items() if bit & readers)
            component = tuple(sorted(features)), readers, tally_needs
            if component not in self._counted:
                yield component
            option.choices.append(self._counted[component])
            option.count *= option.choices[-1].totals[-1]
            if not option.count:
                return

    def _set_span(
        self, option: _Option, feature: int, span: int, live: int, needs: dict[int, _Need]
    ) -> int:
        """Set a feature to a span, bring `needs` up to date, and return what is still live."""
        start, stop = self._clauses.edges[feature][span : span + 2]
        option.take(feature, start, stop)
        for tally in self._clauses.tallies_reading[feature]:
            bit, hit = self._bit[tally], tally.is_hit[feature][start]
            if bit & live:
                fewest, most, free_count = needs[bit]
                fewest = max(fewest - hit, 0)
                most -= hit
                free_count -= 1
                # Capping `most` makes needs that mean the same equal, so they are counted once.
                needs[bit] = fewest, min(most, free_count), free_count
                if most < fewest or free_count < fewest:
                    option.count = 0
                elif fewest == 0 and most >= free_count:
                    live ^= bit  # The tally now holds whatever its free features do.
        return live & ~self._clauses.met[feature][span]

    def _set_forced(
        self, option: _Option, free: list[int], live: int, needs: dict[int, _Need]
    ) -> tuple[list[int], int]:
        """Set each feature that alone can still meet some clauses, and has one span that does.

        Repeat until none is left, and return what is then free and live.
        """
        readers = self._readers
        while option.count:
            self._work += len(free) + _WORK_PER_PASS
            with_one_free = with_two_free = 0  # These have at least so many free features.
            for feature in free:
                with_two_free |= with_one_free & readers[feature]
                with_one_free |= readers[feature]
            live_clauses = live & self._clauses.every_clause
            if live_clauses & ~with_one_free:
                option.count = 0
                break
            on_last_feature = live_clauses & ~with_two_free
            if not on_last_feature:
                break
            forced = set()
            for feature in free:
                if must_meet := readers[feature] & on_last_feature:
                    spans = [
                        span
                        for span, met in enumerate(self._clauses.met[feature])
                        if met & must_meet == must_meet
                    ]
                    if len(spans) == 1:
                        live = self._set_span(option, feature, spans[0], live, needs)
                        forced.add(feature)
                    elif not spans:
                        option.count = 0
            if not forced:
                break
            free = [feature for feature in free if feature not in forced]
        return free, live
