"""The paper's CNF of the full trees that fit some answers.

A *variable* is a positive integer, and its negation the negative one. A *clause* is a list of
these, of which one must hold. In a *full* tree all leaves lie at the same depth. Its nodes are
numbered as in a heap: the root is 1, and the sides of node u are 2u, on which its test holds, and
2u + 1. There are three kinds of variable:

- *select*: an inner node has a given test;
- *label*: a leaf has a given label;
- *reach*: a given point arrives at a node.

The clauses only force reach variables to be true, never false, so a tree does not fix them. Trees
must therefore be counted *projected* onto the select and label variables.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeAlias

from pysat.formula import IDPool

from samcal.engines.protocol import LabelledRow
from samcal.errors import UsageError
from samcal.space.features import Row, Space, Test
from samcal.space.theories import Node, Split

Clause: TypeAlias = list[int]

MAX_CLAUSES = 10_000_000  # as Python lists, these take about a gigabyte
HOPELESS_DEPTH = 30  # any formula this deep is far too large, and even its size is slow to work out
_ROOT = 1
_FREE_POINT = "free point"


class TreeFormula:
    """A formula whose models, projected onto `projection`, are the trees that fit `answers`."""

    def __init__(
        self,
        tests: Sequence[Test],
        depth: int,
        labels: int,
        answers: Iterable[LabelledRow] = (),
        pool: IDPool | None = None,
    ) -> None:
        """Make the formula. Several that share a `pool` each get variables of their own."""
        self.tests = tests
        self.labels = labels
        self.pool = pool or IDPool()
        self._copy: int = self.pool.top  # tells this formula's variables from the others'
        self._leaves = range(1 << depth, 2 << depth)
        self._select = {
            node: [self._variable("select", node, test) for test in tests]
            for node in range(_ROOT, self._leaves.start)
        }
        self._label = {
            leaf: [self._variable("label", leaf, label) for label in range(labels)]
            for leaf in self._leaves
        }
        choices = [*self._select.values(), *self._label.values()]
        self.projection = list(itertools.chain(*choices))
        self.clauses = [clause for choice in choices for clause in _exactly_one(choice)]
        self.answers: list[LabelledRow] = []
        for row, label in answers:
            self.add(row, label)

    def add(self, row: Row, label: int) -> None:
        """Keep only the trees that fit one more answer."""
        self.clauses += self.clauses_for(row, label)
        self.answers.append((row, label))

    def clauses_for(self, row: Row, label: int) -> list[Clause]:
        """Return what `add` would add: the paper's root, propagation and oracle clauses."""
        reach = self._reach_variables(len(self.answers))
        clauses = [[reach[_ROOT]]]
        for node, test, selected in self._selections():
            side = 2 * node if test.holds(row) else 2 * node + 1
            clauses.append([-selected, -reach[node], reach[side]])
        return clauses + [[-reach[leaf], self._label[leaf][label]] for leaf in self._leaves]

    def binary_code(self) -> tuple[list[Clause], list[int]]:
        """Return clauses that spell each choice of a test or a label in bits, and those bits.

        Each tree has exactly one code, so the count is the same on the bits as on `projection`.
        But they are far fewer and nearly every setting of them is a tree, which suits hashing.
        """
        clauses: list[Clause] = []
        all_bits: list[int] = []
        for node, variables in (self._select | self._label).items():
            places = range((len(variables) - 1).bit_length())
            bits = [self._variable("bit", node, place) for place in places]
            all_bits += bits
            for number, chosen in enumerate(variables):
                code = [bit if number >> place & 1 else -bit for place, bit in enumerate(bits)]
                clauses += [[-chosen, literal] for literal in code]
                clauses.append([chosen, *(-literal for literal in code)])
        return clauses, all_bits

    def evaluation(self) -> tuple[list[Clause], list[int]]:
        """Return clauses that apply the tree to a free point, and a variable for each label.

        That of the tree's label at the point is forced to be true. Formulas with one pool share
        the point.
        """
        reach = self._reach_variables(_FREE_POINT)
        outputs = [self._variable("output", label) for label in range(self.labels)]
        clauses = [[reach[_ROOT]]]
        for node, test, selected in self._selections():
            holds = self.pool.id((_FREE_POINT, test))
            clauses.append([-selected, -reach[node], -holds, reach[2 * node]])
            clauses.append([-selected, -reach[node], holds, reach[2 * node + 1]])
        for leaf, label in itertools.product(self._leaves, range(self.labels)):
            clauses.append([-reach[leaf], -self._label[leaf][label], outputs[label]])
        return clauses, outputs

    def decode(self, model: set[int], node: int = _ROOT) -> Node:
        """Return the tree that a model describes, given as the set of its true variables."""
        if node in self._leaves:
            return _chosen(self._label[node], model)
        test = self.tests[_chosen(self._select[node], model)]
        return Split(test, self.decode(model, 2 * node), self.decode(model, 2 * node + 1))

    def _variable(self, *name: Hashable) -> int:
        number: int = self.pool.id((self._copy, *name))
        return number

    def _reach_variables(self, point: Hashable) -> dict[int, int]:
        nodes = range(_ROOT, self._leaves.stop)
        return {node: self._variable("reach", node, point) for node in nodes}

    def _selections(self) -> Iterator[tuple[int, Test, int]]:
        """Yield each inner node with each test, and the variable that selects it there."""
        for node, variables in self._select.items():
            for test, selected in zip(self.tests, variables, strict=True):
                yield node, test, selected


