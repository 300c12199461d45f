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
_NOT_LISTED = -1  # the length of a list of answers that has yet to be made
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
def _push_folded(
    lattice: Lattice, place: int, first_test: int, parent_ranks: Array, sums: Array
) -> None:
    """Add to its parents' sums the splits that have this cube of the folded level on one side."""
    codes, chances = lattice.codes, lattice.code_chances
    this_side = chances[codes[unsigned(place)]]
    chance = this_side["log"]  # in `code_chances` this field is the chance itself
    saving = DEAD - this_side["cost"]
    for j in range(lattice.last_level):
        other_side = chances[codes[unsigned(place ^ (1 << j))]]
        parent = sums[unsigned(parent_ranks[j] + (first_test if j else 0))]
        parent["chance"] += chance * other_side["log"]
        parent["saving"] = max(parent["saving"], saving - other_side["cost"])


@routine
def _push_cell(
    cells: Array, level: int, place: int, first_test: int, parent_ranks: Array, sums: Array
) -> None:
    """Add to its parents' sums the splits that have this cube on one side."""
    this_side = cells[place]
    for j in range(level):
        other_side = cells[unsigned(place ^ (1 << j))]
        if other_side["cost"] < DEAD:
            parent = sums[unsigned(parent_ranks[j] + (first_test if j else 0))]
            parent["chance"] += _exp(this_side["log"] + other_side["log"])
            parent["saving"] = max(parent["saving"], DEAD - this_side["cost"] - other_side["cost"])


@kernel
def sweep(
    lattice: Lattice,
    answers: Answers,
    level: int,
    truth: Array,
    level_sums: Array,
    sums_above: Array,
    part: int,
) -> None:
    """Value the cubes of a level, not the root's, that hold the point with the outcomes `truth`.

    They are valued from `level_sums`, which are then cleared, or from their answers if the level
    is folded. Their splits are added to `sums_above`, unless that has no columns. Both arrays have
    a column for each set of tests, and a row for each part, so that threads share no entry.
    """
    choose = lattice.choose
    cells = lattice.cells[lattice.offsets[level] :]
    sums = sums_above[part]
    rest = np.empty(level, np.int64)
    parent_ranks = np.empty(level, np.int64)
    work = new_scratch(lattice, answers)
    cube, inside = work.cube, work.inside
    # The sums lack the prior of a split, so a leaf's chance is divided by that too.
    leaf_chance = math.exp(lattice.log_leaf[level] - lattice.log_split[level] - lattice.log_labels)
    rest_count = choose[level - 1, lattice.test_count]
    parts = len(sums_above)
    pieces = _PIECES_PER_PART * parts
    for piece in range(part, pieces, parts):
        piece_start = rest_count * piece // pieces
        piece_end = rest_count * (piece + 1) // pieces
        unrank(choose, piece_start, level - 1, rest)
        for _ in range(piece_start, piece_end):
            rest_rank = rest_outcomes = 0
            for j in range(level - 1):
                rest_rank += choose[j + 2, rest[j]]
                rest_outcomes |= truth[rest[j]] << (j + 1)
                cube[j + 1] = 2 * rest[j] + truth[rest[j]]
            _rank_parents(choose, rest, level, parent_ranks)
            for first_test in range(rest[0] if level > 1 else lattice.test_count):
                rank = rest_rank + first_test
                place = (rank << level) + rest_outcomes + truth[first_test]
                cube[0] = 2 * first_test + truth[first_test]

                if level == lattice.folded_level:
                    if lattice.codes[place] != DEAD_CODE:
                        lattice.codes[place] = folded_code(lattice, answers, work)
                        _push_folded(lattice, place, first_test, parent_ranks, sums)
                    continue

                _look_ahead(cells, place, _CELL_LINE_BITS, level)
                cell = cells[place]
                chance = 0.0
                saving = 0
                for row in range(len(level_sums)):
                    entry = level_sums[row, rank]
                    chance += entry["chance"]
                    saving = max(saving, entry["saving"])
                    entry["chance"] = 0.0
                    entry["saving"] = 0
                cost = DEAD - saving + lattice.split_cost
                # A cube that had a cost was mixed already, so no leaf fits it.
                if not cell["cost"] and select_answers(answers, cube, level, inside) != MIXED:
                    chance += leaf_chance
                    cost = 0
                if cost >= DEAD:
                    cell["log"] = NEVER
                    cell["cost"] = DEAD
                    continue
                cell["log"] = math.log(chance) + lattice.log_split[level]
                cell["cost"] = cost
                if len(sums):
                    _push_cell(cells, level, place, first_test, parent_ranks, sums)
            next_set(rest, level - 1)


