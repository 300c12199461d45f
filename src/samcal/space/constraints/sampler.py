"""Uniform draws from the points that meet clauses and tallies, however few those are.

The points are counted exactly, as #SAT solvers do: try each span of a feature, set what that
forces, split the rest into parts that share no constraint, and remember each part. A draw then
takes each branch in proportion to its count.
"""

from __future__ import annotations

import bisect
import operator
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from typing import TypeAlias

from samcal.space.constraints.clauses import Clauses

# Visits to a feature, a few seconds' worth. Time would make one seed give different runs.
_MOST_WORK = 8_000_000

_Need: TypeAlias = tuple[int, int, int]  # still wanted at least, at most, and features left
_Part: TypeAlias = tuple[tuple[int, ...], int, tuple[tuple[int, _Need], ...]]


@dataclass(slots=True)
class _Branch:
    """Features set to a range of positions, and the choices that are left in each part."""

    count: int = 1
    ranges: list[tuple[int, int, int]] = field(default_factory=list)
    choices: list[_Choice] = field(default_factory=list)


@dataclass(slots=True)
class _Choice:
    totals: list[int] = field(default_factory=lambda: [0])
    branches: list[_Branch] = field(default_factory=list)


class Sampler:
    """`count` is None if it took too long to find. The `others` of the clauses are not heeded."""

    def __init__(self, clauses: Clauses) -> None:
        self._edges, self._met = clauses.edges, clauses.met
        self._clause_bits = (1 << clauses.clause_count) - 1
        # A tally has a bit after those of the clauses, which is set while it may yet be broken.
        self._reads = {f: reduce(operator.or_, met) for f, met in clauses.met.items()}
        self._hits: dict[int, list[tuple[int, list[int]]]] = {f: [] for f in clauses.features}
        needs = {}
        for number, tally in enumerate(clauses.tallies):
            bit = 1 << clauses.clause_count + number
            needs[bit] = tally.low, tally.high, len(tally.spans)
            for feature, spans in tally.spans.items():
                self._reads[feature] |= bit
                self._hits[feature].append((bit, clauses.hits(feature, spans)))
        self._work = 0
        self._root = self._solve(clauses.features, self._clause_bits | sum(needs), needs)
        self.count = self._root.count if self._root else None

    def fill(self, row: list[int], rng: random.Random) -> None:
        """Draw anew the features that the clauses read."""
        assert self._root
        branches = [self._root]
        while branches:
            branch = branches.pop()
            for feature, start, stop in branch.ranges:
                row[feature] = start if stop - start == 1 else rng.randrange(start, stop)
            for choice in branch.choices:
                at = bisect.bisect_right(choice.totals, rng.randrange(choice.totals[-1]))
                branches.append(choice.branches[at - 1])

    def _solve(self, free: list[int], live: int, needs: dict[int, _Need]) -> _Branch | None:
        """Parts are stacked by hand, as they nest as deep as there are features."""
        root = _Branch()
        known: dict[_Part, _Choice] = {}
        stack = [self._finish(root, free, live, needs, known)]
        while stack:
            if self._work > _MOST_WORK:
                return None
            if (part := next(stack[-1], None)) is None:
                stack.pop()
            else:
                stack.append(self._choose(part, known))
        return root

    def _choose(self, part: _Part, known: dict[_Part, _Choice]) -> Iterator[_Part]:
        """Fills in `known[part]`, and yields each smaller part that must be known first."""
        free, live, tallies = part
        feature = max(free, key=lambda f: (self._reads[f] & live).bit_count())
        rest, choice = [f for f in free if f != feature], _Choice()
        for span in range(len(self._met[feature])):
            branch, needs = _Branch(), dict(tallies)
            left = self._set(branch, feature, span, live, needs)
            yield from self._finish(branch, rest, left, needs, known)
            if branch.count:
                choice.totals.append(choice.totals[-1] + branch.count)
                choice.branches.append(branch)
        known[part] = choice

    def _finish(
        self,
        branch: _Branch,
        free: list[int],
        live: int,
        needs: dict[int, _Need],
        known: dict[_Part, _Choice],
    ) -> Iterator[_Part]:
        free, live = self._force(branch, free, live, needs)
        for features, reads in self._parts(branch, free, live) if branch.count else ():
            tallies = tuple((bit, need) for bit, need in needs.items() if bit & reads)
            part = tuple(sorted(features)), reads, tallies
            if part not in known:
                yield part
            branch.choices.append(known[part])
            branch.count *= known[part].totals[-1]
            if not branch.count:
                return

    def _set(
        self, branch: _Branch, feature: int, span: int, live: int, needs: dict[int, _Need]
    ) -> int:
        """Gives the constraints that are live afterwards, and brings `needs` up to date."""
        start, stop = self._edges[feature][span : span + 2]
        branch.ranges.append((feature, start, stop))
        branch.count *= stop - start
        for bit, hits in self._hits[feature]:
            if bit & live:
                low, high, left = needs[bit]
                low, high, left = max(low - hits[span], 0), high - hits[span], left - 1
                needs[bit] = low, min(high, left), left
                if high < low or left < low:
                    branch.count = 0
                elif low == 0 and high >= left:
                    live ^= bit
        return live & ~self._met[feature][span]

    def _force(
        self, branch: _Branch, free: list[int], live: int, needs: dict[int, _Need]
    ) -> tuple[list[int], int]:
        """Set each feature that is the last hope of some clauses, and has one span for them."""
        reads = self._reads
        while branch.count:
            self._work += len(free) + 10
            once = twice = 0
            for feature in free:
                twice |= once & reads[feature]
                once |= reads[feature]
            clauses = live & self._clause_bits
            if clauses & ~once:
                branch.count = 0
                break
            last, forced = clauses & ~twice, set()
            for feature in free if last else ():
                if own := reads[feature] & last:
                    spans = [s for s, met in enumerate(self._met[feature]) if met & own == own]
                    if len(spans) == 1:
                        live = self._set(branch, feature, spans[0], live, needs)
                        forced.add(feature)
                    elif not spans:
                        branch.count = 0
            if not forced:
                break
            free = [feature for feature in free if feature not in forced]
        return free, live

    def _parts(self, branch: _Branch, free: list[int], live: int) -> list[tuple[list[int], int]]:
        """Features that live constraints join. Those in none go to the branch, whole."""
        parts: list[tuple[list[int], int]] = []
        seen = 0
        self._work += len(free)
        for feature in free:
            reads = self._reads[feature] & live
            if not reads:
                branch.ranges.append((feature, 0, self._edges[feature][-1]))
                branch.count *= self._edges[feature][-1]
                continue
            features, shared, at = [feature], reads & seen, len(parts)
            seen |= reads
            while shared:
                at -= 1
                if parts[at][1] & shared:
                    others, theirs = parts.pop(at)
                    others += features
                    features, reads, shared = others, reads | theirs, shared & ~theirs
            parts.append((features, reads))
        return parts
