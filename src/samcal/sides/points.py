"""Turn a good and a bad point into the features that lie between them.

An object that differs between the points is a feature, whose two values are stand-ins, and so is a
key that one point lacks. An object that both share is no feature, and is only added to each point.
"""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from samcal.errors import UsageError, suggest
from samcal.search.origin import Ends
from samcal.search.why.results import survives_json
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import features_in
from samcal.space.features import BOOLEAN, MAX_CHANGES, Features, Ordered, Space
from samcal.space.reals import Real
from samcal.space.stand_ins import (
    NoObject,
    StandIn,
    are_alike,
    find_stand_in,
    real_point,
    stand_ins_for,
)
from samcal.space.values import Point, Value, is_value

# A feature takes these two values where no journal may hold the real ones. Journals of earlier
# versions have them in place of every object, too.
GOOD_VALUE = "good value"
BAD_VALUE = "bad value"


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
            for stand_in, alias in zip(pair, (GOOD_VALUE, BAD_VALUE), strict=True)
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


class Between(NamedTuple):
    """The problem that two points state."""

    domain: Domain
    ends: Ends
    objects: Objects | None  # what the black box gets besides, or in place of, features' values


def between(
    good: Mapping[str, Any],
    bad: Mapping[str, Any],
    features: Features | None,
    require: Iterable[str],
) -> Between:
    """Make a feature of each name, with its declared values, or else just those of the points."""
    for end, point in (("good", good), ("bad", bad)):
        if not isinstance(point, Mapping):
            raise UsageError(f"{end} must be a dict from name to value, not {reprlib.repr(point)}")
    pairs: dict[str, tuple[Any, ...]] = {
        name: (good.get(name, NoObject.ABSENT), bad.get(name, NoObject.ABSENT))
        for name in {**good, **bad}
    }
    changed = {name for name, pair in pairs.items() if not are_alike(*pair)}
    if not changed:
        raise UsageError("good and bad are the same, so there is no change to blame")
    if len(changed) > MAX_CHANGES:
        raise UsageError(f"there are {len(changed):,} changes, and the limit is {MAX_CHANGES:,}")

    declared = {} if features is None or features == {} else Space(features).to_dict()
    for name in declared:
        if name not in good or name not in bad:
            hint = "" if name in pairs else suggest(name, map(str, pairs))
            raise UsageError(f"good and bad must both have a value for the feature {name!r}{hint}")
    objects = Objects({}, {}, [])
    values_by_name: dict[str, Any] = {}
    for name, pair in list(pairs.items()):
        if name in declared:
            values_by_name[name] = _including_ends(declared[name], pair)
        elif name in changed and all(map(is_value, pair)) and pair[0] != pair[1]:
            values_by_name[name] = list(pair)
        elif name in changed:  # between objects, a value and none, or values such as 1 and True
            objects.swapped.append(name)
            for real, point in ((objects.good, good), (objects.bad, bad)):
                if name in point:
                    real[name] = point[name]
            values_by_name[name] = pairs[name] = tuple(objects.stand_ins(name))
        elif is_value(pair[0]) and len(pairs) <= MAX_CHANGES:
            values_by_name[name] = [pair[0]]
        else:
            objects.good[name] = pair[0]

    domain = _domain(values_by_name, require, declared)
    rows = []
    for index, end in enumerate(("good", "bad")):
        try:
            rows.append(domain.space.encode({name: pairs[name][index] for name in values_by_name}))
        except UsageError as error:
            raise UsageError(f"in the {end} point, {error}") from None
    return Between(domain, Ends(*rows), objects if objects.good or objects.swapped else None)


def _including_ends(values: Any, pair: tuple[Any, ...]) -> Any:
    """Move a `Real`'s grid if a point lies off it, so that both are run as they were given."""
    if not isinstance(values, Real) or not all(map(values.covers, pair)):
        return values
    if all(value in values for value in pair):
        return values
    low, high = sorted(pair)
    return [low] if low == high else Real(low, high, values.log, values.tolerance)


def _domain(
    values_by_name: dict[str, Any], require: Iterable[str], declared: Mapping[str, Any]
) -> Domain:
    """Return the features under their constraints.

    A constraint can only name a Boolean that has both values. So where it names one that the two
    points share, the feature gets both, and a further constraint pins it to the shared value.
    """
    shared_truths = {
        name: values[0]
        for name, values in values_by_name.items()
        if name not in declared and len(values) == 1 and isinstance(values[0], bool)
    }
    widened = {**values_by_name, **dict.fromkeys(shared_truths, BOOLEAN)}
    trial = Domain(widened, require, strict=False)
    if not shared_truths:
        return trial
    names = trial.space.names
    constrained = {names[index] for formula in trial.formulas for index in features_in(formula)}
    pinned = [name for name in shared_truths if name in constrained]
    quoted = {name: f"`{name.replace('`', '``')}`" for name in pinned}
    pins = [quoted[name] if shared_truths[name] else f"not {quoted[name]}" for name in pinned]
    final_values = {**values_by_name, **dict.fromkeys(pinned, BOOLEAN)}
    return Domain(final_values, [*trial.require, *pins], strict=False)
