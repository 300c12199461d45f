"""The formulas that check a proof.

The *witness* is any allowed point that has not been run (see `witness`). Each formula here is
satisfiable exactly if some tree within the depth, the *rival*, fits the answers and differs from
the given tree at the witness. One has variables for the rival's nodes, and is small. The other has
variables for every region that a node can have: it is large, but solvers finish it where the tree
is deep.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from samcal.engines.protocol import LabelledRow
from samcal.engines.sat.cnf import HOPELESS_DEPTH, MAX_CLAUSES, at_most_one
from samcal.engines.sat.witness import Witness
from samcal.space.trees.nodes import Node, leaves

_DEEP = 5  # from this depth on, solvers do better on the formula by cubes
_MOST_SPLITS = 1_000_000  # in the formula by cubes, where each takes up to four clauses
_ROUTING_CLAUSES = 4  # at most, for one answer at one node, besides one for each test


def add_rival(witness: Witness, tree: Node, depth: int, answers: Sequence[LabelledRow]) -> None:
    """Add the better formula to the witness's clauses. Raise OverflowError if it is too large."""
    test_count = witness.space.test_count
    depth = min(depth, test_count)
    level_count = min(depth, HOPELESS_DEPTH)
    clauses_per_node = (test_count + _ROUTING_CLAUSES) * (len(answers) + depth)
    if depth >= _DEEP and _count_splits(test_count, level_count) <= _MOST_SPLITS:
        ByCubes(witness, tree, depth, answers)
    elif clauses_per_node << level_count <= MAX_CLAUSES:
        ByNodes(witness, tree, depth, answers)
    else:
        raise OverflowError


def _count_splits(test_count: int, level_count: int) -> int:
    """Count the pairs of a cube in so many levels and a test that it does not have."""
    return sum(
        (math.comb(test_count, level) << level) * (test_count - level)
        for level in range(level_count)
    )


class _RivalFormula(ABC):
    """What both formulas share. Making one adds its clauses to those of the witness.

    The variable ("given", label) is true if the given tree has that label at the witness.
    """

    def __init__(
        self, witness: Witness, tree: Node, depth: int, answers: Sequence[LabelledRow]
    ) -> None:
        self._witness = witness
        self._id = witness.id
        self._clauses = witness.clauses
        self._tests = witness.space.tests()
        self._depth = depth
        self._answers = answers
        self._holds_at_witness = [witness.meaning(test) for test in self._tests]
        for path, label in leaves(tree):
            off_path = [-_signed(witness.meaning(test), holds) for test, holds in path]
            self._clauses.append([*off_path, self._id("given", label)])
        self._encode()

    @abstractmethod
    def _encode(self) -> None:
        """Add the clauses that say that there is a rival."""


class ByNodes(_RivalFormula):
    """The formula with variables for the test of each of the rival's nodes.

    Without loss of generality the rival has all leaves at the full depth, repeats no test on a
    path, and has sides swapped as needed so that the witness reaches its first leaf. Nodes are
    numbered as in a heap, so the witness's path is the powers of two. A node is *straight* if it is
    not swapped: its first side is the one on which its test holds.
    """

    def _encode(self) -> None:
        first_leaf = 1 << self._depth
        all_leaves = range(first_leaf, 2 * first_leaf)
        for node in range(1, first_leaf):
            self._choose_test(node)
        labels = range(1 + max((label for _, label in self._answers), default=0))
        for leaf in all_leaves:
            self._clauses += at_most_one([self._id("label", leaf, label) for label in labels])
        for answer, (row, label) in enumerate(self._answers):
            self._route(answer, [test.holds(row) for test in self._tests])
            for leaf in all_leaves:
                arrives = self._id("at", leaf, answer)
                self._clauses.append([-arrives, self._id("label", leaf, label)])
        # A first leaf that no answer reaches needs no label here: it can take any other.
        for label in labels:
            self._clauses.append([-self._id("given", label), -self._id("label", first_leaf, label)])

    def _choose_test(self, node: int) -> None:
        """Give a node a test that no ancestor has, and send the witness to its first side."""
        choices = [self._id("test", node, number) for number in range(len(self._tests))]
        self._clauses.append(choices)
        for number, selected in enumerate(choices):
            for levels_up in range(1, node.bit_length()):
                self._clauses.append([-selected, -self._id("test", node >> levels_up, number)])
            if _is_on_witness_path(node):
                holds, straight = self._holds_at_witness[number], self._id("straight", node)
                self._clauses += [[-selected, -holds, straight], [-selected, holds, -straight]]

    def _route(self, answer: int, outcomes: list[bool]) -> None:
        """Send an answer, at which the tests have these outcomes, from the root to its leaf."""
        self._clauses.append([self._id("at", 1, answer)])
        for node in range(1, 1 << self._depth):
            here = self._id("at", node, answer)
            holds = self._id("holds", node, answer)
            for number, outcome in enumerate(outcomes):
                self._clauses.append([-self._id("test", node, number), _signed(holds, outcome)])
            first = self._id("at", 2 * node, answer)
            second = self._id("at", 2 * node + 1, answer)
            may_be_swapped = _is_on_witness_path(node)
            straight = self._id("straight", node) if may_be_swapped else self._witness.true
            self._clauses.append([-here, -straight, -holds, first])
            self._clauses.append([-here, -straight, holds, second])
            if may_be_swapped:
                self._clauses.append([-here, straight, holds, first])
                self._clauses.append([-here, straight, -holds, second])


