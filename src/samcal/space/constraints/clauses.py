"""This module rewrites constraints in a form that is quick to check and to count.

- A *span* is a stretch of a feature's positions (the indices of its values) that no test in the
  constraints tells apart. If they only ask `n <= 9` of `range(100)`, then `n` has two spans.
- A *clause* names some spans for each of some features. It is *met* by a row in which at least one
  of those features lies in one of its spans.
- A *tally* names spans in the same way, but bounds how many of its features lie in theirs. A
  feature that does is a *hit*. "At most 2 of (a, b, c)" is a tally.

A set of spans, or of clauses, is a *bit set*: an integer with a bit for each member. Each span
knows the bit set of the clauses that it meets. So checking a row against all clauses takes one
look-up and one `|` for each feature, however many clauses there are.
"""

from __future__ import annotations

import bisect
import operator
import random
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise, product
from typing import Any, TypeAlias

from samcal.space.constraints.formulas import All, Count, Formula, Not, atoms, features_in
from samcal.space.features import Row, Test, with_position

SpanClause: TypeAlias = dict[int, int]  # This maps each feature to a bit set of its spans.

# An "or" of "and"s multiplies out into clauses. Past this many, the formula is checked as it is.
_MOST_PRODUCT_CLAUSES = 256
_MOST_BITS = 2**30  # The bit sets of all spans together stay near this size, which is 128 MB.
_MOST_LISTED_POSITIONS = 1_024  # A larger feature is looked up by bisection, to save memory.


@dataclass(frozen=True)
class _BisectedTable:
    """This acts as a list with an entry for each position, but stores one for each span."""

    starts: list[int]
    entries: list[int]

    def __getitem__(self, position: int) -> int:
        return self.entries[bisect.bisect_right(self.starts, position) - 1]


_PositionTable: TypeAlias = list[int] | _BisectedTable


@dataclass(frozen=True, eq=False)
class Tally:
    """At least `low` and at most `high` of some features must be hits."""

    is_hit: dict[int, _PositionTable]  # For each feature, this has 1 at the positions that count.
    low: int
    high: int

    def hits(self, row: Sequence[int]) -> int:
        """Count the features that are hits in a row."""
        return sum(is_hit[row[feature]] for feature, is_hit in self.is_hit.items())

    def allows(self, hits: int) -> bool:
        """Check whether this number of hits is within the bounds."""
        return self.low <= hits <= self.high