@routine
def _list_agreeing(answers: Answers, new: NewAnswer, rest: Array, level: int, listed: Array) -> int:
    """List the answers that agree with the new one on all of `rest` but `rest[0]`; count them."""
    count = 0
    for word in range(len(answers.everyone)):
        bits = answers.everyone[word]
        for j in range(1, level - 1):
            bits &= answers.with_literal[2 * rest[j] + new.truth[rest[j]], word]
        while bits:
            listed[count] = word * WORD + lowest_bit(bits)
            count += 1
            bits &= bits - 1
    return count


@routine
def _encode_lanes(
    new: NewAnswer, inside: Array, inside_count: int, start: int, marks: Array, codes: Array
) -> None:
    """Write into `codes` those of the cubes with the LANES first tests from `start` on.

    `inside` lists the answers that meet the rest of these cubes. `marks` is scratch.
    """
    for word in range(len(new.masks)):
        for lane in range(LANES):
            marks[unsigned(start + lane)] = -1
        for entry in range(inside_count):
            answer = unsigned(inside[entry])
            narrow(marks, start, new.masks[word, answer], new.differs[answer])
        for lane in range(LANES):
            test = unsigned(start + lane)
            is_pure = marks[test] < 0  # added as a number, which keeps the lanes free of branches
            code_so_far = codes[test] if word else 1 + is_pure
            codes[test] = code_so_far + 2 * popcount(marks[test] & FULL)


@kernel
def sweep_folded(
    lattice: Lattice, answers: Answers, new: NewAnswer, sums_above: Array, part: int
) -> None:
    """Give new codes to the folded cubes that hold the new answer, in one part of the level.

    Their splits are added to row `part` of `sums_above`, unless that has no columns. The folded
    level must be level 2 or deeper, and there must be just two labels.
    """
    level = lattice.last_level
    codes, choose = lattice.codes, lattice.choose
    sums = sums_above[part]
    rest = np.empty(level, np.int64)
    parent_ranks = np.empty(level, np.int64)
    # `rest[0]` changes fastest. So `agreeing`, the answers that meet the later tests, serves many
    # rests, and is filtered into `inside` for each. Both are made only when a living cube asks.
    agreeing = np.empty(len(answers.labels), np.int64)
    inside = np.empty(len(answers.labels) + 1, np.int64)
    marks = np.empty(lattice.test_count + LANES, np.int64)
    new_codes = np.empty(lattice.test_count + LANES, np.int64)
    rest_count = choose[level - 1, lattice.test_count]
    parts = len(sums_above)
    pieces = _PIECES_PER_PART * parts
    for piece in range(part, pieces, parts):
        piece_start = rest_count * piece // pieces
        piece_end = rest_count * (piece + 1) // pieces
        unrank(choose, piece_start, level - 1, rest)
        agreeing_count = _NOT_LISTED
        for _ in range(piece_start, piece_end):
            first_tests = rest[0]  # how many there are: every lower test can come first
            rest_place = 0
            for j in range(level - 1):
                rest_place += (choose[j + 2, rest[j]] << level) + (new.truth[rest[j]] << (j + 1))
            if first_tests == 0:  # `rest[0]` has started over, so a later test has changed
                agreeing_count = _NOT_LISTED
            inside_count = _NOT_LISTED
            for start in range(0, first_tests, LANES):
                end = start + min(LANES, first_tests - start)
                any_alive = False
                for test in range(start, end):
                    place = rest_place + (test << level) + new.truth[unsigned(test)]
                    any_alive |= codes[unsigned(place)] != DEAD_CODE
                    _look_ahead(codes, place, _CODE_LINE_BITS, level)
                if not any_alive:
                    continue
                if agreeing_count < 0:
                    agreeing_count = _list_agreeing(answers, new, rest, level, agreeing)
                if inside_count < 0:
                    inside_count = 0
                    for entry in range(agreeing_count):
                        # With no branch: write each answer, but step past it only if it agrees.
                        answer = agreeing[entry]
                        inside[unsigned(inside_count)] = answer
                        inside_count += 1 + new.differs[unsigned(answer), unsigned(rest[0])]
                    _rank_parents(choose, rest, level, parent_ranks)
                _encode_lanes(new, inside, inside_count, start, marks, new_codes)
                for test in range(start, end):
                    place = rest_place + (test << level) + new.truth[unsigned(test)]
                    code = new_codes[unsigned(test)]
                    codes[unsigned(place)] = code
                    if code != DEAD_CODE and len(sums):
                        _push_folded(lattice, place, test, parent_ranks, sums)
            next_set(rest, level - 1)
