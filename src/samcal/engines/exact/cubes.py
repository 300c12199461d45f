"""How cubes are stored, and what both passes need to know about one cube.

A literal is `2 * test + outcome`. A cube is its literals in ascending order. Level k holds the
cubes of k tests: for each set of tests in colexicographic order, its 2^k outcomes. The two sides
of a split then lie close together, and one answer is taken in by one sweep through the level.

A cell has two fields. `log` is the log of the prior chance that a subtree on the cube fits the
answers in it (with noise: of their likelihood). It only ranks queries. `cost` is an integer: the
splits in the smallest fitting subtree, or DEAD if there is none. Proofs rest on `cost` alone.
A cube with no answer has 0 in both, and a dead one has the log NEVER.

Without noise the last level is *folded*: it is not stored, because the cubes above it can be
valued straight from bitsets of their answers. Those are most of the cubes, and have few different
values, so each has a two-byte *code* in place of a cell.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.instructions import popcount
from samcal.engines.jit import FULL, WORD, Array, kernel, lowest, routine, unsigned

CELL = np.dtype([("log", np.float32), ("cost", np.int32)])
DEAD = 2**30 - 1
NEVER = -1e30
ANY = -1  # the label of a leaf that no answer reaches
MIXED = -2
CLASH = -3  # three or more labels
DEAD_CODE = 1  # that of a mixed cube with no marked test; an empty cube has the code 0


class Lattice(NamedTuple):
    cells: Array
    codes: Array  # of the folded level: twice the marked tests, plus 1 if mixed or 2 if pure
    worth: Array  # by code, its cell
    linear: Array  # the same with the chance in place of its log, which cannot underflow here
    offsets: Array  # where each level starts
    choose: Array  # choose[k, n] is C(n, k)
    stop: Array  # by level, the log of the prior chance of a leaf
    split: Array  # by level, the same for a split on one given test
    pure: Array  # `log` of a folded cube with one label, by its number of constant tests
    tests: int
    depth: int
    top: int  # the last level stored; less than `depth` if that level is folded
    labels: int
    log_labels: float
    log_odds: float  # with noise, the log of the likelihood of a wrong answer over a right one
    error_cost: int  # with noise, the cost of a wrong answer; else 0
    split_cost: int


class Answers(NamedTuple):
    rows: Array  # by answer, the bitset of the tests that hold
    labels: Array
    having: Array  # by literal, a bitset of answers
    labelled: Array  # by label, a bitset of answers
    everyone: Array


@kernel
def index_answers(truth: Array, answers: Answers) -> None:
    """Fill the bitsets of `answers` from `truth`, which has a row of test outcomes for each."""
    for answer in range(truth.shape[0]):
        word, bit = answer // WORD, 1 << answer % WORD
        answers.everyone[word] |= bit
        answers.labelled[answers.labels[answer], word] |= bit
        for test in range(truth.shape[1]):
            holds = int(truth[answer, test])
            answers.having[2 * test + holds, word] |= bit
            answers.rows[answer, test // WORD] |= holds << test % WORD


@routine
def locate(lattice: Lattice, cube: Array, k: int) -> int:
    rank = outcomes = 0
    for j in range(k):
        rank += lattice.choose[j + 1, cube[j] >> 1]
        outcomes |= int(cube[j] & 1) << j
    return int(lattice.offsets[k] + (rank << k) + outcomes)


@routine
def unrank(choose: Array, rank: int, k: int, tests: Array) -> None:
    """Write the set of k tests that has this rank."""
    for j in range(k - 1, -1, -1):
        low, high = j, choose.shape[1] - 1
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if choose[j + 1, middle] <= rank else (low, middle)
        tests[j] = low
        rank -= choose[j + 1, low]


@routine
def next_set(tests: Array, k: int) -> None:
    j = 0
    while j + 1 < k and tests[j] + 1 == tests[j + 1]:
        tests[j] = j
        j += 1
    tests[j] += 1


@routine
def extend(cube: Array, k: int, literal: int, child: Array) -> None:
    at = k
    while at > 0 and cube[at - 1] > literal:
        child[at] = cube[at - 1]
        at -= 1
    child[at] = literal
    for j in range(at):
        child[j] = cube[j]


@routine
def select(answers: Answers, cube: Array, k: int, inside: Array) -> int:
    """Set `inside` to the answers in a cube. Returns their label, ANY or MIXED."""
    label = ANY
    for word in range(len(inside)):
        bits = answers.everyone[word]
        for j in range(k):
            bits &= answers.having[cube[j], word]
        inside[word] = bits
        if bits and label == ANY:
            label = answers.labels[word * WORD + lowest(bits)]
        if label >= 0 and bits & ~answers.labelled[label, word]:
            label = MIXED
    return label


@routine
def votes(answers: Answers, inside: Array, label: int) -> int:
    count = 0
    for word in range(len(inside)):
        count += popcount(inside[word] & answers.labelled[label, word])
    return count


@routine
def as_leaf(
    lattice: Lattice, answers: Answers, inside: Array, label: int
) -> tuple[float, int, int]:
    """The log, cost and best label of a leaf on a cube with answers, given what `select` found."""
    if lattice.error_cost == 0:
        return -lattice.log_labels, DEAD if label == MIXED else 0, label
    total = most = 0
    for other in range(lattice.labels):
        count = votes(answers, inside, other)
        total += count
        if count > most:
            most, label = count, other
    share = 0.0
    for other in range(lattice.labels):
        share += math.exp((most - votes(answers, inside, other)) * lattice.log_odds)
    log = (total - most) * lattice.log_odds + math.log(share) - lattice.log_labels
    return log, (total - most) * lattice.error_cost, label


@routine
def find_sides(lattice: Lattice, cube: Array, k: int, places: Array) -> None:
    """For each literal, where the cube with it is stored; for the cube's own tests, anywhere."""
    choose = lattice.choose
    rank = outcomes = first = 0
    for j in range(k):
        rank += choose[j + 2, cube[j] >> 1]
        outcomes |= int(cube[j] & 1) << j
    start = lattice.offsets[k + 1]
    for place in range(k + 1):  # the tests that would be inserted at this place
        last = cube[place] >> 1 if place < k else lattice.tests
        below = outcomes & ((1 << place) - 1)
        base = start + (rank << k + 1) + below + ((outcomes - below) << 1)
        for test in range(first, last):
            at = base + (choose[place + 1, unsigned(test)] << k + 1)
            places[unsigned(2 * test)], places[unsigned(2 * test + 1)] = at, at + (1 << place)
        if place < k:
            places[2 * last] = places[2 * last + 1] = start
            rank += choose[place + 1, last] - choose[place + 2, last]
            first = last + 1


