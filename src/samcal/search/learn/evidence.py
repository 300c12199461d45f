"""The record of which points have been run, and for what purpose. All outputs share it."""

from __future__ import annotations

import itertools
import random
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TypeAlias

from samcal.search.learn.clues import Message, MessageReader
from samcal.search.messages import telling_line
from samcal.search.results import Role
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, distance

# The points that have been handed out and not yet answered, each with its purpose.
Pending: TypeAlias = Mapping[Row, Role]

# If so many random draws all hit points that were run, few are left, and the solver must find one.
_MOST_DRAWS = 200
# Up to so many points, trying each against the constraints takes no time that a user would notice.
_MOST_POINTS_COUNTED = 4_096


class Evidence:
    """The runs so far, in order, without their labels, which each output's strategy keeps.

    A *row* is a point, written as the position of each feature's value. A run's *role* is the
    purpose for which it was made. The *baseline* is the plainest point, or one known to work.
    """

    def __init__(self, domain: Domain, seed: int, good: Row | None = None) -> None:
        self.domain = domain
        self.baseline = domain.baseline(good)
        # These three have one entry for each run.
        self.rows: list[Row] = []
        self.roles: list[Role] = []
        self.error_texts: list[str] = []  # an excerpt of the run's error output
        self._message_texts: dict[Row, str] = {}
        self.first: dict[Row, int] = {}  # for each point, the index of its first run
        self.points: list[Row] = []  # the rows without repeats
        self._repeated_points: set[Row] = set()
        self._seed = seed
        self._solver_found_no_new_point = False

    def add(self, row: Row, role: Role, error_text: str = "", label_text: str = "") -> None:
        """Record one more run. If it printed no error, a label that is text serves as one."""
        if text := error_text or label_text:
            self._message_texts.setdefault(row, text)
        if row in self.first:
            self._repeated_points.add(row)
        else:
            self.first[row] = len(self.rows)
            self.points.append(row)
        self.rows.append(row)
        self.roles.append(role)
        self.error_texts.append(error_text)

    def message_at(self, row: Row) -> Message | None:
        """Return what a point said when it was run, if anything."""
        text = self._message_texts.get(row)
        return self._message_reader.read(text) if text else None

    def plainest_error(self) -> str:
        """Return the error of the run nearest to the baseline, which best shows a bad set-up."""
        changes = [distance(row, self.baseline) for row in self.rows]
        return telling_line(self.error_texts[changes.index(min(changes))])

    @cached_property
    def _message_reader(self) -> MessageReader:
        return MessageReader(self.domain.space)

    @property
    def repeats(self) -> int:
        """Return the number of points that have been run more than once."""
        return len(self._repeated_points)

    def was_repeated(self, row: Row) -> bool:
        """Return whether this point has been run more than once."""
        return row in self._repeated_points

    def first_role(self, row: Row) -> Role:
        """Return the purpose for which this point was first run."""
        return self.roles[self.first[row]]

    def is_new(self, row: Row, pending: Collection[Row]) -> bool:
        """Return whether this point is neither run nor pending."""
        return row not in self.first and row not in pending

    def seed(self, *position: int) -> int:
        """Return the seed for a choice made at this position in the search.

        No generator is carried from choice to choice, so a resumed search goes on alike.
        """
        return random.Random(repr((self._seed, *position))).getrandbits(62)

    @property
    def complete(self) -> bool:
        """Return whether every allowed point is known to have been run."""
        return self._solver_found_no_new_point or len(self.first) == self.domain.space.point_count

    @property
    def most_points_left(self) -> int:
        """Return an upper bound on the allowed points not yet run.

        It is exact unless the space is both large and constrained.
        """
        if self.complete:
            return 0
        return max(0, self._most_allowed_points - len(self.first))

    @cached_property
    def _most_allowed_points(self) -> int:
        space = self.domain.space
        if not self.domain.require or space.point_count > _MOST_POINTS_COUNTED:
            return space.point_count
        every_point = itertools.product(*map(range, space.sizes))
        return sum(map(self.domain.allows, every_point))

    def draw_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """Draw a new allowed point uniformly. Return None if sampling finds none."""
        for _ in range(_MOST_DRAWS):
            row = self.domain.draw(rng)
            if row is None or self.is_new(row, pending):
                return row
        return None

    def any_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """Return some new allowed point, or None if there is none."""
        if self.complete:
            return None
        row = self.draw_new(pending, rng)
        if row is None:
            near = tuple(rng.randrange(size) for size in self.domain.space.sizes)
            row = self.domain.find_new(near, [*self.first, *pending])
            self._solver_found_no_new_point = row is None and not pending
        return row


def count_pending(pending: Pending, *roles: Role) -> int:
    """Count the pending runs that have one of these roles."""
    return sum(role in roles for role in pending.values())
