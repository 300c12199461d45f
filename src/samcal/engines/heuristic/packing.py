"""The point that clears the most suspects, found by local search.

It chooses the aimed checks of `learn`, and the last questions of a proof (`exact.endgame`), whose
suspects are the rivals.

Terms. A *cube* is a row of literals (`2 * test + outcome`), ended by -1, and a point has one *slot*
on the *axis* of each feature (see `exact.grid`). A *suspect* is a cube in which some theory,
its *owner*, might be wrong. A point *clears* it if it lies inside, and in no more of the owner's
rules, or *guards*, than the suspect has *room* for (see `suspects`). A *forbidden* cube holds no
allowed point, and is treated as a guard of one more owner, the last.

A point's *score* is the weight of the suspects that it clears, less 1 for each forbidden cube that
it is in. A *move* enters one more suspect, and then makes *repairs*: it leaves the forbidden cubes,
and the guards for which the suspect has no room. The move is undone if the score falls.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from samcal.engines.exact.grid import Axes, Grid, excludes, outcome_at, stack_cubes
from samcal.engines.heuristic import ANY_RULES, NO_RULE, ONE_RULE
from samcal.engines.heuristic.suspects import Guards, Suspects, pick
from samcal.engines.jit import Array, generator_seed, kernel, routine, uniform, unsigned
from samcal.space.features import Row

_RECENT = 128  # of more forbidden cubes than this, a repair reads only the last that were entered
_MOST_LEAN = 1.2  # above 1, so that some climbs start at the very baseline or its opposite
_MOST_REPAIRS = 12  # in one move; the first of a climb may take one more for each guard
_CANDIDATES = 4  # suspects drawn for one move, which enters the nearest
_WRONG_GUARDS_DISTANCE = 2  # as many missed literals as it is worth to be in the wrong guards
_FAR = 1 << 30
_TOTAL_WEIGHT = 0.5  # under 1, so that a point in a forbidden cube scores below every other
# The first move may end with no suspect cleared, but not in more forbidden cubes.
_FIRST_MOVE_ALLOWANCE = -0.25
# Scores are running sums of floats, so these differences are only rounding.
_SAME_SCORE = 1e-12
_NO_SCORE = 1e-9


class _Board(NamedTuple):
    """The cubes, and the current point with counts that each change of a slot keeps up to date."""

    items: Suspects  # the suspects, then the guards of each owner, then the forbidden cubes
    first_guard: Array  # by owner, its first guard in `items`; one more entry ends the last
    first_holder: Array  # by literal, where its cubes start in `holders`
    holders: Array  # literal after literal, the cubes that have it
    point: Array
    truth: Array  # by test, its outcome at the point
    misses: Array  # by cube, how many of its literals fail at the point
    crossed: Array  # scratch for the cubes that one change enters or leaves
    entered_weight: Array  # by owner and room, the weight of the suspects that the point is in
    guards_held: Array  # by owner, the guards that the point is in; last, the forbidden cubes
    recent: Array  # a ring of the last forbidden cubes entered; the last entry counts them all
    trail: Array  # the axes that this move changed, with their slots before; [0, 0] counts them


@routine
def _count_cube(board: _Board, cube: int, sign: int) -> None:
    """Note that the point has entered a cube, with the sign 1, or has left it, with -1."""
    owner = unsigned(board.items.owner[cube])
    if cube < board.first_guard[0]:  # a suspect
        room = unsigned(board.items.room[cube])
        board.entered_weight[owner, room] += sign * board.items.weights[cube]
    else:
        board.guards_held[owner] += sign
        if sign > 0 and cube >= board.first_guard[-2]:  # a forbidden cube
            board.recent[board.recent[-1] % _RECENT] = cube
            board.recent[-1] += 1


@routine
def _set_slot(axes: Axes, board: _Board, axis: int, slot: int) -> None:
    """Move the point along one axis, and keep the counts in step."""
    board.point[axis] = slot
    for test in range(axes.first_test[axis], axes.first_test[axis + 1]):
        outcome = outcome_at(axes, test, slot)
        if outcome == board.truth[test]:
            continue
        board.truth[test] = outcome
        for gain in range(2):  # first the literal that now fails, then the one that holds
            literal = 2 * test + (outcome if gain else 1 - outcome)
            count = 0
            for entry in range(board.first_holder[literal], board.first_holder[literal + 1]):
                # With no branch: list each cube, but step past it only if it is entered or left.
                cube = board.holders[unsigned(entry)]
                board.crossed[unsigned(count)] = cube
                count += board.misses[cube] == gain
                board.misses[cube] += 1 - 2 * gain
            for entry in range(count):
                _count_cube(board, board.crossed[entry], 2 * gain - 1)


@routine
def _score(board: _Board) -> float:
    """Return the score of the current point."""
    cleared = 0.0
    for owner in range(len(board.entered_weight)):
        for room in range(min(board.guards_held[owner], ANY_RULES), ANY_RULES + 1):
            cleared += board.entered_weight[owner, room]
    return float(cleared - board.guards_held[-1])


@routine
def _make_true(axes: Axes, board: _Board, literal: int, cube: Array, random_state: Array) -> None:
    """Move a literal's axis to a random slot at which it holds, and `cube` does not object."""
    axis = axes.axis[literal >> 1]
    first_slot = int(uniform(random_state) * axes.slots[axis])
    change = board.trail[0, 0] + 1
    if change >= len(board.trail):  # it could not be undone
        return
    for step in range(axes.slots[axis]):
        slot = (first_slot + step) % axes.slots[axis]
        if outcome_at(axes, literal >> 1, slot) != literal & 1:
            continue
        j = 0
        while cube[j] >= 0 and (
            axes.axis[cube[j] >> 1] != axis or outcome_at(axes, cube[j] >> 1, slot) == cube[j] & 1
        ):
            j += 1
        if cube[j] < 0:
            board.trail[0, 0] = change
            board.trail[change, 0] = axis
            board.trail[change, 1] = board.point[axis]
            _set_slot(axes, board, axis, slot)
            return


