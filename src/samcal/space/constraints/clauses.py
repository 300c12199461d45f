"""Constraints as clauses and tallies over single features, which are quick to check and to count.

The positions of a feature that no constraint tells apart are one *span*. A set of spans, or of
clauses, is the bits of an integer.
"""

from __future__ import annotations

import bisect
import operator
import random
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

from samcal.space.constraints.formulas import All, Count, Formula, Not, atoms, features_in
from samcal.space.features.space import Row, Test

SpanClause: TypeAlias = dict[int, int]  # holds if any of these features is in one of its spans

_MOST_PRODUCT = 256  # clauses from one "or" of "and"s; past it, the formula is checked as it is
_MOST_BITS = 2**30
_LISTED = 1_024
_MANY, _SCREENING = 1_000, 24  # clauses; among many, a few short ones refuse most rows at once


class Tally(NamedTuple):
    """From `low` to `high` of these features are in one of their spans."""

    spans: SpanClause
    low: int
    high: int

    def allows(self, count: int) -> bool:
        return self.low <= count <= self.high


@dataclass(frozen=True)
class _Steps:
    """A list with few different neighbours, which is too long to be written out."""

    starts: list[int]
    values: list[int]

    def __getitem__(self, position: int) -> int:
        return self.values[bisect.bisect_right(self.starts, position) - 1]


