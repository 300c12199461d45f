"""How cubes are stored, and what both passes need to know about one cube.

Terms. Tests are numbered from 0. A *literal* is a test with an outcome, written as
`2 * test + outcome`, so `literal >> 1` is its test and `literal & 1` its outcome. A *cube* is the
points that meet some literals: the region of one node of a tree. It is written as its literals in
ascending order, and their number is its *level*. An *answer* is a point with its label. A cube is
*pure* if its answers have one label, *mixed* if they have more, and *dead* if no subtree within the
depth fits them. A *split* adds one test to a cube, which gives two *sides* on the next level.

Storage. The sets of k tests are ranked in colexicographic order: the tests t0 < t1 < ... have the
*rank* C(t0, 1) + C(t1, 2) + ... A cube's *place* in its level is `(rank << k) + outcomes`, where
bit j of `outcomes` belongs to its j-th test. The two sides of a split then lie close together, and
one answer is taken in by one sweep through the level. A cube's *index* counts through all levels.

Each cube has a *cell* with two fields. `log` is the log of the prior chance that a subtree on the
cube fits the answers in it (with noise: of their likelihood). It only ranks questions. `cost` is an
integer: the splits in the smallest fitting subtree, or DEAD if there is none. Proofs rest on `cost`
alone. A cube with no answer has 0 in both, and a dead one has the log NEVER.

Folding. Without noise, the cubes at the full depth are not stored. The level above them is called
*folded*: a cube there allows one more split, so it is valued straight from its answers, by counting
its *marked* tests (see `mark_tests`). These are most of the stored cubes, and have few different
values, so each has a two-byte *code* in place of a cell: 0 with no answer, and otherwise twice its
marked tests, plus 1 if it is mixed or 2 if it is pure.

A *bitset* is an array of integers with WORD bits in each. A routine cannot make an array, so
those here read a cube from a `Scratch`, and write their results there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.jit import (
    FULL,
    WORD,
    Array,
    first_member,
    kernel,
    lowest_bit,
    popcount,
    routine,
    unsigned,
)

CELL = np.dtype([("log", np.float32), ("cost", np.int32)])
DEAD = 2**30 - 1  # the sum of two such costs still fits in a cell
NEVER = -1e30  # stands for the log of 0, and stays finite in sums
DEAD_CODE = 1  # the code of a mixed cube with no marked test

# Labels are numbered from 0. These stand in where a cube has no single label.
ANY = -1  # it holds no answer, so a leaf on it may have any label
MIXED = -2  # it holds two or more labels


class Lattice(NamedTuple):
    """The cells of all cubes, and the prior over trees by which they are valued."""

    cells: Array  # by index, without the folded one
    codes: Array  # by place in the folded level; empty if there is none
    code_cells: Array  # by code, the cell that it stands for
    code_chances: Array  # the same, but `log` holds the chance itself, which cannot underflow here
    offsets: Array  # by level, the number of cubes above it; the last entry counts them all
    choose: Array  # choose[k, n] is C(n, k)
    log_leaf: Array  # by level, the log of the prior chance that a node is a leaf
    log_split: Array  # by level, the same for a split on one given test
    log_pure: Array  # `log` of a pure folded cube, by its number of marked tests
    test_count: int
    depth: int
    last_level: int  # the deepest level that is stored
    folded_level: int  # the same if it is folded, and otherwise -1
    label_count: int
    log_labels: float  # the log of `label_count`
    log_odds: float  # with noise, the log of the likelihood of a wrong answer over a right one
    error_cost: int  # with noise, the cost of a wrong answer; else 0
    split_cost: int

    @property
    def cube_count(self) -> int:
        """Return the number of cubes in all stored levels. Kernels cannot use this property."""
        return int(self.offsets[-1])


class Answers(NamedTuple):
    """The answers, indexed so that those in a cube are an AND of bitsets."""

    rows: Array  # by answer, the bitset of the tests that hold at its point
    labels: Array  # by answer
    with_literal: Array  # by literal, the bitset of the answers that meet it
    with_label: Array  # by label, the bitset of the answers that have it
    everyone: Array  # the bitset of all answers


class Scratch(NamedTuple):
    """The arrays for the work on one cube, made once for a whole pass."""

    cube: Array  # its literals, with room for one more and for the -1 that ends them
    tests: Array  # their tests
    inside: Array  # the bitset of its answers
    marked: Array  # the bitset of its marked tests, if it is folded
    sides: Array  # by literal, the index of the cube that has this literal too
    logs: Array  # by test, the sum of the logs of its two sides
    costs: Array  # by test, the same for the costs
    # The leaves that fitting trees can have on the cube or, if it is folded, just below it.
    leaf_literals: Array  # the literal to add to the cube, or -1 for none
    leaf_labels: Array
    leaf_flows: Array


@kernel
def new_scratch(lattice: Lattice, answers: Answers) -> Scratch:
    """Return scratch arrays that are large enough for any cube of the lattice."""
    most_leaves = 2 * lattice.test_count + lattice.label_count + 1
    return Scratch(
        cube=np.empty(lattice.depth + 2, np.int64),
        tests=np.empty(lattice.depth + 2, np.int64),
        inside=np.empty(len(answers.everyone), np.int64),
        marked=np.empty(answers.rows.shape[1], np.int64),
        sides=np.empty(2 * lattice.test_count, np.int64),
        logs=np.empty(lattice.test_count, np.float64),
        costs=np.empty(lattice.test_count, np.int64),
        leaf_literals=np.empty(most_leaves, np.int64),
        leaf_labels=np.empty(most_leaves, np.int64),
        leaf_flows=np.empty(most_leaves, np.float64),
    )


@kernel
def index_answers(truth: Array, answers: Answers) -> None:
    """Fill the bitsets of `answers` from `truth`, which has a row of test outcomes for each."""
    for answer in range(truth.shape[0]):
        word = answer // WORD
        bit = 1 << (answer % WORD)
        answers.everyone[word] |= bit
        answers.with_label[answers.labels[answer], word] |= bit
        for test in range(truth.shape[1]):
            outcome = int(truth[answer, test])
            answers.with_literal[2 * test + outcome, word] |= bit
            answers.rows[answer, test // WORD] |= outcome << (test % WORD)


@routine
def unrank(choose: Array, rank: int, size: int, tests: Array) -> None:
    """Write into `tests` the set of `size` tests that has this rank."""
    for j in range(size - 1, -1, -1):
        # Bisect for the largest test whose term does not exceed what is left of the rank.
        low, span = 0, choose.shape[1] - 1
        while span > 1:
            half = span >> 1
            low += half * (choose[j + 1, unsigned(low + half)] <= rank)  # a branch would be slower
            span -= half
        tests[j] = low
        rank -= choose[j + 1, low]


@routine
def next_set(tests: Array, size: int) -> None:
    """Change a set of `size` tests into the set with the next rank."""
    j = 0
    while j + 1 < size and tests[j] + 1 == tests[j + 1]:
        tests[j] = j
        j += 1
    tests[j] += 1


@routine
def go_to(lattice: Lattice, level: int, index: int, work: Scratch) -> None:
    """Write into `work` the cube with this index."""
    place = index - lattice.offsets[level]
    unrank(lattice.choose, place >> level, level, work.tests)
    for j in range(level):
        work.cube[j] = 2 * work.tests[j] + ((place >> j) & 1)


@routine
def select_answers(answers: Answers, cube: Array, level: int, inside: Array) -> int:
    """Set the bitset `inside` to the answers in a cube, and return their label, ANY or MIXED."""
    label = ANY
    for word in range(len(inside)):
        bits = answers.everyone[word]
        for j in range(level):
            bits &= answers.with_literal[cube[j], word]
        inside[word] = bits
        if bits and label == ANY:
            label = answers.labels[word * WORD + lowest_bit(bits)]
        if label >= 0 and bits & ~answers.with_label[label, word]:
            label = MIXED
    return label


@routine
def count_votes(answers: Answers, inside: Array, label: int) -> int:
    """Count the answers in the bitset `inside` that have a label."""
    count = 0
    for word in range(len(inside)):
        count += popcount(inside[word] & answers.with_label[label, word])
    return count


@routine
def value_leaf(
    lattice: Lattice, answers: Answers, inside: Array, label: int
) -> tuple[float, int, int]:
    """Return the log, the cost and the best label of a leaf on a cube that has answers.

    `inside` and `label` come from `select_answers`.
    """
    if lattice.error_cost == 0:
        cost = DEAD if label == MIXED else 0
        return -lattice.log_labels, cost, label
    all_votes = most_votes = 0
    for candidate in range(lattice.label_count):
        votes = count_votes(answers, inside, candidate)
        all_votes += votes
        if votes > most_votes:
            most_votes = votes
            label = candidate
    # Likelihoods are summed relative to that of the best label, so that they cannot underflow.
    relative_sum = 0.0
    for candidate in range(lattice.label_count):
        extra_errors = most_votes - count_votes(answers, inside, candidate)
        relative_sum += math.exp(extra_errors * lattice.log_odds)
    errors = all_votes - most_votes
    log = errors * lattice.log_odds + math.log(relative_sum) - lattice.log_labels
    return log, errors * lattice.error_cost, label


@routine
def find_sides(lattice: Lattice, cube: Array, level: int, sides: Array) -> None:
    """Write into `sides`, for each literal, the index of the cube with that literal.

    A test that the cube already has gets some valid index, so that readers need no branch.
    """
    choose = lattice.choose
    # Start with the rank of the cube's tests as if the new test came before them all.
    rank = outcomes = 0
    for j in range(level):
        rank += choose[j + 2, cube[j] >> 1]
        outcomes |= int(cube[j] & 1) << j
    level_start = lattice.offsets[level + 1]
    first_test = 0
    for position in range(level + 1):
        # The tests from `first_test` to before `end_test` would be inserted at this position.
        end_test = cube[position] >> 1 if position < level else lattice.test_count
        low_bits = outcomes & ((1 << position) - 1)
        high_bits = (outcomes - low_bits) << 1  # moved up, to leave a bit for the new outcome
        base = level_start + (rank << (level + 1)) + low_bits + high_bits
        for test in range(first_test, end_test):
            false_side = base + (choose[position + 1, unsigned(test)] << (level + 1))
            sides[unsigned(2 * test)] = false_side
            sides[unsigned(2 * test + 1)] = false_side + (1 << position)
        if position < level:
            sides[2 * end_test] = sides[2 * end_test + 1] = level_start
            # From here on, this test of the cube comes before the new one.
            rank += choose[position + 1, end_test] - choose[position + 2, end_test]
            first_test = end_test + 1


@routine
def value_splits(lattice: Lattice, level: int, work: Scratch) -> None:
    """Write the `logs` and `costs` of a cube's splits, from its `sides`. Its own tests are dead."""
    cells, codes, code_cells = lattice.cells, lattice.codes, lattice.code_cells
    sides, logs, costs = work.sides, work.logs, work.costs
    level_start = lattice.offsets[level + 1]
    if level + 1 == lattice.folded_level:
        for test in range(lattice.test_count):
            no = code_cells[codes[unsigned(sides[2 * test] - level_start)]]
            yes = code_cells[codes[unsigned(sides[2 * test + 1] - level_start)]]
            logs[test] = no["log"] + yes["log"]
            costs[test] = no["cost"] + yes["cost"]
    else:
        for test in range(lattice.test_count):
            no = cells[unsigned(sides[2 * test])]
            yes = cells[unsigned(sides[2 * test + 1])]
            logs[test] = no["log"] + yes["log"]
            costs[test] = no["cost"] + yes["cost"]
    for j in range(level):
        logs[work.cube[j] >> 1] = NEVER
        costs[work.cube[j] >> 1] = DEAD


