"""The formula that checks a proof. It shares no code with the exact engine or its constraints.

It is satisfiable exactly if some tree within the depth fits the answers and differs from the
given tree at an allowed point, the *witness*. Three things are assumed of that rival without
loss of generality: it is full, no test repeats on a path, and the children of each node on the
witness's path are swapped as needed, so that the witness reaches the first leaf.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence

from pysat.formula import IDPool

from samcal.engines.protocol import Answer
from samcal.engines.sat.cnf import MAX_CLAUSES, Clause
from samcal.model.domain import Domain
from samcal.model.features import Row, Test
from samcal.model.formulas import All, Below, Formula, Not
from samcal.model.nodes import Node, leaves


class RivalFormula:
    """At first only says that the witness is allowed and was not run; see `add_rival`."""

    def __init__(self, domain: Domain, answers: Sequence[Answer]) -> None:
        self._space, self._answers = domain.space, answers
        self._pool = IDPool()
        self._true = self._id("true")
        self.clauses: list[Clause] = [[self._true]]
        for feature in range(len(self._space)):
            self._one_value(feature)
        for formula in domain.formulas:
            self.clauses.append([self._meaning(formula)])
        for row, _ in answers:
            self.clauses.append([-self._meaning(Test(*pair)) for pair in enumerate(row)])

    def fits_in_memory(self, depth: int) -> bool:
        tests = self._space.test_count
        return (tests + 4) * (len(self._answers) + depth) << min(depth, tests, 30) <= MAX_CLAUSES

    def add_rival(self, tree: Node, depth: int) -> None:
        tests = self._space.tests()
        first_leaf = 1 << min(depth, len(tests))
        for node in range(1, first_leaf):
            self._choose_test(node, tests)
        labels = range(1 + max((label for _, label in self._answers), default=0))
        for leaf in range(first_leaf, 2 * first_leaf):
            chosen = [self._id("label", leaf, label) for label in labels]
            self.clauses += [[-a, -b] for a, b in itertools.combinations(chosen, 2)]
        for index, (row, label) in enumerate(self._answers):
            self._route(index, [test.holds(row) for test in tests], first_leaf)
            for leaf in range(first_leaf, 2 * first_leaf):
                self.clauses.append([-self._id("at", leaf, index), self._id("label", leaf, label)])
        # A first leaf that no answer reaches needs no label here: it can take any other.
        for path, label in leaves(tree):
            outside = [self._meaning(test) * (-1 if holds else 1) for test, holds in path]
            self.clauses.append([*outside, -self._id("label", first_leaf, label)])

    def witness(self, true: set[int]) -> Row:
        return tuple(
            next(at for at in range(size) if self._id("is", feature, at) in true)
            for feature, size in enumerate(self._space.sizes)
        )

    def _id(self, *name: Hashable) -> int:
        number: int = self._pool.id(name)
        return number

    def _up_to(self, feature: int, position: int) -> int:
        if 0 <= position < self._space.sizes[feature] - 1:
            return self._id("up to", feature, position)
        return -self._true if position < 0 else self._true

    def _one_value(self, feature: int) -> None:
        for at in range(self._space.sizes[feature]):
            value = self._id("is", feature, at)
            before, up_to = self._up_to(feature, at - 1), self._up_to(feature, at)
            self.clauses += [[-before, up_to], [-value, up_to], [-value, -before]]
            self.clauses.append([value, -up_to, before])

    def _meaning(self, formula: Formula) -> int:
        """A literal that is true exactly if the formula holds at the witness."""
        if isinstance(formula, Not):
            return -self._meaning(formula.part)
        if isinstance(formula, All):
            return self._all([self._meaning(part) for part in formula.parts])
        if isinstance(formula, Below):
            return self._all(
                [
                    -self._all(
                        [
                            self._id("is", formula.high, at),
                            -self._up_to(formula.low, at - formula.gap),
                        ]
                    )
                    for at in range(self._space.sizes[formula.high])
                ]
            )
        if formula.ordered:
            return self._up_to(formula.feature, formula.position)
        return self._id("is", formula.feature, formula.position)

    def _all(self, parts: list[int]) -> int:
        gate = self._id("all", len(self.clauses))
        self.clauses += [[gate, *(-part for part in parts)], *([-gate, part] for part in parts)]
        return gate

    def _choose_test(self, node: int, tests: Sequence[Test]) -> None:
        """Nodes are numbered as in a heap, so the witness's path is the powers of two."""
        chosen = [self._id("test", node, number) for number in range(len(tests))]
        self.clauses.append(chosen)
        for number, (selected, test) in enumerate(zip(chosen, tests, strict=True)):
            for up in range(1, node.bit_length()):
                self.clauses.append([-selected, -self._id("test", node >> up, number)])
            if node.bit_count() == 1:
                holds, straight = self._meaning(test), self._id("straight", node)
                self.clauses += [[-selected, -holds, straight], [-selected, holds, -straight]]

    def _route(self, index: int, outcomes: list[bool], first_leaf: int) -> None:
        self.clauses.append([self._id("at", 1, index)])
        for node in range(1, first_leaf):
            here, holds = self._id("at", node, index), self._id("holds", node, index)
            for number, outcome in enumerate(outcomes):
                self.clauses.append([-self._id("test", node, number), holds if outcome else -holds])
            first, second = self._id("at", 2 * node, index), self._id("at", 2 * node + 1, index)
            straight = self._id("straight", node) if node.bit_count() == 1 else self._true
            self.clauses += [[-here, -straight, -holds, first], [-here, -straight, holds, second]]
            if straight != self._true:
                self.clauses += [[-here, straight, holds, first], [-here, straight, -holds, second]]