class Clauses:
    """This holds formulas as clauses and `tallies`, and those that fit neither as `others`.

    `features` lists the features that any formula reads. Span s of a feature has the positions from
    `edges[feature][s]` up to the next edge, and meets the clauses in `met[feature][s]`.
    """

    def __init__(self, sizes: Sequence[int], formulas: Sequence[Formula]) -> None:
        self.edges = _span_edges(sizes, formulas)
        self.features = list(self.edges)
        self.met = {feature: [0] * (len(edges) - 1) for feature, edges in self.edges.items()}
        self.clause_count = 0
        self.tallies: list[Tally] = []
        self.others: list[Formula] = []
        self.tallies_reading: dict[int, list[Tally]] = defaultdict(list)
        self._others_reading: dict[int, list[Formula]] = defaultdict(list)
        self._most_clauses = _MOST_BITS // (1 + sum(map(len, self.met.values())))
        for formula in formulas:
            self._add(formula)
        self.every_clause = (1 << self.clause_count) - 1
        self._met_tables = [self._table(feature, self.met[feature]) for feature in self.features]

    def holds(self, row: Sequence[int]) -> bool:
        """Check whether a row meets every formula."""
        return (
            reduce(operator.or_, self._met_by_each_feature(row), 0) == self.every_clause
            and all(tally.allows(tally.hits(row)) for tally in self.tallies)
            and all(other.holds(tuple(row)) for other in self.others)
        )

    def meet_tallies(self, row: Row, fixed: Container[int]) -> Row:
        """Return `row` changed as little as each tally in turn needs, sparing features in `fixed`.

        The result is a guess that may break other constraints. It is worth making because SAT
        solvers are bad at counting.
        """
        moved = list(row)
        for tally in self.tallies:
            hits = tally.hits(moved)
            if tally.allows(hits):
                continue
            should_hit = hits < tally.low
            movable = [
                feature
                for feature, is_hit in tally.is_hit.items()
                if is_hit[moved[feature]] != should_hit and feature not in fixed
            ]
            # Shuffling spares no feature every time, and the seed makes it depend on the row alone.
            random.Random(hash(row)).shuffle(movable)
            for feature in movable[: max(tally.low - hits, hits - tally.high)]:
                starts = self.edges[feature][:-1]
                wanted = (start for start in starts if tally.is_hit[feature][start] == should_hit)
                moved[feature] = next(wanted, moved[feature])
        return tuple(moved)

    def move_towards(self, row: Row, near: Row) -> Row:
        """Give each feature of an allowed row in turn its value in `near`, if allowed."""
        hits = {tally: tally.hits(row) for tally in self.tallies}
        # A feature may move if it, the features before it and those after it meet every clause.
        met_backwards = reversed(list(self._met_by_each_feature(row)))
        met_by_last = list(accumulate(met_backwards, operator.or_, initial=0))
        met_before = 0
        steps = zip(self.features, self._met_tables, reversed(met_by_last[:-1]), strict=True)
        for feature, met_at, met_after in steps:
            new = near[feature]
            if row[feature] != new and met_before | met_at[new] | met_after == self.every_clause:
                row = self._moved_if_allowed(row, feature, new, hits)
            met_before |= met_at[row[feature]]
        return row

    def _moved_if_allowed(self, row: Row, feature: int, new: int, hits: dict[Tally, int]) -> Row:
        """Move a feature, and update `hits`, unless that breaks a tally or one of the `others`."""
        new_hits = {}
        for tally in self.tallies_reading[feature]:
            is_hit = tally.is_hit[feature]
            new_hits[tally] = hits[tally] + is_hit[new] - is_hit[row[feature]]
            if not tally.allows(new_hits[tally]):
                return row
        moved = with_position(row, feature, new)
        if not all(other.holds(moved) for other in self._others_reading[feature]):
            return row
        hits.update(new_hits)
        return moved

    def _met_by_each_feature(self, row: Sequence[int]) -> Iterator[int]:
        """Return for each of `features` the bit set of the clauses that its position meets."""
        # `map` keeps this loop, which every check of a row runs, out of Python.
        return map(operator.getitem, self._met_tables, map(row.__getitem__, self.features))

    def _table(self, feature: int, by_span: list[int]) -> _PositionTable:
        """Turn a list with an entry for each span into a table with one for each position."""
        edges = self.edges[feature]
        if edges[-1] > _MOST_LISTED_POSITIONS:
            return _BisectedTable(edges, by_span)
        table = []
        for entry, (start, stop) in zip(by_span, pairwise(edges), strict=True):
            table += [entry] * (stop - start)
        return table

    def _add(self, formula: Formula) -> None:
        """Store a formula as a tally or as clauses if possible, and else among the `others`."""
        if isinstance(formula, All):
            for part in formula.parts:
                self._add(part)
        elif isinstance(formula, Count) and (tally := self._as_tally(formula)):
            self.tallies.append(tally)
            for feature in tally.is_hit:
                self.tallies_reading[feature].append(tally)
        elif (clauses := self._as_clauses(formula, True)) is None:
            self.others.append(formula)
            for feature in features_in(formula):
                self._others_reading[feature].append(formula)
        else:
            for clause in clauses:
                self._add_clause(clause)

    def _add_clause(self, clause: SpanClause) -> None:
        """Give a clause the next bit, and set that bit for each span that meets it."""
        for feature, spans in clause.items():
            for span in range(spans.bit_length()):
                if spans >> span & 1:
                    self.met[feature][span] |= 1 << self.clause_count
        self.clause_count += 1

    def _as_tally(self, count: Count) -> Tally | None:
        """Return a count as a tally, or None unless each of its parts has one feature to itself."""
        is_hit = {}
        for part in count.parts:
            features = features_in(part)
            if len(features) != 1 or (feature := features.pop()) in is_hit:
                return None
            # The part reads nothing else, so a dict of that one feature can stand for a row.
            rows: list[Any] = [{feature: start} for start in self.edges[feature][:-1]]
            is_hit[feature] = self._table(feature, [int(part.holds(row)) for row in rows])
        return Tally(is_hit, count.low, count.high)

    def _every_span(self, feature: int) -> int:
        return (1 << len(self.met[feature])) - 1

    def _as_clauses(self, formula: Formula, holds: bool) -> list[SpanClause] | None:
        """Return clauses that are all met exactly where a formula comes out as `holds`.

        Return None if it counts, compares two features, or would take too many clauses.
        """
        if self.clause_count > self._most_clauses:
            return None
        if isinstance(formula, Not):
            return self._as_clauses(formula.part, not holds)
        if isinstance(formula, Test):
            span = bisect.bisect_right(self.edges[formula.feature], formula.position) - 1
            spans = 1 << span
            if formula.ordered:
                spans |= spans - 1  # This adds every earlier span.
            if not holds:
                spans ^= self._every_span(formula.feature)
            return [{formula.feature: spans}]
        if not isinstance(formula, All):
            return None
        # For `All` to hold, every part must hold. For it to fail, any one part must fail, and that
        # "or" starts from the empty clause, which nothing meets.
        clauses: list[SpanClause] = [] if holds else [{}]
        for part in formula.parts:
            part_clauses = self._as_clauses(part, holds)
            if part_clauses is None:
                return None
            if holds:
                clauses += part_clauses
            elif len(clauses) * len(part_clauses) > _MOST_PRODUCT_CLAUSES:
                return None
            else:
                clauses = self._either(clauses, part_clauses)
        return clauses

    def _either(self, left: list[SpanClause], right: list[SpanClause]) -> list[SpanClause]:
        """Return clauses for "all of `left` or all of `right`", by joining them in pairs."""
        clauses = []
        for first, second in product(left, right):
            joined = {feature: spans | first.get(feature, 0) for feature, spans in second.items()}
            # A clause with every span of a feature is always met.
            if all(spans != self._every_span(feature) for feature, spans in joined.items()):
                clauses.append(first | joined)
        return clauses


def _span_edges(sizes: Sequence[int], formulas: Sequence[Formula]) -> dict[int, list[int]]:
    """Return for each feature that is read, in order, where its spans start, and then its size."""
    edges: dict[int, set[int]] = {}
    for formula in formulas:
        for atom in atoms(formula):
            for feature in features_in(atom):
                edges.setdefault(feature, {0, sizes[feature]})
            if isinstance(atom, Test):
                edges[atom.feature].add(atom.position + 1)
                if not atom.ordered:
                    edges[atom.feature].add(atom.position)
    return {feature: sorted(edges[feature]) for feature in sorted(edges)}
