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
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

from samcal.space.constraints.formulas import All, Count, Formula, Not, atoms, features_in
from samcal.space.features.space import Row, Test

SpanClause: TypeAlias = dict[int, int]  # This maps each feature to a bit set of its spans.

# An "or" of "and"s multiplies out into clauses. Past this many, the formula is checked as it is.
_MOST_PRODUCT_CLAUSES = 256
_MOST_BITS = 2**30  # The bit sets of all spans together stay near this size, which is 128 MB.
_MOST_LISTED_POSITIONS = 1_024  # A larger feature is looked up by bisection, to save memory.
# Among many clauses, a few short ones refuse most rows, so those are checked first.
_MANY_CLAUSES = 1_000
_SCREENING_CLAUSES = 24
_SHORT_CLAUSE_FEATURES = 2


class FeatureTally(NamedTuple):
    """At least `low` and at most `high` of the features in `spans` must lie in their spans."""

    spans: SpanClause
    low: int
    high: int

    def allows(self, count: int) -> bool:
        """Check whether this number of hits is within the bounds."""
        return self.low <= count <= self.high


@dataclass(frozen=True)
class _BisectedTable:
    """This acts as a list with an entry for each position, but stores one for each span."""

    starts: list[int]
    entries: list[int]

    def __getitem__(self, position: int) -> int:
        return self.entries[bisect.bisect_right(self.starts, position) - 1]


