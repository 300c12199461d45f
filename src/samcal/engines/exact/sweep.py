"""The upward pass for one more answer in a large table with no noise, as one sweep of each level.

A cube of level k is a set of k tests with their outcomes. It is stored at the *place*
`(rank << k) + outcomes`, where `rank` numbers the set; `cubes` has the details. So the other side
of the split on its j-th test is close by, at `place ^ (1 << j)`. Its *parents* are the k cubes that
lack one of its tests.

`table.update` pulls a cube's sides from all over the level below, and waits for memory. A sweep
pushes instead. Each cube that holds the new answer is valued in the order of storage, and then adds
its splits to the *sums* of its parents, from which the next sweep values those. A dead cube adds
nothing. Only one cube of each set of tests holds the answer, so sums are indexed by rank.

A set is taken as its *first* test, the lowest, and the *rest*. Sets with the same rest have
consecutive ranks, so the first test is the inner loop.

Most of the work is on the *folded* level, the last, whose cubes are valued by their *marked* tests.
With two labels, a test is marked in a cube that holds the new answer exactly if each answer there
agrees with the new one on it when their labels agree, and differs when they differ. So the marks
are an AND of one mask for each answer. Cubes with the same rest are then done together, one in each
vector *lane*. Each answer that meets the rest is ANDed into all lanes but those whose first test
puts it outside the cube.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import (
    DEAD,
    DEAD_CODE,
    MIXED,
    NEVER,
    Answers,
    Lattice,
    Scratch,
    folded_code,
    new_scratch,
    next_set,
    select_answers,
    unrank,
)
from samcal.engines.jit import (
    FULL,
    LANES,
    WORD,
    Array,
    kernel,
    lowest_bit,
    narrow,
    popcount,
    prefetch,
    routine,
    unsigned,
)

# The splits of one cube so far. `chance` is the sum of their chances. `saving` is DEAD less their
# least cost, so that an entry of all zeros means that no split fits.
SUM = np.dtype([("chance", np.float64), ("saving", np.int64)])
_PIECES_PER_PART = 8  # a level's work is uneven, so each part takes pieces from all over it
_PREFETCH_DISTANCE = 20  # sets of tests: far enough to arrive in time, near enough to stay cached
_CODE_LINE_BITS, _CELL_LINE_BITS = 5, 3  # a 64-byte cache line holds 2^5 codes, or 2^3 cells

_EXP_RANGE = 700  # exp(-700) is close to the smallest normal float64
_EXP_STEPS = 8  # entries of the table for each unit of the exponent
_EXP_TABLE = np.exp(-np.arange(_EXP_RANGE * _EXP_STEPS + 1) / _EXP_STEPS)


class NewAnswer(NamedTuple):
    """The new answer, and how each answer compares with it."""

    truth: Array  # by test, its outcome at the new answer
    # By word of tests and by answer, the tests that may stay marked in a cube with that answer.
    # The sign bit is set if its label is the new one's, so an AND also tells if a cube is pure.
    masks: Array
    differs: Array  # by answer and test: -1 (all ones) if the outcome is not the new one's, else 0


def compare_with_new(answers: Answers, truth: Array, index: int) -> NewAnswer:
    """Compare all answers with the one at `index`. `truth` has a row of outcomes for each."""
    test_count = truth.shape[1]
    word_ends = range(WORD, test_count + WORD, WORD)
    valid_tests = np.array([FULL >> max(0, end - test_count) for end in word_ends])
    sign_bit = ~FULL
    differing_tests = answers.rows ^ answers.rows[index]
    same_label = (answers.labels == answers.labels[index])[:, None]
    masks = np.where(same_label, ~differing_tests & (valid_tests | sign_bit), differing_tests)
    differs = np.zeros((len(truth), test_count + LANES), np.int64)  # lanes may pass the last test
    differs[:, :test_count] -= truth != truth[index]
    return NewAnswer(truth[index].astype(np.int64), np.ascontiguousarray(masks.T), differs)


class _Rest(NamedTuple):
    """The arrays for the work on the cubes that share one rest."""

    parent_ranks: Array  # see `_rank_parents`
    inside: Array  # a list of the answers that meet the rest
    marks: Array  # by first test
    codes: Array  # by first test
    sums: Array  # of the level above, by rank; empty if they are not wanted


@routine
def _rank_parents(choose: Array, rest: Array, level: int, parent_ranks: Array) -> None:
    """Write the ranks of the parents' sets of tests, for the sets that end in `rest`.

    Entry j is for the parent that lacks the j-th test. All but entry 0 keep the first test, whose
    number the caller must add.
    """
    rank = 0
    for j in range(level - 1):
        rank += choose[j + 1, rest[j]]
    parent_ranks[0] = rank
    for j in range(level - 1):
        rank -= choose[j + 1, rest[j]]
        parent_ranks[j + 1] = rank
        rank += choose[j + 2, rest[j]]  # later parents have this test, one position further on


@routine
def _look_ahead(stored: Array, place: int, line_bits: int, level: int) -> None:
    """Start to load a later cube and the other sides of its splits, which a deep table scatters.

    The sides for its first `line_bits` tests share its cache line, and need no load of their own.
    """
    later = place + (_PREFETCH_DISTANCE << level)
    prefetch(stored, later)
    for j in range(line_bits, level):
        prefetch(stored, later ^ (1 << j))


@routine
def _exp(x: float) -> float:
    """Return exp(x) for x from -700 to about 0, within 1e-6 of itself and faster than `exp`.

    The table gives the nearest step above x, and a Taylor series the factor for the remainder.
    """
    steps = int(min(-x, float(_EXP_RANGE)) * _EXP_STEPS)
    y = x + steps / _EXP_STEPS
    return float(_EXP_TABLE[unsigned(steps)] * (1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y / 24)))))


@routine
def _push(lattice: Lattice, level: int, place: int, first_test: int, rest: _Rest) -> None:
    """Add to its parents' sums the splits that have this living cube on one side."""
    is_folded = level == lattice.folded_level
    # In `code_chances`, the field `log` is the chance itself.
    cells = lattice.code_chances if is_folded else lattice.cells[lattice.offsets[level] :]
    this = cells[unsigned(lattice.codes[unsigned(place)] if is_folded else place)]
    log, saving = np.float64(this["log"]), DEAD - this["cost"]
    for j in range(level if len(rest.sums) else 0):
        other_place = place ^ (1 << j)
        other = cells[unsigned(lattice.codes[unsigned(other_place)] if is_folded else other_place)]
        if is_folded or other["cost"] < DEAD:
            parent = rest.sums[unsigned(rest.parent_ranks[j] + (first_test if j else 0))]
            parent["chance"] += log * other["log"] if is_folded else _exp(log + other["log"])
            parent["saving"] = max(parent["saving"], saving - other["cost"])


