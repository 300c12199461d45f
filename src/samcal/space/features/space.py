"""Features, and the yes/no tests on them.

Inside samcal a point is a `Row`: the position of each feature's value. Names and values appear
only at the edges.
"""

from __future__ import annotations

import math
import operator
import reprlib
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from samcal.errors import UsageError, suggest
from samcal.space.features.reals import MAX_RANGE, Real
from samcal.space.values import Point, Value, as_value, plain
from samcal.space.wording import say_name

MAX_FEATURES = 10_000
MAX_CATEGORIES = 1_000
BOOLEAN = (False, True)

Row: TypeAlias = tuple[int, ...]
Features: TypeAlias = int | Iterable[str] | Mapping[str, Iterable[Any]]


class Test(NamedTuple):
    """`row[feature] <= position` for an ordered feature, else `row[feature] == position`."""

    feature: int
    position: int
    ordered: bool = False

    def holds(self, row: Row) -> bool:
        at = row[self.feature]
        return at <= self.position if self.ordered else at == self.position


Condition: TypeAlias = tuple[Test, bool]
Cube: TypeAlias = tuple[Condition, ...]


class Ordered(tuple[Value, ...]):
    """A feature's values in an order that matters, such as versions: the order listed."""

    def __new__(cls, values: Iterable[Any]) -> Ordered:
        return super().__new__(cls, _listed("an ordered list", values))

    def __repr__(self) -> str:
        return f"Ordered({list(self)!r})"


@dataclass(frozen=True)
class Feature:
    """One input. A `range` or `Real` ascends, and is ordered too; a Boolean is (False, True)."""

    name: str
    values: tuple[Value, ...] | range | Real

    @cached_property
    def ordered(self) -> bool:
        return isinstance(self.values, range | Ordered | Real)

    @cached_property
    def boolean(self) -> bool:
        return self.size == 2 and all(type(value) is bool for value in self.values)

    @cached_property
    def size(self) -> int:
        return len(self.values)

    def position(self, value: object) -> int:
        """For a `Real`, that of the nearest value: `Space.rounded` tells when that is another."""
        value = plain(value)
        if isinstance(self.values, Real):
            if self.values.covers(value):
                return self.values.position(value)
            raise UsageError(
                f"{reprlib.repr(value)} is not a value of {self.name!r}, which takes numbers "
                f"from {self.values.low!r} to {self.values.high!r}"
            )
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        values: Sequence[object] = self.values
        # A range looks for anything but an int by comparing it with every member.
        if isinstance(value, int) or (
            isinstance(values, tuple) and isinstance(value, float | str | None)
        ):
            try:
                return values.index(int(value) if isinstance(value, int) else value)
            except ValueError:
                pass
        raise UsageError(
            f"{reprlib.repr(value)} is not a value of {self.name!r}, which takes "
            f"{reprlib.repr(values if isinstance(values, range) else list(values))}"
        )

    @property
    def test_positions(self) -> range:
        """One position for each different way in which a test can split the values."""
        if self.ordered:
            return range(self.size - 1)
        return range(self.size) if self.size > 2 else range(1, self.size)


class _Positions(dict[object, int]):
    """`Feature.position`, as a look-up for the values that are listed."""

    def __init__(self, feature: Feature) -> None:
        listed = feature.values if isinstance(feature.values, tuple) else ()
        super().__init__((value, at) for at, value in enumerate(listed))
        self._feature = feature

    def __missing__(self, value: object) -> int:
        return self._feature.position(value)


