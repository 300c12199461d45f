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
from samcal.engines.jit import FULL, WORD, Array, kernel, lowest, popcount, routine, unsigned

_LOOK_EVERY = 12  # answers, whether any mark is left in a word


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
    apart = -(truth != truth[index]).astype(np.int64)
    return Newcomer(truth[index].astype(np.int64), np.ascontiguousarray(masks.T), apart)


@routine
def _narrow(marks: Array, count: int, mask: int, apart: Array) -> None:
    for test in range(count):
        marks[test] &= mask | apart[test]


@routine
def _any_left(marks: Array, count: int) -> bool:
    left = 0
    for test in range(count):
        left |= marks[test]
    return left != 0


@kernel
def update_folded(lattice: Lattice, answers: Answers, new: Newcomer, part: int, parts: int) -> None:
    """One of `parts` parts of the level, which must be the second or a later one."""
    k, codes, choose = lattice.top, lattice.codes, lattice.choose
    sets, prefixes = choose[k, lattice.tests], choose[k - 1, lattice.tests]
    rest = np.empty(k, np.int64)  # a cube's tests but for the first
    upper = np.empty(len(answers.everyone), np.int64)  # the answers that agree on all but rest[0]
    inside = np.empty(len(answers.labels), np.int64)
    marks, counts = np.empty(lattice.tests, np.int64), np.empty(lattice.tests, np.int64)
    start, stale = prefixes * part // parts, True
    unrank(choose, start, k - 1, rest)
    for _ in range(start, prefixes * (part + 1) // parts):
        count, at = rest[0], 0
        for j in range(k - 1):
            at += choose[j + 2, rest[j]] + (sets << j + 1) * new.truth[rest[j]]
        stale |= count == 0
        while count and codes[at + count - 1 + sets * new.truth[count - 1]] == DEAD_CODE:
            count -= 1
        if count:
            for word in range(len(upper) if stale else 0):
                upper[word] = answers.everyone[word]
                for j in range(1, k - 1):
                    upper[word] &= answers.having[2 * rest[j] + new.truth[rest[j]], word]
            stale, size = False, 0
            for word in range(len(upper)):
                bits = upper[word] & answers.having[2 * rest[0] + new.truth[rest[0]], word]
                while bits:
                    inside[size], size, bits = word * WORD + lowest(bits), size + 1, bits & bits - 1
            for word in range(len(new.masks)):
                for test in range(count):
                    marks[test] = -1
                for n in range(size):
                    _narrow(marks, count, new.masks[word, inside[n]], new.apart[inside[n]])
                    if n % _LOOK_EVERY == _LOOK_EVERY - 1 and not _any_left(marks, count):
                        break
                for test in range(count):
                    counts[test] = (counts[test] if word else 0) + popcount(marks[test] & FULL)
            for test in range(count):
                code = 2 * counts[test] + 1 + (marks[test] < 0)
                codes[unsigned(at + test + sets * new.truth[test])] = code
        next_set(rest, k - 1)
