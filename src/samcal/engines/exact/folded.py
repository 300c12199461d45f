"""The folded level after one more answer, with two labels: most of the first pass's work.

Every cube that changes holds the new answer. A test is marked there (see `fold`) exactly if each
answer in the cube agrees with the new one on it when their labels agree, and differs when they
differ. So a cube's marks are an AND of one mask for each answer, and cubes that differ only in
their first test are done together, in vector lanes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.cubes import DEAD_CODE, Answers, Lattice, next_set, unrank
from samcal.engines.exact.sweep import AHEAD, PIECES, add_coded, fetch_sides, ranks_above
from samcal.engines.instructions import LANES, narrow, popcount
from samcal.engines.jit import FULL, WORD, Array, kernel, lowest, routine, unsigned


class Newcomer(NamedTuple):
    """The answers as seen from the new one."""

    truth: Array  # its own outcomes
    masks: Array  # by word of tests and answer; the sign bit says that the labels agree
    apart: Array  # by answer and test, all ones if the outcomes differ


def newcomer(answers: Answers, truth: Array, index: int) -> Newcomer:
    tests = truth.shape[1]
    valid = np.array([FULL >> max(0, end - tests) for end in range(WORD, tests + WORD, WORD)])
    differing = answers.rows ^ answers.rows[index]
    alike = (answers.labels == answers.labels[index])[:, None]
    masks = np.where(alike, ~differing & (valid | ~FULL), differing)
    apart = np.zeros((len(truth), tests + LANES), np.int64)
    apart[:, :tests] -= truth != truth[index]
    return Newcomer(truth[index].astype(np.int64), np.ascontiguousarray(masks.T), apart)


@routine
def _agreeing(answers: Answers, new: Newcomer, rest: Array, k: int, found: Array) -> int:
    """List the answers that agree with the new one on `rest[1 : k - 1]`. Returns their number."""
    size = 0
    for word in range(len(answers.everyone)):
        bits = answers.everyone[word]
        for j in range(1, k - 1):
            bits &= answers.having[2 * rest[j] + new.truth[rest[j]], word]
        while bits:
            found[size], size, bits = word * WORD + lowest(bits), size + 1, bits & bits - 1
    return size


@routine
def _count_marks(
    new: Newcomer, inside: Array, size: int, start: int, marks: Array, codes: Array
) -> None:
    """The codes for LANES first tests from `start`, given the answers in the rest of the cube."""
    for word in range(len(new.masks)):
        for lane in range(LANES):
            marks[unsigned(start + lane)] = -1
        for n in range(size):
            narrow(
                marks, start, new.masks[word, unsigned(inside[n])], new.apart[unsigned(inside[n])]
            )
        for lane in range(LANES):
            test = unsigned(start + lane)
            before = codes[test] if word else 1 + (marks[test] < 0)
            codes[test] = before + 2 * popcount(marks[test] & FULL)


@kernel
def sweep_folded(
    lattice: Lattice, answers: Answers, new: Newcomer, sums_above: Array, part: int
) -> None:
    """Like `sweep`, for the folded level, which must be the second or a later one."""
    k, codes, choose, sums = lattice.top, lattice.codes, lattice.choose, sums_above[part]
    rest, above = np.empty(k, np.int64), np.empty(k, np.int64)  # a cube's tests but for the first
    upper = np.empty(len(answers.labels), np.int64)  # the answers that agree on all but rest[0]
    inside = np.empty(len(answers.labels) + 1, np.int64)
    marks, counts = (
        np.empty(lattice.tests + LANES, np.int64),
        np.empty(lattice.tests + LANES, np.int64),
    )
    ends, pieces = choose[k - 1, lattice.tests], PIECES * len(sums_above)
    for piece in range(part, pieces, len(sums_above)):
        unrank(choose, ends * piece // pieces, k - 1, rest)
        many = -1
        for _ in range(ends * piece // pieces, ends * (piece + 1) // pieces):
            count, at = rest[0], 0
            for j in range(k - 1):
                at += (choose[j + 2, rest[j]] << k) + (new.truth[rest[j]] << j + 1)
            many = many if count else -1
            size = -1
            for start in range(0, count, LANES):
                lanes, alive = min(LANES, count - start), False
                for test in range(start, start + lanes):
                    place = at + (test << k) + new.truth[unsigned(test)]
                    alive |= codes[unsigned(place)] != DEAD_CODE
                    fetch_sides(codes, place + (AHEAD << k), 5, k)
                if not alive:
                    continue
                if many < 0:
                    many = _agreeing(answers, new, rest, k, upper)
                if size < 0:
                    size = 0
                    for n in range(many):
                        inside[unsigned(size)] = upper[n]
                        size += 1 + new.apart[unsigned(upper[n]), unsigned(rest[0])]
                    ranks_above(choose, rest, k, above)
                _count_marks(new, inside, size, start, marks, counts)
                for test in range(start, start + lanes):
                    place, code = (
                        at + (test << k) + new.truth[unsigned(test)],
                        counts[unsigned(test)],
                    )
                    codes[unsigned(place)] = code
                    if code != DEAD_CODE and len(sums):
                        add_coded(lattice, place, test, above, sums)
            next_set(rest, k - 1)
