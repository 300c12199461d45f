"""The witness: an allowed point that has not been run, as CNF.

This and `verifier` share no code with the exact engine or with its handling of constraints.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool

from samcal.engines.sat.cnf import Clause
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import All, Below, Count, Formula, Not
from samcal.space.features.space import Row, Test


class Witness:
    def __init__(self, domain: Domain, run: Iterable[Row]) -> None:
        self.space, self.pool = domain.space, IDPool()
        self.true = self.id("true")
        self.clauses: list[Clause] = [[self.true]]
        for feature in range(len(self.space)):
            self._one_value(feature)
        for formula in domain.formulas:
            self.clauses.append([self.meaning(formula)])
        for row in run:
            self.clauses.append([-self.meaning(Test(*pair)) for pair in enumerate(row)])

    def row(self, true: set[int]) -> Row:
        return tuple(
            next(at for at in range(size) if self.id("is", feature, at) in true)
            for feature, size in enumerate(self.space.sizes)
        )

    def id(self, *name: Hashable) -> int:
        number: int = self.pool.id(name)
        return number

    def _up_to(self, feature: int, position: int) -> int:
        if 0 <= position < self.space.sizes[feature] - 1:
            return self.id("up to", feature, position)
        return -self.true if position < 0 else self.true

    def _one_value(self, feature: int) -> None:
        for at in range(self.space.sizes[feature]):
            value = self.id("is", feature, at)
            before, up_to = self._up_to(feature, at - 1), self._up_to(feature, at)
            self.clauses += [[-before, up_to], [-value, up_to], [-value, -before]]
            self.clauses.append([value, -up_to, before])

    def meaning(self, formula: Formula) -> int:
        """A literal that is true exactly if the formula holds at the witness."""
        if isinstance(formula, Not):
            return -self.meaning(formula.part)
        if isinstance(formula, All):
            return self._all([self.meaning(part) for part in formula.parts])
        if isinstance(formula, Count):
            parts = [self.meaning(part) for part in formula.parts]
            return self._all(
                [self._at_least(parts, formula.low), -self._at_least(parts, formula.high + 1)]
            )
        if isinstance(formula, Below):
            return self._all(
                [
                    -self._all(
                        [
                            self.id("is", formula.high, at),
                            -self._up_to(formula.low, at - formula.gap),
                        ]
                    )
                    for at in range(self.space.sizes[formula.high])
                ]
            )
        if formula.ordered:
            return self._up_to(formula.feature, formula.position)
        return self.id("is", formula.feature, formula.position)

    def _at_least(self, parts: list[int], least: int) -> int:
        if not 0 < least <= len(parts):
            return self.true if least <= 0 else -self.true
        gate = self.id("at least", len(self.clauses))
        how = {"vpool": self.pool, "encoding": EncType.kmtotalizer}
        self.clauses += [[-gate, *c] for c in CardEnc.atleast(parts, least, **how).clauses]
        self.clauses += [[gate, *c] for c in CardEnc.atmost(parts, least - 1, **how).clauses]
        return gate

    def _all(self, parts: list[int]) -> int:
        gate = self.id("all", len(self.clauses))
        self.clauses += [[gate, *(-part for part in parts)], *([-gate, part] for part in parts)]
        return gate