@routine
def _encode_lanes(new: NewAnswer, inside_count: int, start: int, rest: _Rest) -> None:
    """Write into `rest.codes` those of the cubes with the LANES first tests from `start` on."""
    marks, codes = rest.marks, rest.codes
    for word in range(len(new.masks)):
        for lane in range(LANES):
            marks[unsigned(start + lane)] = -1
        for entry in range(inside_count):
            answer = unsigned(rest.inside[entry])
            narrow(marks, start, new.masks[word, answer], new.differs[answer])
        for lane in range(LANES):
            test = unsigned(start + lane)
            is_pure = marks[test] < 0  # added as a number, which keeps the lanes free of branches
            code_so_far = codes[test] if word else 1 + is_pure
            codes[test] = code_so_far + 2 * popcount(marks[test] & FULL)


@routine
def _list_answers(answers: Answers, cube: Array, level: int, listed: Array) -> int:
    """List the answers that meet the rest of a cube, and count them."""
    count = 0
    for word in range(len(answers.everyone)):
        bits = answers.everyone[word]
        for j in range(1, level):
            bits &= answers.with_literal[cube[j], word]
        while bits:
            listed[count] = word * WORD + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count


@routine
def _sweep_in_lanes(
    lattice: Lattice, answers: Answers, new: NewAnswer, rest_place: int, work: Scratch, rest: _Rest
) -> None:
    """Value and push the cubes of one rest in the folded level, with two labels."""
    level, codes = lattice.folded_level, lattice.codes
    first_tests = work.tests[0]  # how many there are: every test below the rest can come first
    inside_count = -1  # The answers are listed only when a living cube needs them.
    for start in range(0, first_tests, LANES):
        end = min(start + LANES, first_tests)
        any_alive = False
        for test in range(start, end):
            place = rest_place + (test << level) + new.truth[unsigned(test)]
            any_alive |= codes[unsigned(place)] != DEAD_CODE
            _look_ahead(codes, place, _CODE_LINE_BITS, level)
        if not any_alive:
            continue
        if inside_count < 0:
            inside_count = _list_answers(answers, work.cube, level, rest.inside)
        _encode_lanes(new, inside_count, start, rest)
        for test in range(start, end):
            place = rest_place + (test << level) + new.truth[unsigned(test)]
            codes[unsigned(place)] = rest.codes[unsigned(test)]
            if rest.codes[unsigned(test)] != DEAD_CODE:
                _push(lattice, level, place, test, rest)


