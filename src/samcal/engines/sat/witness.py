"""The witness: an allowed point that has not been run, as CNF.

This and `verifier` share no code with the exact engine or with its handling of constraints, so
that a fault there cannot confirm itself.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool

from samcal.engines.sat.cnf import Clause
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import All, Below, Count, Formula, Not
from samcal.space.features.space import Row


class Witness:
    """Clauses whose models are the allowed points that have not been run.

    Each value of a feature, known by its *position*, has two variables: the feature *is* that
    value, and it is at most, or *up to*, that value. A *gate* is a new variable that the clauses
    make equal to a formula. Others may add variables with `id`, and append to `clauses`.
    """

    def __init__(self, domain: Domain, rows_run: Iterable[Row]) -> None:
        self.space = domain.space
        self.pool = IDPool()
        self.true = self.id("true")
        self.clauses: list[Clause] = [[self.true]]
        for feature in range(len(self.space)):
            self._require_one_value(feature)
        for formula in domain.formulas:
            self.clauses.append([self.meaning(formula)])
        for row in rows_run:
            self.clauses.append([-self._is(feature, value) for feature, value in enumerate(row)])

    def row(self, model: set[int]) -> Row:
        """Return the point that a model describes, given as the set of its true variables."""
        return tuple(
            next(position for position in range(size) if self._is(feature, position) in model)
            for feature, size in enumerate(self.space.sizes)
        )

    def id(self, *name: Hashable) -> int:
        """Return the variable with this name, which is made at its first use."""
        number: int = self.pool.id(name)
        return number

    def meaning(self, formula: Formula) -> int:
        """Return a literal that is true exactly if the formula holds at the witness."""
        if isinstance(formula, Not):
            return -self.meaning(formula.part)
        if isinstance(formula, All):
            return self._all([self.meaning(part) for part in formula.parts])
        if isinstance(formula, Count):
            parts = [self.meaning(part) for part in formula.parts]
            enough = self._at_least(parts, formula.low)
            too_many = self._at_least(parts, formula.high + 1)
            return self._all([enough, -too_many])
        if isinstance(formula, Below):
            return self._below(formula)
        if formula.ordered:
            return self._up_to(formula.feature, formula.position)
        return self._is(formula.feature, formula.position)

    def _is(self, feature: int, position: int) -> int:
        return self.id("is", feature, position)

    def _up_to(self, feature: int, position: int) -> int:
        if position < 0:
            return -self.true
        if position >= self.space.sizes[feature] - 1:
            return self.true
        return self.id("up to", feature, position)

    def _require_one_value(self, feature: int) -> None:
        """Say that a feature is the one value at which "up to" turns from false to true."""
        for position in range(self.space.sizes[feature]):
            is_this = self._is(feature, position)
            up_to_previous = self._up_to(feature, position - 1)
            up_to_this = self._up_to(feature, position)
            self.clauses += [
                [-up_to_previous, up_to_this],
                [-is_this, up_to_this],
                [-is_this, -up_to_previous],
                [is_this, -up_to_this, up_to_previous],
            ]

    def _below(self, formula: Below) -> int:
        """Return a gate for a comparison of two features: no value of the higher one breaks it."""
        breaches = []
        for position in range(self.space.sizes[formula.high]):
            high_is_here = self._is(formula.high, position)
            low_is_low_enough = self._up_to(formula.low, position - formula.gap)
            breaches.append(self._all([high_is_here, -low_is_low_enough]))
        return self._all([-breach for breach in breaches])

    def _at_least(self, parts: list[int], least: int) -> int:
        """Return a gate that is true if so many of the literals `parts` are."""
        if least <= 0:
            return self.true
        if least > len(parts):
            return -self.true
        gate = self.id("at least", len(self.clauses))
        options = {"vpool": self.pool, "encoding": EncType.kmtotalizer}
        enough = CardEnc.atleast(parts, least, **options)
        too_few = CardEnc.atmost(parts, least - 1, **options)
        self.clauses += [[-gate, *clause] for clause in enough.clauses]
        self.clauses += [[gate, *clause] for clause in too_few.clauses]
        return gate

    def _all(self, parts: list[int]) -> int:
        """Return a gate that is true if all of the literals `parts` are."""
        gate = self.id("all", len(self.clauses))
        self.clauses.append([gate, *(-part for part in parts)])
        self.clauses += [[-gate, part] for part in parts]
        return gate