@routine
def as_splits(
    lattice: Lattice, cube: Array, k: int, logs: Array, costs: Array, places: Array
) -> None:
    """For each test, the log and the cost of its two subtrees together; see `find_sides`."""
    cells, codes, worth, start = lattice.cells, lattice.codes, lattice.worth, lattice.offsets[k + 1]
    if k + 1 == lattice.top < lattice.depth:
        for test in range(lattice.tests):
            no = worth[codes[unsigned(places[2 * test] - start)]]
            yes = worth[codes[unsigned(places[2 * test + 1] - start)]]
            logs[test], costs[test] = no["log"] + yes["log"], no["cost"] + yes["cost"]
    else:
        for test in range(lattice.tests):
            no, yes = cells[unsigned(places[2 * test])], cells[unsigned(places[2 * test + 1])]
            logs[test], costs[test] = no["log"] + yes["log"], no["cost"] + yes["cost"]
    for j in range(k):
        logs[cube[j] >> 1], costs[cube[j] >> 1] = NEVER, DEAD


@routine
def fold(lattice: Lattice, answers: Answers, inside: Array, marked: Array) -> tuple[int, int]:
    """For a folded cube with answers: mark some tests; return their number and a second label.

    With one label (the second is then ANY) they are the tests on which all its answers agree.
    With two they are the tests that separate them. With more, there are none.
    """
    first = second = ANY
    count = 0
    for part in range(len(marked)):
        all_a = all_b = valid = FULL >> max(0, (part + 1) * WORD - lattice.tests)
        any_a = any_b = 0
        for word in range(len(inside)):
            bits = inside[word]
            if bits and first == ANY:
                first = answers.labels[word * WORD + lowest(bits)]
            a = bits & answers.labelled[max(first, 0), word]
            b = bits ^ a
            if b and second == ANY:
                second = answers.labels[word * WORD + lowest(b)]
            if b & ~answers.labelled[max(second, 0), word]:
                return 0, CLASH
            while a:
                row = answers.rows[word * WORD + lowest(a), part]
                all_a, any_a, a = all_a & row, any_a | row, a & (a - 1)
            while b:
                row = answers.rows[word * WORD + lowest(b), part]
                all_b, any_b, b = all_b & row, any_b | row, b & (b - 1)
            left = all_a | ~any_a if second == ANY else (all_a & ~any_b) | (all_b & ~any_a)
            if (
                not left & valid
                and lattice.labels == 2
                and (second != ANY or part + 1 < len(marked))
            ):
                break
        separating = (all_a & ~any_b) | (all_b & ~any_a)
        marked[part] = valid & (all_a | ~any_a if second == ANY else separating)
        count += popcount(marked[part])
    return count, second
