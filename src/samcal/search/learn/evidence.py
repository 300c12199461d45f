"""The points that have been run, and why. Every output shares them."""

from __future__ import annotations

import random
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TypeAlias

from samcal.search.learn.checks.combinations import Combinations
from samcal.search.results import Role
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row

Pending: TypeAlias = Mapping[Row, Role]  # handed out, and not yet answered

_DRAWS = 200


class Evidence:
    def __init__(self, domain: Domain, seed: int, good: Row | None = None) -> None:
        self.domain, self.baseline = domain, domain.baseline(good)
        self.rows: list[Row] = []
        self.roles: list[Role] = []
        self.said: list[str] = []  # for each run, an excerpt of its error output
        self.first: dict[Row, int] = {}
        self.points: list[Row] = []  # the rows without repeats
        self._repeated: set[Row] = set()
        self._seed = seed
        self._none_left = False

    def add(self, row: Row, role: Role, said: str = "") -> None:
        if self.first.setdefault(row, len(self.rows)) != len(self.rows):
            self._repeated.add(row)
        else:
            self.points.append(row)
        self.rows.append(row)
        self.roles.append(role)
        self.said.append(said)

    @cached_property
    def combinations(self) -> Combinations:
        return Combinations(self.domain, self.points)

    @property
    def repeats(self) -> int:
        return len(self._repeated)

    def repeated(self, row: Row) -> bool:
        return row in self._repeated

    def seed(self, *position: int) -> int:
        """Randomness depends on the position in the run alone, so a resumed run goes on alike."""
        return random.Random(repr((self._seed, *position))).getrandbits(62)

    @property
    def complete(self) -> bool:
        """Whether every allowed point is known to have been run."""
        return self._none_left or len(self.first) == self.domain.space.point_count

    def draw_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """An allowed point drawn uniformly from those not yet run, if sampling can find one."""
        for _ in range(_DRAWS):
            row = self.domain.draw(rng)
            if row is None or (row not in self.first and row not in pending):
                return row
        return None

    def any_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """An allowed point not yet run, or None if there is none."""
        if self.complete:
            return None
        row = self.draw_new(pending, rng)
        if row is None:
            near = tuple(rng.randrange(size) for size in self.domain.space.sizes)
            row = self.domain.find_new(near, [*self.first, *pending])
            self._none_left = row is None and not pending
        return row
