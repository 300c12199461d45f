"""What a constraint means: a Boolean formula over tests."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

from samcal.model.features import Row, Test


@dataclass(frozen=True)
class Below:
    """`row[low] + gap <= row[high]`, between two ordered features."""

    low: int
    high: int
    gap: int

    def holds(self, row: Row) -> bool:
        return row[self.low] + self.gap <= row[self.high]


@dataclass(frozen=True)
class Not:
    part: Formula

    def holds(self, row: Row) -> bool:
        return not self.part.holds(row)


@dataclass(frozen=True)
class All:
    parts: tuple[Formula, ...]

    def holds(self, row: Row) -> bool:
        return all(part.holds(row) for part in self.parts)


Formula: TypeAlias = Test | Below | Not | All

TRUE = All(())
FALSE = Not(TRUE)


def any_of(parts: Iterable[Formula]) -> Formula:
    return Not(All(tuple(Not(part) for part in parts)))


def features_in(formula: Formula) -> set[int]:
    if isinstance(formula, Test):
        return {formula.feature}
    if isinstance(formula, Below):
        return {formula.low, formula.high}
    if isinstance(formula, Not):
        return features_in(formula.part)
    return {feature for part in formula.parts for feature in features_in(part)}