@routine
def mark_tests(lattice: Lattice, answers: Answers, work: Scratch) -> tuple[int, int]:
    """Write the bitset of a folded cube's marked tests; return their number and its second label.

    `work.inside` has the cube's answers, of which there must be some. In a pure cube, the marked
    tests are those on which all answers agree, and the second label is ANY. With two labels, they
    are the tests that separate the two. With more, none is marked, and the second label is MIXED.
    """
    inside, first = work.inside, first_member(work.inside)
    first_label, second_label = answers.labels[first], ANY
    for word in range(len(inside)):
        others = inside[word] & ~answers.with_label[first_label, word]
        if others and second_label == ANY:
            second_label = answers.labels[word * WORD + lowest_bit(others)]
        # While the second label is still ANY there are no others, so any valid index will do.
        if others & ~answers.with_label[max(second_label, 0), word]:
            return 0, MIXED
    count = 0
    for test_word in range(len(work.marked)):
        # Each answer must agree with the first on a marked test exactly if their labels agree.
        marks = FULL >> max(0, (test_word + 1) * WORD - lattice.test_count)  # all tests
        for word in range(len(inside)):
            bits = inside[word] if marks else 0
            while bits:
                answer = unsigned(word * WORD + lowest_bit(bits))
                differing = answers.rows[answer, test_word] ^ answers.rows[first, test_word]
                marks &= ~differing if answers.labels[answer] == first_label else differing
                bits &= bits - 1
        work.marked[test_word] = marks
        count += popcount(marks)
    return count, second_label


@routine
def folded_code(lattice: Lattice, answers: Answers, work: Scratch) -> int:
    """Return the code of a cube of the folded level."""
    if select_answers(answers, work.cube, lattice.folded_level, work.inside) == ANY:
        return 0
    mark_count, second_label = mark_tests(lattice, answers, work)
    return 2 * mark_count + 1 + (second_label == ANY)  # adding a Boolean spares a branch
