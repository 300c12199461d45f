"""This module defines formulas, which are what constraints mean once they are parsed.

A *formula* is true or false for each row, which its method `holds` tells. An *atom* is a formula
with no parts: a `Test` on one feature, or a `Below` between two. `Not`, `All` and `Count` combine
formulas. "Or" has no class of its own, and is written with `Not` and `All`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from samcal.space.features import Row, Test


@dataclass(frozen=True)
class Below:
    """This holds if `row[low] + gap <= row[high]`, for two ordered features."""

    low: int
    high: int
    gap: int

    def holds(self, row: Row) -> bool:
        return row[self.low] + self.gap <= row[self.high]


@dataclass(frozen=True)
class Not:
    """This holds if its part does not."""

    part: Formula

    def holds(self, row: Row) -> bool:
        return not self.part.holds(row)


@dataclass(frozen=True)
class All:
    """This holds if all of its parts do, and so always if it has none."""

    parts: tuple[Formula, ...]

    def holds(self, row: Row) -> bool:
        return all(part.holds(row) for part in self.parts)


@dataclass(frozen=True)
class Count:
    """This holds if at least `low` and at most `high` of its parts do."""

    parts: tuple[Formula, ...]
    low: int
    high: int

    def holds(self, row: Row) -> bool:
        return self.low <= sum(part.holds(row) for part in self.parts) <= self.high


Formula: TypeAlias = Test | Below | Not | All | Count

TRUE = All(())
FALSE = Not(TRUE)


def any_of(parts: Iterable[Formula]) -> Formula:
    """Return a formula that holds if at least one of the parts does."""
    return Not(All(tuple(Not(part) for part in parts)))


def atoms(formula: Formula) -> Iterator[Test | Below]:
    """Yield every atom of a formula, with repeats."""
    pending = [formula]
    while pending:
        part = pending.pop()
        if isinstance(part, Not):
            pending.append(part.part)
        elif isinstance(part, Test | Below):
            yield part
        else:
            pending += part.parts


def features_in(formula: Formula) -> set[int]:
    """Return the indices of the features that a formula reads."""
    features = set()
    for atom in atoms(formula):
        if isinstance(atom, Test):
            features.add(atom.feature)
        else:
            features.update((atom.low, atom.high))
    return features
