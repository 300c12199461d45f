"""The formulas that check a proof.

Each is satisfiable exactly if some tree within the depth, the *rival*, fits the answers and
differs from the given tree at the witness. One has variables for the rival's nodes, and is small.
The other has variables for every cube: it is large, but solvers finish it where the tree is deep.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from samcal.engines.protocol import LabelledRow
from samcal.engines.sat.cnf import MAX_CLAUSES
from samcal.engines.sat.witness import Witness
from samcal.space.trees.nodes import Node, leaves

_DEEP = 5
_MOST_SPLITS = 1_000_000


def add_rival(witness: Witness, tree: Node, depth: int, answers: Sequence[LabelledRow]) -> None:
    """Raises OverflowError if the formula would be too large."""
    tests = witness.space.test_count
    depth = min(depth, tests)
    levels = range(min(depth, 30))
    if (
        depth >= _DEEP
        and sum((tests - k) * math.comb(tests, k) << k for k in levels) <= _MOST_SPLITS
    ):
        ByCubes(witness, tree, depth, answers)
    elif (tests + 4) * (len(answers) + depth) << len(levels) <= MAX_CLAUSES:
        ByNodes(witness, tree, depth, answers)
    else:
        raise OverflowError


class _Rival:
    def __init__(
        self, witness: Witness, tree: Node, depth: int, answers: Sequence[LabelledRow]
    ) -> None:
        self._witness, self._id, self._clauses = witness, witness.id, witness.clauses
        self._tests, self._depth, self._answers = witness.space.tests(), depth, answers
        self._holds = [witness.meaning(test) for test in self._tests]
        for path, label in leaves(tree):
            outside = [witness.meaning(test) * (-1 if holds else 1) for test, holds in path]
            self._clauses.append([*outside, self._id("given", label)])
        self._encode()

    def _encode(self) -> None:
        raise NotImplementedError


class ByNodes(_Rival):
    """Without loss of generality the rival is full, repeats no test on a path, and has children
    swapped as needed so that the witness reaches its first leaf. Nodes are numbered as in a heap,
    so the witness's path is the powers of two."""

    def _encode(self) -> None:
        first_leaf = 1 << self._depth
        for node in range(1, first_leaf):
            self._choose_test(node)
        labels = range(1 + max((label for _, label in self._answers), default=0))
        for leaf in range(first_leaf, 2 * first_leaf):
            chosen = [self._id("label", leaf, label) for label in labels]
            self._clauses += [[-a, -b] for a, b in itertools.combinations(chosen, 2)]
        for index, (row, label) in enumerate(self._answers):
            self._route(index, [test.holds(row) for test in self._tests])
            for leaf in range(first_leaf, 2 * first_leaf):
                self._clauses.append([-self._id("at", leaf, index), self._id("label", leaf, label)])
        # A first leaf that no answer reaches needs no label here: it can take any other.
        for label in labels:
            self._clauses.append([-self._id("given", label), -self._id("label", first_leaf, label)])

    def _choose_test(self, node: int) -> None:
        chosen = [self._id("test", node, number) for number in range(len(self._tests))]
        self._clauses.append(chosen)
        for number, (selected, holds) in enumerate(zip(chosen, self._holds, strict=True)):
            for up in range(1, node.bit_length()):
                self._clauses.append([-selected, -self._id("test", node >> up, number)])
            if node.bit_count() == 1:
                straight = self._id("straight", node)
                self._clauses += [[-selected, -holds, straight], [-selected, holds, -straight]]

    def _route(self, index: int, outcomes: list[bool]) -> None:
        self._clauses.append([self._id("at", 1, index)])
        for node in range(1, 1 << self._depth):
            here, holds = self._id("at", node, index), self._id("holds", node, index)
            for number, outcome in enumerate(outcomes):
                self._clauses.append(
                    [-self._id("test", node, number), holds if outcome else -holds]
                )
            first, second = self._id("at", 2 * node, index), self._id("at", 2 * node + 1, index)
            straight = self._id("straight", node) if node.bit_count() == 1 else self._witness.true
            self._clauses += [[-here, -straight, -holds, first], [-here, -straight, holds, second]]
            if node.bit_count() == 1:
                self._clauses += [
                    [-here, straight, holds, first],
                    [-here, straight, -holds, second],
                ]


class ByCubes(_Rival):
    """A cube has two variables: a subtree on it *fits*, and one fits and *differs* at the witness.

    A cube is a bit for each of its literals, and a set of answers a bit for each answer.
    """

    def _encode(self) -> None:
        rows = [row for row, _ in self._answers]
        self._sides = [
            sum(test.holds(row) << i for i, row in enumerate(rows)) for test in self._tests
        ]
        self._labelled: dict[int, int] = {}
        for index, (_, label) in enumerate(self._answers):
            self._labelled[label] = self._labelled.get(label, 0) | 1 << index
            self._id("given", label)
        self._fresh = itertools.count(self._witness.pool.top + 1)
        self._done: dict[int, tuple[int, int]] = {}
        self._clauses.append([self._cube(0, (1 << len(rows)) - 1, ())[1]])

    def _cube(self, key: int, inside: int, path: tuple[int, ...]) -> tuple[int, int]:
        if key in self._done:
            return self._done[key]
        clauses, fresh = self._clauses, self._fresh
        fits, differs = self._done[key] = next(fresh), next(fresh)
        label = self._answers[inside.bit_length() - 1][1] if inside else None
        pure = label is None or not inside & ~self._labelled[label]
        fitting, differing = [], []
        if pure:
            differing.append(leaf := next(fresh))
            clauses += [[-leaf, literal] for literal in path]
            clauses += [] if label is None else [[-leaf, -self._id("given", label)]]
        for number, holds in enumerate(self._holds) if inside and len(path) < self._depth else ():
            if key >> 2 * number & 3:
                continue
            side = inside & self._sides[number]
            yes = self._cube(key | 2 << 2 * number, side, (*path, holds))
            no = self._cube(key | 1 << 2 * number, inside ^ side, (*path, -holds))
            differing.append(split := next(fresh))
            clauses.append([-split, yes[1], no[1]])
            if not pure:  # in a pure cube every subtree can be made to fit
                fitting.append(both := next(fresh))
                clauses += [[-both, yes[0]], [-both, no[0]], [-split, both]]
        clauses += [[fits] if pure else [-fits, *fitting], [-differs, *differing]]
        return fits, differs
