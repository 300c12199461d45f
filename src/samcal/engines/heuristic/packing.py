"""The point that clears the most suspects, by local search.

A move enters one more suspect, and then breaks the guards and forbidden cubes that it has no
room for. It is kept unless the score falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.grid import Grid, stack_cubes
from samcal.engines.exact.literals import Axes, excludes, holds
from samcal.engines.heuristic.suspects import ANY_RULES, NO_RULE, ONE_RULE, Guards, Suspects, pick
from samcal.engines.jit import Array, generator_seed, kernel, routine, uniform
from samcal.space.features.space import Row

_RECENT = 128
_MOST_REPAIRS = 12  # in one move; the first of a climb may take one for each guard


class _Board(NamedTuple):
    """`all` has the suspects, then the guards of each theory, then the forbidden cubes."""

    all: Suspects
    first: Array  # by theory, its first guard; then the first forbidden cube; then the end
    begin: Array  # by literal, its place in `holders`
    holders: Array  # the cubes that have each literal
    point: Array
    truth: Array
    misses: Array  # by cube, its literals that fail at the point
    sums: Array  # by theory and room, the weight of the suspects that the point is in
    held: Array  # by theory, the guards that the point is in; last, the forbidden cubes
    recent: Array  # the last cubes that forbade the point; the last entry counts them
    trail: Array  # the axes that this move changed, with their slots before; row 0 counts them


@routine
def _count(board: _Board, cube: int, sign: int) -> None:
    if cube < board.first[0]:
        board.sums[board.all.owner[cube], board.all.room[cube]] += sign * board.all.weights[cube]
    else:
        board.held[board.all.owner[cube]] += sign
        if sign > 0 and cube >= board.first[-2]:
            board.recent[board.recent[-1] % _RECENT] = cube
            board.recent[-1] += 1


@routine
def _move(axes: Axes, board: _Board, axis: int, slot: int) -> None:
    board.point[axis] = slot
    for test in range(axes.first[axis], axes.first[axis + 1]):
        outcome = holds(axes, test, slot)
        if outcome == board.truth[test]:
            continue
        board.truth[test], gained = outcome, 2 * test + outcome
        for at in range(board.begin[gained ^ 1], board.begin[(gained ^ 1) + 1]):
            cube = board.holders[at]
            board.misses[cube] += 1
            if board.misses[cube] == 1:
                _count(board, cube, -1)
        for at in range(board.begin[gained], board.begin[gained + 1]):
            cube = board.holders[at]
            board.misses[cube] -= 1
            if not board.misses[cube]:
                _count(board, cube, 1)


@routine
def _score(board: _Board) -> float:
    total = 0.0
    for owner in range(len(board.sums)):
        for room in range(min(board.held[owner], ANY_RULES), ANY_RULES + 1):
            total += board.sums[owner, room]
    return float(total - board.held[-1])


@routine
def _make_true(axes: Axes, board: _Board, literal: int, cube: Array, state: Array) -> None:
    """Move the axis of a literal to a slot at which it holds, and so do those of `cube`."""
    axis = axes.axis[literal >> 1]
    start = int(uniform(state) * axes.slots[axis])
    for step in range(axes.slots[axis] if board.trail[0, 0] + 1 < len(board.trail) else 0):
        slot, j = (start + step) % axes.slots[axis], 0
        if holds(axes, literal >> 1, slot) != literal & 1:
            continue
        while cube[j] >= 0 and (
            axes.axis[cube[j] >> 1] != axis or holds(axes, cube[j] >> 1, slot) == cube[j] & 1
        ):
            j += 1
        if cube[j] < 0:
            made = board.trail[0, 0] = board.trail[0, 0] + 1
            board.trail[made, 0], board.trail[made, 1] = axis, board.point[axis]
            _move(axes, board, axis, slot)
            return


@routine
def _breaker(axes: Axes, board: _Board, owner: int, cube: Array, state: Array) -> int:
    """A literal that breaks one of an owner's guards that hold, and not `cube`; or -1."""
    found, choices = -1, 0
    many = owner == len(board.sums) and board.first[-1] - board.first[-2] > _RECENT
    for at in range(
        min(_RECENT, board.recent[-1]) if many else board.first[owner + 1] - board.first[owner]
    ):
        guard, j = board.recent[at] if many else board.first[owner] + at, 0
        while not board.misses[guard] and board.all.cubes[guard, j] >= 0:
            literal, j = board.all.cubes[guard, j] ^ 1, j + 1
            if not excludes(axes, cube, literal):
                choices += 1
                found = literal if uniform(state) * choices < 1 else found
    return found


