"""The sweep of the folded level for one more answer, with two labels: most of the upward pass.

The *folded* level is the last one stored, whose cubes allow just one more split. Such a cube is
stored as a *code*: twice the number of its *marked* tests, plus 1 if it holds both labels or 2 if
it holds one. A test is marked if it separates the two labels or, with one label, if all answers in
the cube agree on it. `cubes` has the storage, and `sweep` the sums that are handed upwards.

Every cube that changes holds the new answer. A test is marked there exactly if each answer in the
cube agrees with the new one on it when their labels agree, and differs when they differ. So a
cube's marks are an AND of one mask for each of its answers.

A cube's tests are taken as the *first*, the lowest, and the *rest*. Cubes that differ only in
their first test are done together, one in each vector lane. Each answer that meets the rest is
ANDed into all lanes but those whose first test puts it outside the cube.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import DEAD_CODE, Answers, Lattice, next_set, unrank
from samcal.engines.exact.sweep import (
    PIECES_PER_PART,
    PREFETCH_DISTANCE,
    prefetch_sides,
    push_folded,
    rank_parents,
)
from samcal.engines.instructions import LANES, narrow, popcount
from samcal.engines.jit import FULL, WORD, Array, kernel, lowest_bit, routine, unsigned

_CODE_LINE_BITS = 5  # a 64-byte cache line holds 2^5 codes
_NOT_LISTED = -1  # the length of a list of answers that has yet to be made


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
    level must be level 2 or deeper.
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
    pieces = PIECES_PER_PART * parts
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
                    place_ahead = place + (PREFETCH_DISTANCE << level)
                    prefetch_sides(codes, place_ahead, _CODE_LINE_BITS, level)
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
                    rank_parents(choose, rest, level, parent_ranks)
                _encode_lanes(new, inside, inside_count, start, marks, new_codes)
                for test in range(start, end):
                    place = rest_place + (test << level) + new.truth[unsigned(test)]
                    code = new_codes[unsigned(test)]
                    codes[unsigned(place)] = code
                    if code != DEAD_CODE and len(sums):
                        push_folded(lattice, place, test, parent_ranks, sums)
            next_set(rest, level - 1)