class Space:
    """The features of a black box, in order."""

    def __init__(self, features: Features) -> None:
        self.features = _parse(features)
        self.names = tuple(feature.name for feature in self.features)
        self.sizes = tuple(feature.size for feature in self.features)
        self._index = {name: index for index, name in enumerate(self.names)}

    def __len__(self) -> int:
        return len(self.features)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.features == other.features

    def __hash__(self) -> int:
        return hash(self.features)

    def __contains__(self, name: object) -> bool:
        return name in self._index

    @cached_property
    def point_count(self) -> int:
        return math.prod(self.sizes)

    @cached_property
    def any_depth(self) -> int:
        """A depth that is enough for every function."""
        return sum(size - 1 for size in self.sizes)

    @cached_property
    def test_count(self) -> int:
        return sum(len(feature.test_positions) for feature in self.features)

    def tests(self) -> list[Test]:
        """Every test. Look at `test_count` first: a wide range has a test for each value."""
        return [
            Test(index, position, feature.ordered)
            for index, feature in enumerate(self.features)
            for position in feature.test_positions
        ]

    def index(self, name: str) -> int:
        if name not in self._index:
            raise UsageError(f"there is no feature {name!r}{suggest(str(name), self.names)}")
        return self._index[name]

    def encode(self, point: Mapping[str, object]) -> Row:
        if not isinstance(point, Mapping):
            raise UsageError(f"a point is a dict from name to value, not {reprlib.repr(point)}")
        if point.keys() != self._index.keys():
            for name in point:
                self.index(name)
            missing = [name for name in self.names if name not in point]
            raise UsageError(f"the point has no value for {reprlib.repr(missing)[1:-1]}")
        try:
            return tuple(map(operator.getitem, self._positions, map(point.__getitem__, self.names)))
        except TypeError:  # a value that cannot be hashed
            return tuple(feature.position(point[feature.name]) for feature in self.features)

    @cached_property
    def _positions(self) -> list[dict[object, int]]:
        return [_Positions(feature) for feature in self.features]

    @cached_property
    def reals(self) -> list[Feature]:
        return [feature for feature in self.features if isinstance(feature.values, Real)]

    def rounded(self, point: Mapping[str, object]) -> list[str]:
        """The features whose values `encode` moves, as they are finer than a `Real`'s tolerance."""
        return [f.name for f in self.reals if plain(point[f.name]) not in f.values]

    def say_tolerances(self, names: Container[str]) -> str:
        return ", ".join(
            f"{say_name(f.name)} {f.values.say_tolerance()}"
            for f in self.features
            if f.name in names and isinstance(f.values, Real)
        )

    def decode(self, row: Row) -> Point:
        return {f.name: f.values[at] for f, at in zip(self.features, row, strict=True)}

    def to_dict(self) -> dict[str, Any]:
        """The features as `learn` takes them."""
        return {
            f.name: f.values if isinstance(f.values, range | Ordered | Real) else list(f.values)
            for f in self.features
        }


def _parse(features: object) -> tuple[Feature, ...]:
    features = plain(features)
    if isinstance(features, int) and not isinstance(features, bool):
        _check_count(features)
        return tuple(Feature(f"x{number}", BOOLEAN) for number in range(1, features + 1))
    if isinstance(features, str | bytes | set | frozenset | range | Real) or not isinstance(
        features, Iterable
    ):
        raise UsageError(
            "features must be a number, a list of names, or a dict from name to values, not "
            f"{reprlib.repr(features)}"
        )
    given = list(features)
    _check_count(len(given))
    names = [_name(name) for name in given]
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise UsageError(f"the feature {name!r} is listed twice")
    if isinstance(features, Mapping):
        return tuple(Feature(name, _values(name, features[name])) for name in names)
    return tuple(Feature(name, BOOLEAN) for name in names)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_FEATURES:
        raise UsageError(f"there must be 1 to {MAX_FEATURES:,} features, not {count:,}")


def _name(name: object) -> str:
    name = plain(name)
    if not isinstance(name, str) or not name:
        raise UsageError(f"a feature's name must be a non-empty string, not {name!r}")
    return name


def _values(name: str, given: object) -> tuple[Value, ...] | range | Real:
    if isinstance(given, Real):
        return given
    if isinstance(given, range) and given:
        if given[MAX_RANGE:]:
            raise UsageError(f"{name!r} has more than 10^9 values, the limit for a range")
        return given if given.step > 0 else given[::-1]
    values = _listed(repr(name), given)
    if len(values) == 2 and all(type(value) is bool for value in values):
        return BOOLEAN
    return given if isinstance(given, Ordered) else values


def _listed(whose: str, given: object) -> tuple[Value, ...]:
    if isinstance(given, str | bytes | set | frozenset | Mapping) or not isinstance(
        given, Iterable
    ):
        raise UsageError(f"the values of {whose} must be a list or a range, not {given!r}")
    try:
        values = tuple(as_value(v) for v, _ in zip(given, range(MAX_CATEGORIES + 1), strict=False))
    except UsageError as error:
        raise UsageError(f"{whose}: {error}") from None
    if not values:
        raise UsageError(f"{whose} has no values")
    if len(values) > MAX_CATEGORIES:
        raise UsageError(f"{whose} lists more than {MAX_CATEGORIES:,} values; use a range")
    value, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise UsageError(f"{whose} lists the value {value!r} twice")
    return values