@routine
def _enter(axes: Axes, board: _Board, suspect: int, repairs: int, state: Array) -> None:
    cube, owner, room = board.all.cubes[suspect], board.all.owner[suspect], board.all.room[suspect]
    board.trail[0, 0] = j = 0
    while True:
        if cube[j] >= 0:
            literal, j = cube[j], j + 1
        else:
            crowded = room < ANY_RULES and board.held[owner] > room
            if not repairs or not (crowded or board.held[-1]):
                return
            literal = _breaker(axes, board, owner if crowded else len(board.sums), cube, state)
            repairs -= 1
            if literal < 0:
                return
        if board.truth[literal >> 1] != literal & 1:
            _make_true(axes, board, literal, cube, state)


@routine
def _next_suspect(board: _Board, cumulative: Array, tries: int, state: Array) -> int:
    """The nearest of a few, drawn by weight, among those that the point does not clear."""
    best, least = -1, 1 << 30
    for _ in range(tries):
        suspect = pick(cumulative, state)
        room, held = board.all.room[suspect], board.held[board.all.owner[suspect]]
        # Between no rule and one rule, or two different ones, a move is nearly always a loss.
        astray = (room == NO_RULE and held > 0) or (room == ONE_RULE and held != 1)
        distance = board.misses[suspect] + 2 * astray
        if best < 0 or 0 < distance < least:
            best, least = suspect, distance if distance else least
    return best


@routine
def _index(board: _Board) -> None:
    """Fill `begin` and `holders`, and count the misses at a point where no test holds."""
    cubes, begin = board.all.cubes, board.begin
    for filling in range(2):
        for cube in range(len(cubes)):
            j = 0
            while cubes[cube, j] >= 0:
                literal, j = cubes[cube, j], j + 1
                if filling:
                    board.holders[begin[literal + 1]] = cube
                    board.misses[cube] += literal & 1
                begin[literal + 2 - filling] += 1
            if filling and not board.misses[cube]:
                _count(board, cube, 1)
        for literal in range(0 if filling else len(begin) - 1):
            begin[literal + 1] += begin[literal]


@kernel
def pack(
    axes: Axes,
    cubes: Suspects,
    first: Array,
    cumulative: Array,
    starts: Array,
    moves: int,
    state: Array,
    best: Array,
) -> float:
    """Climb from each of `starts`. Writes the best point into `best`, and returns its score.

    `cubes` and `first` are as in `_Board`. The suspects' weights add up to at most 1, so a point
    in a forbidden cube scores below every other; `cumulative` has their sums.
    """
    count, owners = len(cubes.owner), len(first) - 2
    board = _Board(
        cubes,
        first,
        np.zeros(2 * len(axes.axis) + 2, np.int64),
        np.empty(cubes.cubes.size, np.int32),
        np.zeros(len(best), np.int64),
        np.zeros(len(axes.axis), np.int64),
        np.zeros(count, np.int32),
        np.zeros((owners, 3), np.float64),
        np.zeros(owners + 1, np.int64),
        np.zeros(_RECENT + 1, np.int64),
        np.zeros((cubes.cubes.shape[1] + count - first[0] + _MOST_REPAIRS, 2), np.int64),
    )
    _index(board)
    record = -np.inf
    for start in starts:
        for axis in range(len(best)):
            _move(axes, board, axis, start[axis])
        score = -0.25 - board.held[-1]  # the first move may lose all, but break no constraint
        for move in range(moves):
            repairs = _MOST_REPAIRS if move else _MOST_REPAIRS + first[-2] - first[0]
            suspect = _next_suspect(board, cumulative, 4 if move else 1, state)
            _enter(axes, board, suspect, repairs, state)
            found = _score(board)
            if found >= score - 1e-12:
                score = found
                continue
            for made in range(board.trail[0, 0], 0, -1):
                _move(axes, board, board.trail[made, 0], board.trail[made, 1])
        if score > record:
            record = score
            for axis in range(len(best)):
                best[axis] = board.point[axis]
    return record


def best_packing(
    grid: Grid, suspects: Suspects, guards: Guards, starts: Array, moves: int, seed: int
) -> tuple[Row, float]:
    """A point, and the share of the suspects' weight that it clears: 0 if it is forbidden."""
    state = np.array([generator_seed(seed)], np.int64)
    weights = suspects.weights / (2 * suspects.weights.sum())

    def search(slots: Array) -> float:
        forbidden = grid.axes.forbidden
        first = len(weights) + np.append(guards.first, guards.first[-1] + len(forbidden))
        owners = np.append(suspects.owner, np.repeat(np.arange(len(first) - 1), np.diff(first)))
        cubes = stack_cubes([suspects.cubes, guards.cubes, forbidden])
        everything = Suspects(cubes, weights, suspects.room, owners)
        return pack(grid.axes, everything, first, weights.cumsum(), starts, moves, state, slots)

    row, score = grid.allowed_point(search, seed)
    return row, 2 * score if score > 1e-9 else 0.0