@routine
def _value_cube(
    lattice: Lattice, answers: Answers, level: int, place: int, level_sums: Array, work: Scratch
) -> bool:
    """Value one cube, from its answers if it is folded and else from its sums. Say if it lives."""
    if level == lattice.folded_level:
        if lattice.codes[place] != DEAD_CODE:
            lattice.codes[place] = folded_code(lattice, answers, work)
        return bool(lattice.codes[place] != DEAD_CODE)
    cells = lattice.cells[lattice.offsets[level] :]
    _look_ahead(cells, place, _CELL_LINE_BITS, level)
    cell = cells[place]
    chance = 0.0
    saving = 0
    for row in range(len(level_sums)):
        entry = level_sums[row, place >> level]
        chance += entry["chance"]
        saving = max(saving, entry["saving"])
        entry["chance"] = 0.0
        entry["saving"] = 0
    cost = min(DEAD - saving + lattice.split_cost, DEAD)
    # A cube that had a cost was mixed already, so no leaf fits it.
    if not cell["cost"] and select_answers(answers, work.cube, level, work.inside) != MIXED:
        # The sums lack the prior of a split, so a leaf's chance is divided by that too.
        chance += math.exp(lattice.log_leaf[level] - lattice.log_split[level] - lattice.log_labels)
        cost = 0
    cell["log"] = math.log(chance) + lattice.log_split[level] if cost < DEAD else NEVER
    cell["cost"] = cost
    return bool(cost < DEAD)


@kernel
def sweep(
    lattice: Lattice,
    answers: Answers,
    new: NewAnswer,
    level: int,
    level_sums: Array,
    sums_above: Array,
    part: int,
) -> None:
    """Value the cubes of a level, not the root's, that hold the new answer.

    Their `level_sums` are cleared, and their splits are added to `sums_above`, unless that has no
    columns. Both arrays have a column for each set of tests, and a row for each part, so that
    threads share no entry. The folded level must be level 2 or deeper.
    """
    work = new_scratch(lattice, answers)
    tests = work.tests  # of the rest
    rest = _Rest(
        parent_ranks=np.empty(level, np.int64),
        inside=np.empty(len(answers.labels), np.int64),
        marks=np.empty(lattice.test_count + LANES, np.int64),
        codes=np.empty(lattice.test_count + LANES, np.int64),
        sums=sums_above[part],
    )
    rest_count = lattice.choose[level - 1, lattice.test_count]
    pieces = _PIECES_PER_PART * len(sums_above)
    for piece in range(part, pieces, len(sums_above)):
        piece_start = rest_count * piece // pieces
        unrank(lattice.choose, piece_start, level - 1, tests)
        for _ in range(piece_start, rest_count * (piece + 1) // pieces):
            rest_place = 0
            for j in range(level - 1):
                outcome = new.truth[tests[j]]
                rest_place += (lattice.choose[j + 2, tests[j]] << level) + (outcome << (j + 1))
                work.cube[j + 1] = 2 * tests[j] + outcome
            _rank_parents(lattice.choose, tests, level, rest.parent_ranks)
            if level == lattice.folded_level and lattice.label_count == 2:
                _sweep_in_lanes(lattice, answers, new, rest_place, work, rest)
            else:
                for first_test in range(tests[0] if level > 1 else lattice.test_count):
                    place = rest_place + (first_test << level) + new.truth[first_test]
                    work.cube[0] = 2 * first_test + new.truth[first_test]
                    if _value_cube(lattice, answers, level, place, level_sums, work):
                        _push(lattice, level, place, first_test, rest)
            next_set(tests, level - 1)
