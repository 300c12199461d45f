"""The objects that `why` was given, and keys that one side lacks.

An object that differs between the sides is a feature, whose two values are stand-ins. An object
that both sides share is no feature, and is only added to each point.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from samcal.search.why.results import survives_json
from samcal.space.features.space import Ordered
from samcal.space.stand_ins import NoObject, StandIn, find_stand_in, real_point, stand_ins_for
from samcal.space.values import Point, Value

# A feature takes these two values where no journal may hold the real ones. Journals of earlier
# versions have them in place of every object, too.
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
    swapped: list[str]  # the features whose values are stand-ins

    def stand_ins(self, name: str) -> list[StandIn]:
        """Return the good and the bad value of a swapped feature."""
        pair = stand_ins_for([side.get(name, NoObject.ABSENT) for side in (self.good, self.bad)])
        return [
            StandIn(stand_in.name, stand_in.target, alias)
            for stand_in, alias in zip(pair, (GOOD, BAD), strict=True)
        ]

    def with_shared(self, point: Point) -> dict[str, Any]:
        """Return a point together with the objects that both sides share."""
        shared = {name: value for name, value in self.good.items() if name not in self.swapped}
        return {**shared, **point}

    def restore(self, point: Point) -> dict[str, Any]:
        """Return a journal's point as the black box got it, even if the journal is an older one."""
        swapped = {
            name: self._stand_in_for(name, point[name]) for name in self.swapped if name in point
        }
        return real_point(self.with_shared({**point, **swapped}))

    def attached(self, name: str, values: Sequence[Value]) -> Sequence[Value]:
        """Return the values of a swapped feature, those of the two sides with their objects."""
        pair = self.stand_ins(name)
        attached = [find_stand_in(pair, value) or value for value in values]
        return Ordered(attached) if isinstance(values, Ordered) else attached

    def _stand_in_for(self, name: str, value: Value) -> Value:
        if isinstance(value, StandIn) and value.target is not NoObject.LOST:
            return value
        return find_stand_in(self.stand_ins(name), value) or value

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