class Clauses:
    """Every formula is in the clauses, the `tallies` or, if it fits neither, among the `others`."""

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        cuts: dict[int, set[int]] = {}
        for atom in (atom for formula in formulas for atom in atoms(formula)):
            for feature in features_in(atom):
                cuts.setdefault(feature, {0, sizes[feature]})
            if isinstance(atom, Test):
                cuts[atom.feature] |= {atom.position + 1, 0 if atom.ordered else atom.position}
        self.features = sorted(cuts)
        self.edges = {feature: sorted(cuts[feature]) for feature in self.features}
        self.clause_count = 0
        self.met = {feature: [0] * (len(edges) - 1) for feature, edges in self.edges.items()}
        self.tallies: list[Tally] = []
        self.others: list[Formula] = []
        self._short: list[SpanClause] = []
        self._room = _MOST_BITS // (1 + sum(map(len, self.met.values())))
        for formula in formulas:
            self._add(formula)
        self._all = (1 << self.clause_count) - 1
        self._met_at = [self._by_position(f, self.met[f]) for f in self.features]
        short = sorted(self._short, key=len)[:_SCREENING] if self.clause_count >= _MANY else []
        self._screen = [
            [(f, self._by_position(f, self.hits(f, spans))) for f, spans in clause.items()]
            for clause in short
        ]
        self._hits = [
            {f: self._by_position(f, self.hits(f, spans)) for f, spans in tally.spans.items()}
            for tally in self.tallies
        ]
        self._reading: dict[int, tuple[list[int], list[Formula]]] = {f: ([], []) for f in cuts}
        for number, tally in enumerate(self.tallies):
            for feature in tally.spans:
                self._reading[feature][0].append(number)
        for other in self.others:
            for feature in features_in(other):
                self._reading[feature][1].append(other)

    def hits(self, feature: int, spans: int) -> list[int]:
        """For each span of the feature, 1 if it is among `spans`."""
        return [spans >> span & 1 for span in range(len(self.met[feature]))]

    def holds(self, row: Sequence[int]) -> bool:
        for clause in self._screen:
            if not any(hit[row[feature]] for feature, hit in clause):
                return False
        if reduce(operator.or_, self._met_by(row), 0) != self._all:
            return False
        if not all(map(Tally.allows, self.tallies, self._counts(row))):
            return False
        return all(other.holds(tuple(row)) for other in self.others)

    def tallied(self, row: Row, fixed: Container[int]) -> Row:
        """`row` with the fewest changes that meet each tally in turn; solvers count badly."""
        moved = list(row)
        for tally, hits in zip(self.tallies, self._hits, strict=True):
            count = sum(hit[moved[feature]] for feature, hit in hits.items())
            if tally.allows(count):
                continue
            wanted = count < tally.low
            free = [f for f, hit in hits.items() if hit[moved[f]] != wanted and f not in fixed]
            # In an order that depends on the row alone, so that no feature is always spared.
            random.Random(hash(row)).shuffle(free)
            for feature in free[: max(tally.low - count, count - tally.high)]:
                starts = (at for at in self.edges[feature][:-1] if hits[feature][at] == wanted)
                moved[feature] = next(starts, moved[feature])
        return tuple(moved)

    def towards(self, row: Row, near: Row) -> Row:
        """An allowed `row`, with each feature in turn put back as in `near` if that is allowed."""
        moved, counts, before = list(row), list(self._counts(row)), 0
        after = [*accumulate(reversed([*self._met_by(row)]), operator.or_, initial=0)][-2::-1]
        for feature, met, later in zip(self.features, self._met_at, after, strict=True):
            old, new = row[feature], near[feature]
            if old != new and before | met[new] | later == self._all:
                moved[feature] = new
                if not self._recount(moved, counts, feature, old):
                    moved[feature] = old
            before |= met[moved[feature]]
        return tuple(moved)

    def _recount(self, row: list[int], counts: list[int], feature: int, old: int) -> bool:
        """Whether tallies and others hold now that `feature` has moved. If so, `counts` follow."""
        numbers, others = self._reading[feature]
        new = {
            n: counts[n] + self._hits[n][feature][row[feature]] - self._hits[n][feature][old]
            for n in numbers
        }
        if not all(self.tallies[n].allows(count) for n, count in new.items()):
            return False
        if not all(other.holds(tuple(row)) for other in others):
            return False
        for number, count in new.items():
            counts[number] = count
        return True

    def _met_by(self, row: Sequence[int]) -> Iterator[int]:
        return map(operator.getitem, self._met_at, map(row.__getitem__, self.features))

    def _counts(self, row: Sequence[int]) -> Iterator[int]:
        return (sum(hit[row[f]] for f, hit in hits.items()) for hits in self._hits)

    def _by_position(self, feature: int, by_span: list[int]) -> list[int] | _Steps:
        edges = self.edges[feature]
        if edges[-1] > _LISTED:
            return _Steps(edges, by_span)
        return [x for x, ends in zip(by_span, pairwise(edges), strict=True) for _ in range(*ends)]

    def _add(self, formula: Formula) -> None:
        if isinstance(formula, All):
            for part in formula.parts:
                self._add(part)
        elif isinstance(formula, Count) and (spans := self._one_each(formula.parts)):
            self.tallies.append(Tally(spans, formula.low, formula.high))
        elif (clauses := self._clauses(formula, True)) is None or self.clause_count > self._room:
            self.others.append(formula)
        else:
            for clause in clauses:
                bit = 1 << self.clause_count
                self.clause_count += 1
                self._short += [clause] * (len(clause) < 3)
                for feature, spans_in in clause.items():
                    met = self.met[feature]
                    for span in range(spans_in.bit_length()):
                        if spans_in >> span & 1:
                            met[span] |= bit

    def _one_each(self, parts: Sequence[Formula]) -> SpanClause | None:
        """The spans in which the parts hold, if each reads one feature of its own."""
        found: SpanClause = {}
        for part in parts:
            features, clauses = features_in(part), self._clauses(part, True)
            if len(features) != 1 or clauses is None or (feature := features.pop()) in found:
                return None
            each = (clause.get(feature, 0) for clause in clauses)
            found[feature] = reduce(operator.and_, each, self._every(feature))
        return found

    def _every(self, feature: int) -> int:
        return (1 << len(self.met[feature])) - 1

    def _clauses(self, formula: Formula, holds: bool) -> list[SpanClause] | None:
        if isinstance(formula, Not):
            return self._clauses(formula.part, not holds)
        if isinstance(formula, Test):
            last = bisect.bisect_right(self.edges[formula.feature], formula.position) - 1
            spans = (2 << last) - 1 if formula.ordered else 1 << last
            return [{formula.feature: spans if holds else spans ^ self._every(formula.feature)}]
        if not isinstance(formula, All):
            return None
        found: list[SpanClause] = [] if holds else [{}]
        for part in formula.parts:
            clauses = self._clauses(part, holds)
            if clauses is None or (not holds and len(found) * len(clauses) > _MOST_PRODUCT):
                return None
            found = found + clauses if holds else self._either(found, clauses)
        return found

    def _either(self, ours: list[SpanClause], theirs: list[SpanClause]) -> list[SpanClause]:
        found = []
        for one in ours:
            for other in theirs:
                joined = {feature: spans | one.get(feature, 0) for feature, spans in other.items()}
                if not any(spans == self._every(feature) for feature, spans in joined.items()):
                    found.append(one | joined)
        return found
