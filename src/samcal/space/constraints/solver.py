"""This module finds rows that satisfy formulas, with a SAT solver.

A *literal* is an integer that stands for a statement about a row, and its negative stands for the
opposite. A *clause* is a list of literals of which at least one must be true. A *gate* is a new
literal, with clauses that make it equal to some function of other literals.

The solver knows each feature by the binary *digits* of its position, lowest first, with a literal
for each digit. So even a range of a billion values takes only 30 variables. Comparisons become
small circuits of gates over those digits. A feature gets its digits when a formula first reads it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import zip_longest

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool
from pysat.solvers import Solver

from samcal.space.constraints.formulas import All, Below, Count, Formula, Not
from samcal.space.features import Condition, Row, Space, Test

# A question that takes the solver more conflicts than this is moved to a thread. More would delay
# Ctrl-C for longer, and fewer would start threads for easy questions.
_QUICK_CONFLICTS = 2_000
_SIGNAL_CHECK_SECONDS = 0.1
# A sequential counter propagates best, but "at most k of n" takes k (n - k) cells of it.
_MOST_COUNTER_CELLS = 500


class PointSolver:
    """This solver finds a row on which some literals are true.

    Asking for a literal only defines it. Nothing but `require` rules a row out for later questions.
    """

    def __init__(self, space: Space, required: Iterable[Formula] = ()) -> None:
        self._space = space
        self._pool = IDPool()
        self._solver = Solver(name="minisat22")
        self._digits: dict[int, list[int]] = {}
        self._every_digit: list[tuple[int, int, int]] = []  # as its feature, worth and literal
        self._literals: dict[Formula, int] = {}
        self._true: int = self._pool.id("true")
        self._solver.add_clause([self._true])
        for formula in required:
            self.require(formula)

    def require(self, formula: Formula) -> None:
        """Rule out for good the rows on which a formula fails.

        It is added as plain clauses, since assuming thousands of literals would slow every call.
        """
        if isinstance(formula, All):
            for part in formula.parts:
                self.require(part)
        elif isinstance(formula, Count):
            parts = [self.literal(part) for part in formula.parts]
            self._solver.append_formula(self._at_least(parts, formula.low))
            self._solver.append_formula(self._at_most(parts, formula.high))
        else:
            self._solver.add_clause(self._as_clause(formula, True))

    def literal(self, formula: Formula) -> int:
        """Return the literal that is true exactly where a formula holds."""
        if formula not in self._literals:
            self._literals[formula] = self._define(formula)
        return self._literals[formula]

    def literals_of(self, cube: Iterable[Condition]) -> list[int]:
        """Return a literal for each condition of a cube."""
        return [self.literal(test) if holds else -self.literal(test) for test, holds in cube]

    def equals(self, feature: int, position: int) -> int:
        """Return the literal for "the feature takes this position"."""
        return self.literal(Test(feature, position))

    def solve(self, literals: Sequence[int], near: Row) -> Row | None:
        """Return a row on which all literals are true, or None if there is none.

        The solver tries the values of `near` first, and keeps those that no formula reads.
        """
        phases = [
            digit if near[feature] & worth else -digit
            for feature, worth, digit in self._every_digit
        ]
        self._solver.set_phases(phases)
        if not self.possible(literals):
            return None
        # Entry v - 1 is v or -v, whichever is true. No digit is missing, as each has a phase.
        assignment = self._solver.get_model()
        row = list(near)
        for (feature, worth, digit), phase in zip(self._every_digit, phases, strict=True):
            if assignment[digit - 1] != phase:
                row[feature] ^= worth
        return tuple(row)

    def core(self) -> set[int]:
        """After no row was found, return some of the literals that already conflict."""
        return set(self._solver.get_core() or ())

    def all_of(self, literals: Iterable[int]) -> int:
        """Return a literal for "all of these are true"."""
        parts = sorted(set(literals) - {self._true})
        if len(parts) < 2:
            return parts[0] if parts else self._true
        key = tuple(parts)
        already_defined = key in self._pool.obj2id
        gate: int = self._pool.id(key)
        if not already_defined:
            self._solver.append_formula([[-gate, part] for part in parts])
            self._solver.add_clause([gate, *(-part for part in parts)])
        return gate

    def any_of(self, *literals: int) -> int:
        """Return a literal for "at least one of these is true"."""
        return -self.all_of(-literal for literal in literals)

    def possible(self, literals: Sequence[int]) -> bool:
        """Check whether `solve` would find a row, in a way that Ctrl-C can stop.

        Python heeds no signal while it is inside the solver, so a hard question goes to a thread.
        """
        solver = self._solver
        solver.conf_budget(_QUICK_CONFLICTS)
        answer = solver.solve_limited(literals, expect_interrupt=True)
        if answer is not None:
            return bool(answer)
        solver.conf_budget(-1)  # This lifts the limit.
        with ThreadPoolExecutor(1) as executor:
            # A signal while the thread starts would hide it from `shutdown`, so it starts idle.
            executor.submit(int).result()
            try:
                future = executor.submit(solver.solve_limited, literals, expect_interrupt=True)
                # Wait in steps, as a signal that goes to the solver's thread does not end a wait.
                while not wait([future], _SIGNAL_CHECK_SECONDS).done:
                    pass
            finally:
                solver.interrupt()
                executor.shutdown()
                solver.clear_interrupt()
        return bool(future.result())

    def _as_clause(self, formula: Formula, holds: bool) -> list[int]:
        """Return a clause that is true exactly where the formula comes out as `holds`."""
        if isinstance(formula, Not):
            return self._as_clause(formula.part, not holds)
        if isinstance(formula, All) and (not holds or len(formula.parts) == 1):
            return [literal for part in formula.parts for literal in self._as_clause(part, holds)]
        literal = self.literal(formula)
        return [literal if holds else -literal]

    def _at_most(self, literals: list[int], most: int) -> list[list[int]]:
        """Return clauses that let at most `most` of the literals be true."""
        if most < 0:
            return [[-self._true]]
        if most >= len(literals):
            return []
        cells = most * (len(literals) - most)
        encoding = EncType.seqcounter if cells <= _MOST_COUNTER_CELLS else EncType.kmtotalizer
        return list(CardEnc.atmost(literals, most, vpool=self._pool, encoding=encoding).clauses)

    def _at_least(self, literals: list[int], least: int) -> list[list[int]]:
        """Return clauses that make at least `least` of the literals true."""
        return self._at_most([-literal for literal in literals], len(literals) - least)

    def _at_most_gate(self, parts: list[int], most: int) -> int:
        """Return a literal for "at most `most` of `parts` are true"."""
        gate: int = self._pool.id(("at most", most, *parts))
        self._solver.append_formula([[-gate, *each] for each in self._at_most(parts, most)])
        self._solver.append_formula([[gate, *each] for each in self._at_least(parts, most + 1)])
        return gate

    def _define(self, formula: Formula) -> int:
        """Build the gates for a formula that has no literal yet, and return its literal."""
        if isinstance(formula, Not):
            return -self.literal(formula.part)
        if isinstance(formula, All):
            return self.all_of([self.literal(part) for part in formula.parts])
        if isinstance(formula, Count):
            parts = [self.literal(part) for part in formula.parts]
            too_few = self._at_most_gate(parts, formula.low - 1)
            return self.all_of((-too_few, self._at_most_gate(parts, formula.high)))
        if isinstance(formula, Below):
            # Digits have no sign, so a negative gap is added to the other side.
            low = self._plus(self._digits_of(formula.low), max(formula.gap, 0))
            high = self._plus(self._digits_of(formula.high), max(-formula.gap, 0))
            return self._less_or_equal(low, high)
        if formula.ordered:
            digits = self._digits_of(formula.feature)
            return self._less_or_equal(digits, self._constant_digits(formula.position))
        places = enumerate(self._digits_of(formula.feature))
        return self.all_of(
            digit if formula.position >> place & 1 else -digit for place, digit in places
        )

    def _digits_of(self, feature: int) -> list[int]:
        """Return a feature's digits, and create them if this is their first use."""
        if feature not in self._digits:
            last = self._space.sizes[feature] - 1
            digits = [self._pool.id(f"{feature}.{place}") for place in range(last.bit_length())]
            self._digits[feature] = digits
            self._every_digit += [(feature, 1 << at, digit) for at, digit in enumerate(digits)]
            # The digits could otherwise spell a position past the feature's last.
            self._solver.add_clause([self._less_or_equal(digits, self._constant_digits(last))])
        return self._digits[feature]

    def _constant_digits(self, number: int) -> list[int]:
        """Return the digits of a fixed number, as literals that never vary."""
        places = range(number.bit_length())
        return [self._true if number >> place & 1 else -self._true for place in places]

    def _majority(self, a: int, b: int, c: int) -> int:
        """Return a literal for "at least two of these three are true"."""
        return self.any_of(self.all_of((a, b)), self.all_of((a, c)), self.all_of((b, c)))

    def _less_or_equal(self, a: list[int], b: list[int]) -> int:
        """Return a literal for `a <= b`, given the digits of both numbers."""
        holds_so_far = self._true
        for a_digit, b_digit in zip_longest(a, b, fillvalue=-self._true):
            # Digits that differ decide, and equal ones leave the answer of the lower digits.
            holds_so_far = self._majority(-a_digit, b_digit, holds_so_far)
        return holds_so_far

    def _plus(self, digits: list[int], number: int) -> list[int]:
        """Return the digits of a sum, by adding column by column with a carry."""
        if not number:
            return digits
        sum_digits = []
        carry = -self._true
        for a, b in zip_longest(digits, self._constant_digits(number), fillvalue=-self._true):
            next_carry = self._majority(a, b, carry)
            all_three = self.all_of((a, b, carry))
            just_one = self.all_of((self.any_of(a, b, carry), -next_carry))
            sum_digits.append(self.any_of(all_three, just_one))
            carry = next_carry
        return [*sum_digits, carry]
