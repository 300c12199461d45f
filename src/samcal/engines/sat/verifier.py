"""The formulas with which `verify` checks a proof, and a result's coverage.

They share no code with the search or with its handling of constraints, so that a fault there cannot
confirm itself.

The *witness* is any allowed point that has not been run. A proof is wrong exactly if some tree
within the depth, the *rival*, fits the answers and differs from the given tree at the witness. Two
formulas say that. One has variables for the rival's nodes, and is small. The other has variables
for every region that a node can have: it is large, but solvers finish it where the tree is deep.

A *combination* is values of a few different features. Coverage is wrong exactly if there is a
*gap*: a combination that some allowed point with the usual label has, by the result's own rules,
but that no run with the usual label had.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from pysat.card import CardEnc, EncType
from pysat.formula import IDPool
from pysat.solvers import Solver

from samcal.engines.protocol import LabelledRow
from samcal.engines.sat.cnf import HOPELESS_DEPTH, MAX_CLAUSES, Clause, at_most_one
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import All, Below, Count, Formula, Not, any_of
from samcal.space.features import Cube, Row, Test
from samcal.space.theories import Node, RuleList, Theory, leaves

_DEEP = 5  # from this depth on, solvers do better on the formula by cubes
_MOST_SPLITS = 1_000_000  # in the formula by cubes, where each takes up to four clauses
_ROUTING_CLAUSES = 4  # at most, for one answer at one node, besides one for each test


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


class _RivalFormula:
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

    def _encode(self) -> None:
        """Add the clauses that say that there is a rival."""
        raise NotImplementedError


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
        self._answers_with_label: Counter[int] = Counter()
        for answer, (_, label) in enumerate(self._answers):
            self._answers_with_label[label] |= 1 << answer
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


class Gap(NamedTuple):
    """A point, and the features whose values there were never run together."""

    row: Row
    features: list[int]


def find_gap(
    domain: Domain, theory: Theory, usual: int, usual_runs: Sequence[Row], strength: int
) -> Gap | None:
    """Return a gap of at most `strength` values, or None if there is none."""
    sizes = domain.space.sizes
    spans_all_features = strength >= len(sizes)  # then the only question is for an unrun point
    witness = Witness(domain, usual_runs if spans_all_features else ())
    witness.clauses.append([witness.meaning(_gives(theory, usual))])
    candidates = [[]] if spans_all_features else _never_run(sizes, usual_runs, strength)
    with Solver(name="glucose4", bootstrap_with=witness.clauses) as solver:
        for combination in candidates:
            if solver.solve([witness.meaning(test) for test in combination]):
                row = witness.row({literal for literal in solver.get_model() if literal > 0})
                features = [test.feature for test in combination] or list(range(len(sizes)))
                return Gap(row, features)
    return None


def _gives(theory: Theory, label: int) -> Formula:
    """Return the formula of the points to which a theory gives this label."""
    if not isinstance(theory, RuleList):
        return any_of(_holds(path) for path, leaf in leaves(theory) if leaf == label)
    ways = []
    overriding: list[Formula] = []
    for cube, rule_label in (*theory.cases, ((), theory.otherwise)):
        if rule_label == label:
            ways.append(All((_holds(cube), *map(Not, overriding))))
        else:
            overriding.append(_holds(cube))
    return any_of(ways)


def _holds(cube: Cube) -> Formula:
    return All(tuple(test if holds else Not(test) for test, holds in cube))


def _never_run(sizes: Sequence[int], runs: Sequence[Row], strength: int) -> Iterator[list[Test]]:
    """Yield the combinations that no run has. One is left out if its beginning was yielded."""
    tests = [Test(feature, at) for feature, size in enumerate(sizes) for at in range(size)]
    first_test = {test.feature: index for index, test in enumerate(tests) if test.position == 0}
    runs_with = [0] * len(tests)  # each is a set of runs, as the bits of an integer
    for number, row in enumerate(runs):
        for feature, position in enumerate(row):
            runs_with[first_test[feature] + position] |= 1 << number

    def extend(combination: list[Test], holding: int, start: int) -> Iterator[list[Test]]:
        is_last = len(combination) + 1 == strength
        for index in range(start, len(tests)):
            still_holding = holding & runs_with[index]
            if not still_holding:
                yield [*combination, tests[index]]
            elif not is_last:
                next_start = first_test.get(tests[index].feature + 1, len(tests))
                yield from extend([*combination, tests[index]], still_holding, next_start)

    return extend([], (1 << len(runs)) - 1, 0)