@routine
def _draw_repair(axes: Axes, board: _Board, owner: int, cube: Array, random_state: Array) -> int:
    """Draw a literal that leaves one of an owner's guards but not `cube`, or return -1."""
    guard_count = board.first_guard[owner + 1] - board.first_guard[owner]
    only_recent = owner == len(board.entered_weight) and guard_count > _RECENT
    if only_recent:
        guard_count = min(_RECENT, board.recent[-1])
    repair = -1
    choices = 0
    for entry in range(guard_count):
        guard = board.recent[entry] if only_recent else board.first_guard[owner] + entry
        j = 0
        while not board.misses[guard] and board.items.cubes[guard, j] >= 0:
            opposite = board.items.cubes[guard, j] ^ 1
            j += 1
            if not excludes(axes, cube, opposite):
                choices += 1
                if uniform(random_state) * choices < 1:  # in the end, each is as likely
                    repair = opposite
    return repair


@routine
def _enter(axes: Axes, board: _Board, suspect: int, repairs: int, random_state: Array) -> None:
    """Make one move: meet each literal of a suspect, and then make up to `repairs` repairs.

    Both are done in one loop, because each call of `_make_true` is compiled in full.
    """
    cube = board.items.cubes[suspect]
    owner, room = board.items.owner[suspect], board.items.room[suspect]
    board.trail[0, 0] = 0
    j = 0
    while True:
        if cube[j] >= 0:
            literal = cube[j]
            j += 1
        else:
            in_too_many_guards = room < ANY_RULES and board.guards_held[owner] > room
            if not repairs or not (in_too_many_guards or board.guards_held[-1]):
                return
            repairs -= 1
            owner_to_leave = owner if in_too_many_guards else len(board.entered_weight)
            literal = _draw_repair(axes, board, owner_to_leave, cube, random_state)
            if literal < 0:
                return
        if board.truth[literal >> 1] != literal & 1:
            _make_true(axes, board, literal, cube, random_state)


@routine
def _next_suspect(
    board: _Board, cumulative_weights: Array, candidates: int, random_state: Array
) -> int:
    """Draw a few suspects by weight, and return the nearest that the point does not yet clear."""
    nearest = -1
    least_distance = _FAR
    for _ in range(candidates):
        suspect = pick(cumulative_weights, random_state)
        room = board.items.room[suspect]
        held = board.guards_held[board.items.owner[suspect]]
        distance = board.misses[suspect]
        # Between no rule and one rule, or two different ones, a move is nearly always a loss.
        if (room == NO_RULE and held > 0) or (room == ONE_RULE and held != 1):
            distance += _WRONG_GUARDS_DISTANCE
        if 0 < distance < least_distance:
            nearest = suspect
            least_distance = distance
        elif nearest < 0:
            nearest = suspect
    return nearest


@routine
def _index_cubes(board: _Board) -> None:
    """Fill `first_holder` and `holders`, and set the counts for a point where no test holds.

    This is a counting sort. Entry `literal + 2` first counts a literal's cubes. Once summed, entry
    `literal + 1` is where they start. Filling advances it to where those of the next literal do.
    Counting and filling share one loop: written as two, they made all of `pack` a fifth slower.
    """
    cubes, first_holder = board.items.cubes, board.first_holder
    for filling in range(2):
        for cube in range(len(cubes)):
            j = 0
            while cubes[cube, j] >= 0:
                literal = cubes[cube, j]
                j += 1
                if filling:
                    board.holders[unsigned(first_holder[unsigned(literal + 1)])] = cube
                    first_holder[unsigned(literal + 1)] += 1
                    board.misses[cube] += literal & 1
                else:
                    first_holder[unsigned(literal + 2)] += 1
            if filling and not board.misses[cube]:
                _count_cube(board, cube, 1)
        if not filling:
            for literal in range(len(first_holder) - 1):
                first_holder[literal + 1] += first_holder[literal]