class _CubeVariables(NamedTuple):
    """The two variables of one cube."""

    fits: int  # some subtree on the cube fits the answers in it
    differs: int  # one does so, and differs from the given tree at a witness in the cube


class ByCubes(_RivalFormula):
    """The formula with variables for each *cube*: the points that meet some tests' outcomes.

    A cube's *key* has two bits for each test: the lower if the test is false in it, and the higher
    if it is true. A set of answers is an integer with a bit for each.
    """

    def _encode(self) -> None:
        rows = [row for row, _ in self._answers]
        self._answers_where_true = [
            sum(test.holds(row) << answer for answer, row in enumerate(rows))
            for test in self._tests
        ]
        self._answers_with_label: dict[int, int] = {}
        for answer, (_, label) in enumerate(self._answers):
            self._answers_with_label[label] = self._answers_with_label.get(label, 0) | 1 << answer
            self._id("given", label)  # named now, since the pool must not grow from here on
        # The cubes' variables are too many to name.
        self._new_variables = itertools.count(self._witness.pool.top + 1)
        self._encoded: dict[int, _CubeVariables] = {}
        root = self._encode_cube(0, (1 << len(rows)) - 1, ())
        self._clauses.append([root.differs])

    def _encode_cube(self, key: int, inside: int, path: tuple[int, ...]) -> _CubeVariables:
        """Return a cube's variables, after adding its clauses and those of all cubes below it.

        `inside` is its answers, and `path` the literals that put the witness into it.
        """
        if key in self._encoded:
            return self._encoded[key]
        clauses, new_variables = self._clauses, self._new_variables
        cube = _CubeVariables(fits=next(new_variables), differs=next(new_variables))
        self._encoded[key] = cube
        label = self._answers[inside.bit_length() - 1][1] if inside else None
        is_pure = label is None or not inside & ~self._answers_with_label[label]
        ways_to_fit = []
        ways_to_differ = []
        if is_pure:
            leaf_differs = next(new_variables)
            ways_to_differ.append(leaf_differs)
            clauses += [[-leaf_differs, literal] for literal in path]
            if label is not None:
                clauses.append([-leaf_differs, -self._id("given", label)])

        # With no answer inside, a leaf can differ wherever a split could.
        if inside and len(path) < self._depth:
            for number, holds in enumerate(self._holds_at_witness):
                false_bit, true_bit = 1 << 2 * number, 2 << 2 * number
                if key & (false_bit | true_bit):
                    continue
                where_true = inside & self._answers_where_true[number]
                yes = self._encode_cube(key | true_bit, where_true, (*path, holds))
                no = self._encode_cube(key | false_bit, inside ^ where_true, (*path, -holds))
                split_differs = next(new_variables)
                ways_to_differ.append(split_differs)
                clauses.append([-split_differs, yes.differs, no.differs])
                if not is_pure:  # in a pure cube every subtree can be made to fit
                    split_fits = next(new_variables)
                    ways_to_fit.append(split_fits)
                    clauses.append([-split_fits, yes.fits])
                    clauses.append([-split_fits, no.fits])
                    clauses.append([-split_differs, split_fits])

        clauses.append([cube.fits] if is_pure else [-cube.fits, *ways_to_fit])
        clauses.append([-cube.differs, *ways_to_differ])
        return cube


def _signed(variable: int, value: bool) -> int:
    """Return the literal that says that a variable has this value."""
    return variable if value else -variable


def _is_on_witness_path(node: int) -> bool:
    return node.bit_count() == 1
