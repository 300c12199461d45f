"""What a constraint means: a Boolean formula over tests."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from samcal.space.features.space import Row, Test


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


@dataclass(frozen=True)
class Count:
    """From `low` to `high` of the parts hold."""

    parts: tuple[Formula, ...]
    low: int
    high: int

    def holds(self, row: Row) -> bool:
        return self.low <= sum(part.holds(row) for part in self.parts) <= self.high


Formula: TypeAlias = Test | Below | Not | All | Count

TRUE = All(())
FALSE = Not(TRUE)


def any_of(parts: Iterable[Formula]) -> Formula:
    return Not(All(tuple(Not(part) for part in parts)))


def atoms(formula: Formula) -> Iterator[Test | Below]:
    ahead = [formula]
    while ahead:
        part = ahead.pop()
        if isinstance(part, Not):
            ahead.append(part.part)
        elif isinstance(part, Test | Below):
            yield part
        else:
            ahead += part.parts


def features_in(formula: Formula) -> set[int]:
    return {
        feature
        for atom in atoms(formula)
        for feature in ((atom.feature,) if isinstance(atom, Test) else (atom.low, atom.high))
    }
