"""The mixtures that lie between a good end and a bad one.

- A *change* is a feature in which the two ends differ.
- A change can be *opened* into its parts, and a part into parts of its own.
- A *piece* is a change or a part that has not been opened. It is what the search adds and removes.
- An *ordered* piece, such as a number or a version, can be made only so many *steps* far.
- A *mask* is a set of pieces, as the bits of an integer. Bit 0 is the first piece.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.search.interface import RunKey
from samcal.search.origin import Ends
from samcal.search.why.parts import PartPath, Parts
from samcal.space import row_sets
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import features_in
from samcal.space.features import Condition, Row, Test

_MOST_PIECES_LISTED_BY_HAND = 24  # for fewer, a call to NumPy takes longer than a loop


class Mix(NamedTuple):
    """The good end with some pieces applied."""

    mask: int
    partial: tuple[tuple[int, int], ...] = ()  # (piece, steps), for those not made all the way

    def only(self, mask: int) -> Mix:
        """Return this mixture without the pieces that `mask` lacks."""
        partial = tuple((piece, steps) for piece, steps in self.partial if mask >> piece & 1)
        return Mix(self.mask & mask, partial)

    def without(self, mask: int) -> Mix:
        return self.only(~mask)


GOOD_END = Mix(0)
_NO_PARTS = Parts()
# Gives the parts of a change or a part, or None if it has not been opened.
PartsOf: TypeAlias = Callable[[PartPath], Parts | None]


class Piece(NamedTuple):
    path: PartPath  # which begins with the name of its feature
    feature: int
    step_names: tuple[str, ...] = ()  # if its steps are parts, and not values of the feature


def bits_of(mask: int, count: int) -> NDArray[np.bool_]:
    """Return whether a mask has each of the first `count` pieces."""
    packed = np.frombuffer(mask.to_bytes(count // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").astype(bool)


def members(mask: int) -> list[int]:
    """Return the pieces of a mask, in order."""
    if mask.bit_count() > _MOST_PIECES_LISTED_BY_HAND:
        many_pieces: list[int] = row_sets.members(mask).tolist()
        return many_pieces
    pieces = []
    while mask:
        lowest = mask & -mask
        pieces.append(lowest.bit_length() - 1)
        mask ^= lowest
    return pieces


def mask_of(pieces: Iterable[int]) -> int:
    listed = list(pieces)
    if len(listed) <= _MOST_PIECES_LISTED_BY_HAND:
        return sum(1 << piece for piece in listed)
    bits = np.zeros(max(listed) + 1, bool)
    bits[listed] = True
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


class Mixtures:
    """Translates between mixtures, which the search thinks in, and the keys of runs."""

    def __init__(
        self, domain: Domain, ends: Ends, parts_of: PartsOf, by_lines: bool = False
    ) -> None:
        """A hunk is one piece whatever has been opened, unless these are to go `by_lines`."""
        self._by_lines = by_lines
        self._hunks: set[int] = set()
        self.domain = domain
        self.good, self.bad = ends
        self.pieces: list[Piece] = []
        self.spans: dict[int, int] = {}  # the steps of each piece that has more than one
        self.parts_of = parts_of
        self._masks: dict[PartPath, int] = {}  # of each opened change, and of every part
        self.changed_features = [
            feature for feature, value in enumerate(self.good) if value != self.bad[feature]
        ]
        for feature in self.changed_features:
            self._add_change(feature)
        self.count = len(self.pieces)
        self.hunks = mask_of(self._hunks)  # the pieces that are hunks of a source file
        self._good_array = np.array(self.good)
        self._feature_of_piece = np.array([piece.feature for piece in self.pieces])
        self.everything = Mix((1 << self.count) - 1)
        self._constrained = sorted(set().union(*map(features_in, domain.formulas)))

    def is_a_hunk(self, piece: int) -> bool:
        return piece in self._hunks

    def opened_into_lines(self) -> Mixtures:
        return Mixtures(self.domain, Ends(self.good, self.bad), self.parts_of, by_lines=True)

    def mask_at(self, path: PartPath) -> int:
        """Return the pieces of a change or a part."""
        if path in self._masks:
            return self._masks[path]
        return mask_of(number for number, piece in enumerate(self.pieces) if piece.path == path)

    def steps(self, mix: Mix, piece: int) -> int:
        """Return how far a mixture makes a piece; 0 if it lacks it."""
        if not mix.mask >> piece & 1:
            return 0
        return dict(mix.partial).get(piece, self.spans.get(piece, 1))

    def moved(self, mix: Mix, piece: int, steps: int) -> Mix:
        """Return a mixture with one piece made so many steps far."""
        others = mix.without(1 << piece)
        if not steps:
            return others
        partial = list(others.partial)
        if steps < self.spans.get(piece, 1):
            partial.append((piece, steps))
        return Mix(others.mask | 1 << piece, tuple(sorted(partial)))

    def reached(self, mix: Mix, goal: Mix) -> int:
        """Return the pieces of `goal` that `mix` makes at least as far."""
        short = mask_of(piece for piece, steps in mix.partial if steps < self.steps(goal, piece))
        return mix.mask & goal.mask & ~short

    def includes(self, outer: Mix, inner: Mix) -> bool:
        return self.reached(outer, inner) == inner.mask

    def size(self, mix: Mix) -> tuple[int, int]:
        """Return what orders mixtures: first their pieces, and then how far those go."""
        steps_short = sum(self.spans[piece] - steps for piece, steps in mix.partial)
        return mix.mask.bit_count(), -steps_short

    def whole_changes(self, mask: int) -> int:
        """Return all the pieces of the changes to which some pieces belong."""
        for path, pieces in self._masks.items():
            if len(path) == 1 and pieces & mask:
                mask |= pieces
        return mask

    def whole_parts(self, mask: int) -> int:
        """Return all the pieces of the largest parts to which some pieces belong."""
        for piece in members(mask):
            if len(path := self.pieces[piece].path) > 1:
                mask |= self._masks[path[:2]]
        return mask

    def with_neighbours(self, mask: int) -> int:
        """Return the largest parts to which some pieces belong, and the next on either side."""
        parts = self.whole_parts(mask)
        one_piece_wider = parts | parts << 1 | parts >> 1
        return self.whole_parts(one_piece_wider & self.whole_changes(mask))

    def with_contents(self, mask: int) -> int:
        """Return some pieces, and all that lies in the blocks of which they are the frames."""
        for path, pieces in self._masks.items():
            if (
                pieces & -pieces & mask
                and pieces.bit_count() > 1
                and (self.parts_of(path) or _NO_PARTS).framed
            ):
                mask |= pieces
        return mask

    def largest_lacking(self, mix: Mix, piece: int) -> PartPath:
        """Return the largest change or part around a piece of which a mixture has nothing."""
        path = self.pieces[piece].path
        while len(path) > 1 and not self._masks[path[:-1]] & mix.mask:
            path = path[:-1]
        return path

    def row(self, mix: Mix) -> Row:
        """Return a mixture's point. A change of which any part is made has its bad value."""
        row = list(self.good)
        for piece in members(mix.mask):
            feature = self.pieces[piece].feature
            row[feature] = self.bad[feature]
        for piece, steps in mix.partial:
            _, feature, step_names = self.pieces[piece]
            if not step_names:
                direction = 1 if self.bad[feature] > self.good[feature] else -1
                row[feature] = self.good[feature] + direction * steps
        return tuple(row)

    def key(self, mix: Mix) -> RunKey:
        return RunKey(self.row(mix), frozenset(self._left_out(mix)))

    def mix(self, key: RunKey) -> Mix | None:
        """Return the mixture that was run, or None if the run is not between the ends."""
        row, good, bad = key.row, self.good, self.bad
        is_applied = (np.array(row) != self._good_array)[self._feature_of_piece]
        mask = int.from_bytes(np.packbits(is_applied, bitorder="little").tobytes(), "little")
        for path in key.left_out:
            mask &= ~self._masks.get(path, 0)
        partial = []
        for piece, span in self.spans.items():
            path, feature, step_names = self.pieces[piece]
            if step_names:
                steps = sum((*path, name) not in key.left_out for name in step_names)
            elif min(good[feature], bad[feature]) < row[feature] < max(good[feature], bad[feature]):
                steps = abs(row[feature] - good[feature])
            else:
                continue
            if steps < span and mask >> piece & 1:
                partial.append((piece, steps))
        mix = Mix(mask, tuple(partial))
        return mix if self.key(mix) == key else None

    def allows(self, mix: Mix) -> bool:
        return not self._constrained or self.domain.allows(self.row(mix))

    def grown(self, mix: Mix, within: Mix) -> Mix:
        """Add to a mixture what the constraints demand, out of a larger one that they allow."""
        return self._repaired(mix, within)

    def shrunk(self, mix: Mix) -> Mix:
        """Remove from a mixture the changes that the constraints forbid in it."""
        return self._repaired(mix, GOOD_END)

    def _add_change(self, feature: int) -> None:
        described = self.domain.space.features[feature]
        steps = abs(self.bad[feature] - self.good[feature])
        if described.ordered and steps > 1:
            self.spans[len(self.pieces)] = steps
            self.pieces.append(Piece((described.name,), feature))
        else:
            self._add_pieces((described.name,), feature, is_a_hunk=False)

    def _add_pieces(self, path: PartPath, feature: int, is_a_hunk: bool) -> None:
        first = len(self.pieces)
        parts = self.parts_of(path) or _NO_PARTS
        if is_a_hunk and not self._by_lines:
            self._hunks.add(first)
            parts = _NO_PARTS
        if parts.ordered and len(parts.names) > 1:
            self.spans[first] = len(parts.names)
        if parts.ordered or not parts.names:
            self.pieces.append(Piece(path, feature, parts.names))
        else:
            for name in parts.names:
                self._add_pieces((*path, name), feature, parts.are_hunks)
        if len(path) > 1 or parts.names:
            self._masks[path] = (1 << len(self.pieces)) - (1 << first)

    def _left_out(self, mix: Mix) -> Iterator[PartPath]:
        """Yield the largest parts that a mixture lacks, of the changes that it has in part."""
        for path, mask in self._masks.items():
            if len(path) > 1 and not mask & mix.mask and self._masks[path[:-1]] & mix.mask:
                yield path
        for piece, steps in mix.partial:
            path, _, step_names = self.pieces[piece]
            yield from ((*path, name) for name in step_names[steps:])

    def _repaired(self, mix: Mix, allowed: Mix) -> Mix:
        """Move from an allowed mixture towards `mix`, until no further value of it can be taken."""
        if self.allows(mix):
            return mix
        wanted = self.row(mix)
        start = self.row(allowed)
        differing = [feature for feature in self._constrained if wanted[feature] != start[feature]]
        row = start
        for feature in differing:
            if row[feature] == wanted[feature]:
                continue
            nearer = self._row_with(feature, wanted, row)
            if nearer and all(
                nearer[other] in (wanted[other], start[other]) for other in differing
            ):
                row = nearer
        as_allowed = {feature for feature in differing if row[feature] != wanted[feature]}
        taken = mask_of(n for n, piece in enumerate(self.pieces) if piece.feature in as_allowed)
        kept, restored = mix.without(taken), allowed.only(taken)
        return Mix(kept.mask | restored.mask, tuple(sorted(kept.partial + restored.partial)))

    def _row_with(self, feature: int, wanted: Row, current: Row) -> Row | None:
        """Find an allowed row with one more wanted value, and the others current or wanted."""
        conditions: list[Condition] = []
        for other in self._constrained:
            alternative = wanted[other] if other == feature else current[other]
            conditions += self._either(other, wanted[other], alternative)
        return self.domain.find(conditions, wanted)

    def _either(self, feature: int, one: int, other: int) -> list[Condition]:
        """Return conditions that hold a feature to two values, or if ordered to those between."""
        described = self.domain.space.features[feature]
        if not described.ordered:
            excluded = set(range(described.size)) - {one, other}
            return [(Test(feature, value), False) for value in sorted(excluded)]
        low, high = sorted((one, other))
        conditions = [(Test(feature, high, True), True)]
        if low:
            conditions.append((Test(feature, low - 1, True), False))
        return conditions
