"""Values given to `why` that no feature can take, such as lists, and keys that one side lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from samcal.search.why.results import survives_json
from samcal.space.values import Point

# A feature takes these two values where they stand in for the real ones.
GOOD = "good value"
BAD = "bad value"


@dataclass(frozen=True)
class LostObjects:
    """What a journal keeps of objects that JSON cannot hold: their names."""

    names: list[str]

    def to_json(self) -> dict[str, Any]:
        return {"lost": self.names}


@dataclass
class Objects:
    """The real values behind a point."""

    good: dict[str, Any]  # also what is equal on both sides, and is no feature
    bad: dict[str, Any]
    swapped: list[str]  # the features that take GOOD or BAD in place of a real value

    def restore(self, point: Point) -> dict[str, Any]:
        """Return a point as the user's black box gets it. A key that its side lacks is left out."""
        real_point = {**self.good, **point}
        for name in self.swapped:
            side = self.bad if point[name] == BAD else self.good
            if name in side:
                real_point[name] = side[name]
            else:
                del real_point[name]
        return real_point

    def to_json(self) -> dict[str, Any]:
        """Return the values if JSON can hold them all, and else the names of those it cannot."""
        values = [*self.good.items(), *self.bad.items()]
        lost = [name for name, value in values if not survives_json(value)]
        if lost:
            return LostObjects(list(dict.fromkeys(lost))).to_json()
        return {"good": self.good, "bad": self.bad, "swapped": self.swapped}


def objects_from_json(stored: Mapping[str, Any]) -> Objects | LostObjects:
    if "lost" in stored:
        return LostObjects(stored["lost"])
    return Objects(stored["good"], stored["bad"], stored["swapped"])