_PositionTable: TypeAlias = list[int] | _BisectedTable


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
        self.tallies: list[FeatureTally] = []
        self.others: list[Formula] = []
        self._short_clauses: list[SpanClause] = []
        span_count = sum(map(len, self.met.values()))
        self._most_clauses = _MOST_BITS // (1 + span_count)
        for formula in formulas:
            self._add(formula)

        # The rest is tables for checking rows quickly.
        self._every_clause = (1 << self.clause_count) - 1
        self._met_tables = [self._table(feature, self.met[feature]) for feature in self.features]
        self._screen: list[list[tuple[int, _PositionTable]]] = []
        if self.clause_count >= _MANY_CLAUSES:
            shortest = sorted(self._short_clauses, key=len)[:_SCREENING_CLAUSES]
            self._screen = [list(self._hit_tables(clause).items()) for clause in shortest]
        self._tally_tables = [self._hit_tables(tally.spans) for tally in self.tallies]
        self._tallies_reading: dict[int, list[int]] = {feature: [] for feature in self.features}
        for index, tally in enumerate(self.tallies):
            for feature in tally.spans:
                self._tallies_reading[feature].append(index)
        self._others_reading: dict[int, list[Formula]] = {feature: [] for feature in self.features}
        for other in self.others:
            for feature in features_in(other):
                self._others_reading[feature].append(other)

    def hits(self, feature: int, spans: int) -> list[int]:
        """Return for each span of a feature 1 if it is in the bit set `spans`, and else 0."""
        return [spans >> span & 1 for span in range(len(self.met[feature]))]

    def holds(self, row: Sequence[int]) -> bool:
        """Check whether a row meets every formula."""
        for clause in self._screen:
            if not any(is_hit[row[feature]] for feature, is_hit in clause):
                return False
        if reduce(operator.or_, self._met_by_each_feature(row), 0) != self._every_clause:
            return False
        if not all(map(FeatureTally.allows, self.tallies, self._hit_counts(row))):
            return False
        return all(other.holds(tuple(row)) for other in self.others)

    def meet_tallies(self, row: Row, fixed: Container[int]) -> Row:
        """Return `row` changed as little as each tally in turn needs, sparing features in `fixed`.

        The result is a guess that may break other constraints. It is worth making because SAT
        solvers are bad at counting.
        """
        moved = list(row)
        for tally, tables in zip(self.tallies, self._tally_tables, strict=True):
            count = sum(is_hit[moved[feature]] for feature, is_hit in tables.items())
            if tally.allows(count):
                continue
            should_hit = count < tally.low
            movable = [
                feature
                for feature, is_hit in tables.items()
                if is_hit[moved[feature]] != should_hit and feature not in fixed
            ]
            # Shuffling spares no feature every time, and the seed makes it depend on the row alone.
            random.Random(hash(row)).shuffle(movable)
            moves_needed = max(tally.low - count, count - tally.high)
            for feature in movable[:moves_needed]:
                for span_start in self.edges[feature][:-1]:
                    if tables[feature][span_start] == should_hit:
                        moved[feature] = span_start
                        break
        return tuple(moved)

    def move_towards(self, row: Row, near: Row) -> Row:
        """Give each feature of an allowed row in turn its value in `near`, if allowed."""
        moved = list(row)
        counts = list(self._hit_counts(row))
        # A feature may move if it, the features before it and those after it meet every clause.
        met_backwards = reversed(list(self._met_by_each_feature(row)))
        met_by_last = list(accumulate(met_backwards, operator.or_, initial=0))
        met_after_each = reversed(met_by_last[:-1])
        met_before = 0
        steps = zip(self.features, self._met_tables, met_after_each, strict=True)
        for feature, met_at, met_after in steps:
            old, new = row[feature], near[feature]
            if old != new and met_before | met_at[new] | met_after == self._every_clause:
                moved[feature] = new
                if not self._accept_move(moved, counts, feature, old):
                    moved[feature] = old
            met_before |= met_at[moved[feature]]
        return tuple(moved)

    def _accept_move(self, row: list[int], counts: list[int], feature: int, old: int) -> bool:
        """Check the tallies and `others` after a feature has moved from the position `old`.

        If they still hold, bring `counts`, the hits of each tally, up to date.
        """
        new_counts = {}
        for index in self._tallies_reading[feature]:
            is_hit = self._tally_tables[index][feature]
            new_counts[index] = counts[index] + is_hit[row[feature]] - is_hit[old]
            if not self.tallies[index].allows(new_counts[index]):
                return False
        if not all(other.holds(tuple(row)) for other in self._others_reading[feature]):
            return False
        for index, count in new_counts.items():
            counts[index] = count
        return True

    def _met_by_each_feature(self, row: Sequence[int]) -> Iterator[int]:
        """Return for each of `features` the bit set of the clauses that its position meets."""
        # `map` keeps this loop, which every check of a row runs, out of Python.
        return map(operator.getitem, self._met_tables, map(row.__getitem__, self.features))

    def _hit_counts(self, row: Sequence[int]) -> Iterator[int]:
        """Yield the number of hits that a row has in each tally."""
        for tables in self._tally_tables:
            yield sum(is_hit[row[feature]] for feature, is_hit in tables.items())

    def _hit_tables(self, spans_by_feature: SpanClause) -> dict[int, _PositionTable]:
        """Return for each feature a table that has 1 at the positions in its spans, and else 0."""
        return {
            feature: self._table(feature, self.hits(feature, spans))
            for feature, spans in spans_by_feature.items()
        }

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
            return
        if isinstance(formula, Count) and (spans := self._tally_spans(formula.parts)):
            self.tallies.append(FeatureTally(spans, formula.low, formula.high))
            return
        clauses = self._as_clauses(formula, True)
        if clauses is None or self.clause_count > self._most_clauses:
            self.others.append(formula)
            return
        for clause in clauses:
            self._add_clause(clause)

    def _add_clause(self, clause: SpanClause) -> None:
        """Give a clause the next bit, and set that bit for each span that meets it."""
        bit = 1 << self.clause_count
        self.clause_count += 1
        if len(clause) <= _SHORT_CLAUSE_FEATURES:
            self._short_clauses.append(clause)
        for feature, spans in clause.items():
            met = self.met[feature]
            for span in range(spans.bit_length()):
                if spans >> span & 1:
                    met[span] |= bit

    def _tally_spans(self, parts: Sequence[Formula]) -> SpanClause | None:
        """Return the spans where each part holds, or None unless each has one feature to itself."""
        spans_by_feature: SpanClause = {}
        for part in parts:
            features = features_in(part)
            clauses = self._as_clauses(part, True)
            if len(features) != 1 or clauses is None:
                return None
            feature = features.pop()
            if feature in spans_by_feature:
                return None
            spans = self._every_span(feature)
            for clause in clauses:
                spans &= clause.get(feature, 0)
            spans_by_feature[feature] = spans
        return spans_by_feature

    def _every_span(self, feature: int) -> int:
        return (1 << len(self.met[feature])) - 1

    def _as_clauses(self, formula: Formula, holds: bool) -> list[SpanClause] | None:
        """Return clauses that are all met exactly where a formula comes out as `holds`.

        Return None if it counts, compares two features, or would take too many clauses.
        """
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
        for left_clause in left:
            for right_clause in right:
                joined = {
                    feature: spans | left_clause.get(feature, 0)
                    for feature, spans in right_clause.items()
                }
                always_met = any(
                    spans == self._every_span(feature) for feature, spans in joined.items()
                )
                if not always_met:
                    clauses.append(left_clause | joined)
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
