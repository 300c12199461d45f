"""Formulas over a space, in a SAT solver. A feature is the binary digits of its position."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from pysat.formula import IDPool
from pysat.solvers import Solver

from samcal.space.constraints.cardinality import at_least, at_most
from samcal.space.constraints.formulas import All, Below, Count, Formula, Not
from samcal.space.features.space import Row, Space, Test

_QUICK_CONFLICTS = 2_000


class PointSolver:
    """Finds a row on which some literals hold. Only `require` rules any row out."""

    def __init__(self, space: Space, required: Iterable[Formula] = ()) -> None:
        self._space = space
        self._pool = IDPool()
        self._solver = Solver(name="minisat22")
        self._digits: dict[int, list[int]] = {}
        self._flags: list[tuple[int, int]] = []  # the features of one digit, and that digit
        self._wide: list[int] = []  # the others
        self._literals: dict[Formula, int] = {}
        self._true: int = self._pool.id("true")
        self._solver.add_clause([self._true])
        for formula in required:
            self.require(formula)

    def require(self, formula: Formula) -> None:
        """For good, as plain clauses: assuming thousands of literals would slow every call."""
        if isinstance(formula, All):
            for part in formula.parts:
                self.require(part)
        elif isinstance(formula, Count):
            parts = [self.literal(part) for part in formula.parts]
            self._unless(-self._true, at_least(parts, formula.low, self._pool))
            self._unless(-self._true, at_most(parts, formula.high, self._pool))
        else:
            self._unless(-self._true, [self._options(formula, True)])

    def literal(self, formula: Formula) -> int:
        if formula not in self._literals:
            self._literals[formula] = self._define(formula)
        return self._literals[formula]

    def equals(self, feature: int, position: int) -> int:
        return self.literal(Test(feature, position))

    def solve(self, literals: Sequence[int], near: Row) -> Row | None:
        """A row with all of `literals`; the features that no formula reads are as in `near`."""
        phases = [digit if near[feature] else -digit for feature, digit in self._flags]
        phases += [bit for feature in self._wide for bit in self._spell(feature, near[feature])]
        self._solver.set_phases(phases)
        if not self.possible(literals):
            return None
        # The model is by variable, and has every digit, since each has been given a phase.
        model, row = self._solver.get_model(), list(near)
        for feature, digit in self._flags:
            row[feature] = 1 if model[digit - 1] > 0 else 0
        for feature in self._wide:
            digits = enumerate(self._digits[feature])
            row[feature] = sum(1 << place for place, digit in digits if model[digit - 1] > 0)
        return tuple(row)

    def possible(self, literals: Sequence[int]) -> bool:
        """Whether `solve` would find a row."""
        return self._decide(list(literals))

    def core(self) -> set[int]:
        """After a failure to find a row: some of the literals that already cannot hold together."""
        return set(self._solver.get_core() or ())

    def all_of(self, literals: Iterable[int]) -> int:
        parts = sorted(set(literals) - {self._true})
        if len(parts) < 2:
            return parts[0] if parts else self._true
        key = tuple(parts)
        known = key in self._pool.obj2id
        gate: int = self._pool.id(key)
        if not known:
            self._solver.append_formula([[-gate, part] for part in parts])
            self._solver.add_clause([gate, *(-part for part in parts)])
        return gate

    def _decide(self, literals: list[int]) -> bool:
        """Python heeds no signal inside the solver, so a hard question goes to a thread."""
        solver = self._solver
        solver.conf_budget(_QUICK_CONFLICTS)
        answer = solver.solve_limited(literals, expect_interrupt=True)
        if answer is not None:
            return bool(answer)
        solver.conf_budget(-1)
        with ThreadPoolExecutor(1) as pool:
            # A signal while the thread starts would hide it from `shutdown`, so it starts idle.
            pool.submit(int).result()
            try:
                future = pool.submit(solver.solve_limited, literals, expect_interrupt=True)
                # In steps, as a signal may be delivered to the solver's thread.
                while not wait([future], 0.1).done:
                    pass
            finally:
                solver.interrupt()
                pool.shutdown()
                solver.clear_interrupt()
        return bool(future.result())

    def _options(self, formula: Formula, holds: bool) -> list[int]:
        """Literals of which one is true exactly if the formula has this outcome."""
        if isinstance(formula, Not):
            return self._options(formula.part, not holds)
        if isinstance(formula, All) and (not holds or len(formula.parts) == 1):
            return [literal for part in formula.parts for literal in self._options(part, holds)]
        return [self.literal(formula) * (1 if holds else -1)]

    def _unless(self, literal: int, clauses: list[list[int]]) -> None:
        self._solver.append_formula([[literal, *clause] for clause in clauses])

    def _no_more(self, parts: list[int], most: int) -> int:
        gate: int = self._pool.id(("at most", most, *parts))
        self._unless(-gate, at_most(parts, most, self._pool))
        self._unless(gate, at_least(parts, most + 1, self._pool))
        return gate

    def _any(self, *literals: int) -> int:
        return -self.all_of(-literal for literal in literals)

    def _define(self, formula: Formula) -> int:
        if isinstance(formula, Not):
            return -self.literal(formula.part)
        if isinstance(formula, All):
            return self.all_of([self.literal(part) for part in formula.parts])
        if isinstance(formula, Count):
            parts = [self.literal(part) for part in formula.parts]
            too_few = self._no_more(parts, formula.low - 1)
            return self.all_of((-too_few, self._no_more(parts, formula.high)))
        if isinstance(formula, Below):
            low = self._plus(self._number(formula.low), max(formula.gap, 0))
            return self._at_most(low, self._plus(self._number(formula.high), max(-formula.gap, 0)))
        if formula.ordered:
            return self._at_most(self._number(formula.feature), self._constant(formula.position))
        return self.all_of(self._spell(formula.feature, formula.position))

    def _spell(self, feature: int, position: int) -> list[int]:
        digits = self._number(feature)
        if len(digits) == 1:
            return [digits[0] if position else -digits[0]]
        return [bit if position >> place & 1 else -bit for place, bit in enumerate(digits)]

    def _number(self, feature: int) -> list[int]:
        if feature not in self._digits:
            last = self._space.sizes[feature] - 1
            digits = [self._pool.id(f"{feature}.{place}") for place in range(last.bit_length())]
            self._digits[feature] = digits
            if len(digits) == 1:
                self._flags.append((feature, digits[0]))
            else:
                self._wide.append(feature)
            self._solver.add_clause([self._at_most(digits, self._constant(last))])
        return self._digits[feature]

    def _constant(self, number: int) -> list[int]:
        places = range(number.bit_length())
        return [self._true if number >> place & 1 else -self._true for place in places]

    def _columns(self, a: list[int], b: list[int]) -> Iterable[tuple[int, int]]:
        zeros = [-self._true] * abs(len(a) - len(b))
        return zip(a + zeros, b + zeros, strict=False)

    def _majority(self, a: int, b: int, c: int) -> int:
        return self._any(self.all_of((a, b)), self.all_of((a, c)), self.all_of((b, c)))

    def _at_most(self, a: list[int], b: list[int]) -> int:
        so_far = self._true
        for ours, theirs in self._columns(a, b):
            so_far = self._majority(-ours, theirs, so_far)
        return so_far

    def _plus(self, digits: list[int], number: int) -> list[int]:
        if not number:
            return digits
        total, carry = [], -self._true
        for a, b in self._columns(digits, self._constant(number)):
            over = self._majority(a, b, carry)
            odd = self._any(
                self.all_of((a, b, carry)), self.all_of((self._any(a, b, carry), -over))
            )
            total.append(odd)
            carry = over
        return [*total, carry]
