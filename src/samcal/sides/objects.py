"""Values that no feature can take, such as lists, and keys that one side lacks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from samcal.search.why.results import survives_json
from samcal.space.values import Point

GOOD, BAD = "good value", "bad value"  # a feature's values, where they stand in for the real ones


@dataclass
class Objects:
    """A feature in `swapped` has a side's own value, or is left out if that side has none."""

    good: dict[str, Any]  # also what is equal on both sides, and is no feature
    bad: dict[str, Any]
    swapped: list[str]

    def restore(self, point: Point) -> dict[str, Any]:
        real = {**self.good, **point}
        for name in self.swapped:
            side = self.bad if point[name] == BAD else self.good
            if name in side:
                real[name] = side[name]
            else:
                del real[name]
        return real

    def describe(self) -> dict[str, Any]:
        """The values if JSON can hold them all; else the names of those that it cannot."""
        sides = self.good, self.bad
        lost = {name: None for own in sides for name in own if not survives_json(own[name])}
        return {"lost": list(lost)} if lost else dict(vars(self))