def disagreement(
    tests: Sequence[Test], depth: int, labels: int, answers: Sequence[LabelledRow]
) -> list[Clause]:
    """Return clauses that are satisfiable exactly if two fitting trees differ somewhere.

    The tests are taken as independent, so every feature must have two values.
    """
    pool = IDPool()
    clauses = []
    outputs_by_tree = []
    for _ in range(2):
        formula = TreeFormula(tests, depth, labels, answers, pool)
        evaluation, outputs = formula.evaluation()
        clauses += formula.clauses + evaluation
        outputs_by_tree.append(outputs)
    return clauses + [[-first, -second] for first, second in zip(*outputs_by_tree, strict=True)]


def remaining_trees(space: Space, depth: int, labels: int, answers: Sequence[LabelledRow]) -> str:
    """Return the formula as DIMACS, with the projection line that ApproxMC and Ganak read."""
    per_inner_node = space.test_count * (space.test_count // 2 + len(answers))
    per_leaf = labels**2 + len(answers)
    if depth > HOPELESS_DEPTH or (per_inner_node + per_leaf) << depth > MAX_CLAUSES:
        raise UsageError(f"the CNF would have more than {MAX_CLAUSES:,} clauses; lower the depth")
    formula = TreeFormula(space.tests(), depth, labels, answers)
    return dimacs(formula.clauses, "c p show " + _dimacs_line(formula.projection))


def dimacs(clauses: Sequence[Clause], comment: str) -> str:
    """Return clauses as the text of a DIMACS file. `comment` is a whole line."""
    header = f"p cnf {highest_variable(clauses)} {len(clauses)}"
    return "\n".join([header, comment, *map(_dimacs_line, clauses), ""])


def highest_variable(clauses: Sequence[Clause]) -> int:
    """Return the highest variable in some clauses, or 0 if they have none."""
    return max((abs(literal) for clause in clauses for literal in clause), default=0)


def at_most_one(variables: list[int]) -> list[Clause]:
    """Return clauses that let no two of these variables be true."""
    return [[-first, -second] for first, second in itertools.combinations(variables, 2)]


def _exactly_one(variables: list[int]) -> list[Clause]:
    return [variables, *at_most_one(variables)]


def _chosen(variables: list[int], model: set[int]) -> int:
    """Return the index of the variable that is true in a model."""
    return next(index for index, variable in enumerate(variables) if variable in model)


def _dimacs_line(numbers: list[int]) -> str:
    return " ".join(map(str, [*numbers, 0]))
