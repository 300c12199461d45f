"""The paper's CNF of the full trees that fit some answers.

Nodes are numbered as in a heap: the root is 1, and 2u, the left child, is the side of u on which
the test holds. The propagation clauses run one way, so reachability variables are not fixed by
the tree. Trees must therefore be counted *projected* onto the selection and leaf variables.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeAlias

from pysat.formula import IDPool

from samcal.engines.protocol import LabelledRow
from samcal.errors import UsageError
from samcal.space.features.space import Row, Space, Test
from samcal.space.trees.nodes import Node, Split

Clause: TypeAlias = list[int]

MAX_CLAUSES = 10_000_000


class TreeFormula:
    def __init__(
        self,
        tests: Sequence[Test],
        depth: int,
        labels: int,
        answers: Iterable[LabelledRow] = (),
        pool: IDPool | None = None,
    ) -> None:
        """Formulas that share a `pool` are copies over variables of their own."""
        self.tests, self.labels = tests, labels
        self.pool = pool or IDPool()
        self._copy: int = self.pool.top
        self._inner, self._leaves = range(1, 1 << depth), range(1 << depth, 2 << depth)
        self._select = {u: [self._id("S", u, test) for test in tests] for u in self._inner}
        self._label = {v: [self._id("L", v, c) for c in range(labels)] for v in self._leaves}
        choices = [*self._select.values(), *self._label.values()]
        self.projection = list(itertools.chain(*choices))
        self.clauses = [clause for choice in choices for clause in _exactly_one(choice)]
        self.answers: list[LabelledRow] = []
        for row, label in answers:
            self.add(row, label)

    def add(self, row: Row, label: int) -> None:
        self.clauses += self.answer(row, label)
        self.answers.append((row, label))

    def answer(self, row: Row, label: int) -> list[Clause]:
        """What the next answer would add: the root, propagation and oracle clauses."""
        reach = self._reach(len(self.answers))
        clauses = [[reach[1]]]
        for u, test, selected in self._selections():
            clauses.append([-selected, -reach[u], reach[2 * u + (not test.holds(row))]])
        return clauses + [[-reach[v], self._label[v][label]] for v in self._leaves]

    def evaluation(self) -> tuple[list[Clause], list[int]]:
        """Clauses for a free input, which copies share, and the variables that its label sets."""
        reach = self._reach("x")
        outputs = [self._id("O", c) for c in range(self.labels)]
        clauses = [[reach[1]]]
        for u, test, selected in self._selections():
            holds = self.pool.id(("x", test))
            clauses.append([-selected, -reach[u], -holds, reach[2 * u]])
            clauses.append([-selected, -reach[u], holds, reach[2 * u + 1]])
        for v, c in itertools.product(self._leaves, range(self.labels)):
            clauses.append([-reach[v], -self._label[v][c], outputs[c]])
        return clauses, outputs

    def decode(self, true: set[int], node: int = 1) -> Node:
        if node in self._leaves:
            return next(c for c, chosen in enumerate(self._label[node]) if chosen in true)
        test = next(t for t, s in zip(self.tests, self._select[node], strict=True) if s in true)
        return Split(test, self.decode(true, 2 * node), self.decode(true, 2 * node + 1))

    def _id(self, *name: Hashable) -> int:
        number: int = self.pool.id((self._copy, *name))
        return number

    def _reach(self, point: Hashable) -> dict[int, int]:
        return {node: self._id("R", node, point) for node in range(1, self._leaves.stop)}

    def _selections(self) -> Iterator[tuple[int, Test, int]]:
        for u, choice in self._select.items():
            for test, selected in zip(self.tests, choice, strict=True):
                yield u, test, selected


def disagreement(
    tests: Sequence[Test], depth: int, labels: int, answers: Sequence[LabelledRow]
) -> list[Clause]:
    """Satisfiable exactly if two fitting trees differ somewhere. For two-valued features."""
    pool, clauses, outputs = IDPool(), [], []
    for _ in range(2):
        copy = TreeFormula(tests, depth, labels, answers, pool)
        evaluation, output = copy.evaluation()
        clauses += copy.clauses + evaluation
        outputs.append(output)
    return clauses + [[-first, -second] for first, second in zip(*outputs, strict=True)]


def remaining_trees(space: Space, depth: int, labels: int, answers: Sequence[LabelledRow]) -> str:
    """The formula as DIMACS, with the projection line that ApproxMC and Ganak read."""
    per_node = space.test_count * (space.test_count // 2 + len(answers)) + labels**2 + len(answers)
    if depth > 30 or per_node << depth > MAX_CLAUSES:
        raise UsageError(f"the CNF would have more than {MAX_CLAUSES:,} clauses; lower the depth")
    formula = TreeFormula(space.tests(), depth, labels, answers)
    return dimacs(formula.clauses, "c p show " + " ".join(map(str, [*formula.projection, 0])))


def dimacs(clauses: Sequence[Clause], comment: str) -> str:
    top = max((abs(literal) for clause in clauses for literal in clause), default=0)
    lines = (" ".join(map(str, [*clause, 0])) for clause in clauses)
    return "\n".join([f"p cnf {top} {len(clauses)}", comment, *lines, ""])


def _exactly_one(choice: list[int]) -> list[Clause]:
    return [choice, *([-a, -b] for a, b in itertools.combinations(choice, 2))]