@kernel
def pack(
    axes: Axes,
    items: Suspects,
    first_guard: Array,
    cumulative_weights: Array,
    starts: Array,
    moves: int,
    random_state: Array,
    best: Array,
) -> float:
    """Climb from each of `starts`, write the best point into `best`, and return its score.

    `items` and `first_guard` are as in `_Board`. The suspects' weights add up to less than 1.
    """
    item_count = len(items.owner)
    theory_count = len(first_guard) - 2
    guard_count = first_guard[-2] - first_guard[0]
    longest_move = items.cubes.shape[1] + item_count - first_guard[0] + _MOST_REPAIRS
    board = _Board(
        items=items,
        first_guard=first_guard,
        first_holder=np.zeros(2 * len(axes.axis) + 2, np.int64),
        holders=np.empty(items.cubes.size, np.uint32),
        point=np.zeros(len(best), np.int64),
        truth=np.zeros(len(axes.axis), np.int64),
        misses=np.zeros(item_count, np.int32),
        crossed=np.empty(item_count + 1, np.uint32),
        entered_weight=np.zeros((theory_count, 3), np.float64),
        guards_held=np.zeros(theory_count + 1, np.int64),
        recent=np.zeros(_RECENT + 1, np.int64),
        trail=np.zeros((longest_move, 2), np.int64),
    )
    _index_cubes(board)
    best_score = -np.inf
    for start in starts:
        for axis in range(len(best)):
            _set_slot(axes, board, axis, start[axis])
        score = _FIRST_MOVE_ALLOWANCE - board.guards_held[-1]
        for move in range(moves):
            # The first move picks by weight alone, and may have to leave every guard.
            candidates = _CANDIDATES if move else 1
            repairs = _MOST_REPAIRS if move else _MOST_REPAIRS + guard_count
            suspect = _next_suspect(board, cumulative_weights, candidates, random_state)
            _enter(axes, board, suspect, repairs, random_state)
            new_score = _score(board)
            if new_score >= score - _SAME_SCORE:
                score = new_score
                continue
            for change in range(board.trail[0, 0], 0, -1):
                _set_slot(axes, board, board.trail[change, 0], board.trail[change, 1])
        if score > best_score:
            best_score = score
            for axis in range(len(best)):
                best[axis] = board.point[axis]
    return best_score


def leaning_starts(axes: Axes, count: int, seed: int) -> Array:
    """Return random points, as slots, that lean to the baseline, away from it, or neither."""
    rng = np.random.default_rng(seed)
    # A lean's sign is its direction, and its size is the chance that an axis follows it.
    lean = rng.uniform(-_MOST_LEAN, _MOST_LEAN, (count, 1))
    random_slots = rng.integers(0, axes.slots, (count, len(axes.slots)))
    off_baseline = np.where(random_slots == axes.baseline_slot, random_slots + 1, random_slots)
    far_slots = np.where(axes.ordered, axes.slots - 1, off_baseline % axes.slots)
    leaning_slots = np.where(lean < 0, axes.baseline_slot, far_slots)
    follows_lean = rng.random(random_slots.shape) < abs(lean)
    return np.where(follows_lean, leaning_slots, random_slots)


def best_packing(
    grid: Grid, suspects: Suspects, guards: Guards, starts: Array, moves: int, seed: int
) -> tuple[Row, float]:
    """Return a point, and the share of the suspects' weight that it clears: 0 if it is forbidden.

    `starts` has a row of slots for each climb, and each climb makes `moves` moves.
    """
    random_state = np.array([generator_seed(seed)], np.int64)
    weights = suspects.weights / (suspects.weights.sum() / _TOTAL_WEIGHT)

    def search(slots: Array) -> float:
        forbidden = grid.axes.forbidden  # each failed search adds to these
        first_guard = len(weights) + np.append(guards.first, guards.first[-1] + len(forbidden))
        guard_owners = np.repeat(np.arange(len(first_guard) - 1), np.diff(first_guard))
        items = Suspects(
            cubes=stack_cubes([suspects.cubes, guards.cubes, forbidden]),
            weights=weights,
            room=suspects.room,
            owner=np.append(suspects.owner, guard_owners),
        )
        return pack(
            grid.axes, items, first_guard, weights.cumsum(), starts, moves, random_state, slots
        )

    row, score = grid.allowed_point(search, seed)
    if score <= _NO_SCORE:
        return row, 0.0
    return row, score / _TOTAL_WEIGHT
