"""This module defines the features of a black box, and the yes/no tests on them.

- A *feature* is one input, with a name and a finite sequence of values.
- A *space* is all the features, in order. Inside samcal a feature is known by its index there.
- A *position* is the index of a value among its feature's values.
- A *row* is a point written as one position for each feature. Searches work on rows, and names
  and values appear only where samcal meets the user or the black box.
- A *test* is a yes/no question about one feature of a row.
- A *condition* is a test together with the answer that it must give.
- A *cube* is some conditions that must all hold. The empty cube holds everywhere.

With `{"fast": [False, True], "level": range(1, 4)}`, the point `{"fast": True, "level": 3}` is the
row `(1, 2)`, and "level > 1" is the condition `(Test(1, 0, ordered=True), False)`.
"""

from __future__ import annotations

import math
import operator
import random
import reprlib
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from samcal.errors import UsageError, suggest
from samcal.space.reals import Real
from samcal.space.stand_ins import StandIn, find_stand_in, is_absent, real_value, with_stand_ins
from samcal.space.values import IS_MISSING, Point, Value, is_missing, plain
from samcal.space.wording import say_name

MAX_FEATURES = 10_000  # This limits `learn` and model files.
MAX_CHANGES = 200_000  # This limits `why`, and so any space.
MAX_CATEGORIES = 1_000  # This limits the values that are listed one by one, not a range.
MAX_IN_A_RANGE = 2**64 + 1  # so that 0 to 2^64, inclusive, fits
BOOLEAN = (False, True)

Row: TypeAlias = tuple[int, ...]
Features: TypeAlias = int | Iterable[str] | Mapping[str, Iterable[Any]]


class Test(NamedTuple):
    """A test asks whether `row[feature] == position`, or `<=` if it is `ordered`."""

    feature: int
    position: int
    ordered: bool = False

    def holds(self, row: Row) -> bool:
        """Check whether the answer is yes for a row."""
        if self.ordered:
            return row[self.feature] <= self.position
        return row[self.feature] == self.position

    def holds_in(self, table: Any) -> Any:
        """Return the answer for each row of an array."""
        column = table[:, self.feature]
        return column <= self.position if self.ordered else column == self.position


Condition: TypeAlias = tuple[Test, bool]
Cube: TypeAlias = tuple[Condition, ...]


class Ordered(tuple[Value, ...]):
    """Wrap a feature's values in this if the order listed matters, as it does for versions."""

    def __new__(cls, values: Iterable[Any]) -> Ordered:
        # Objects get their stand-ins only in a `Space`, since users look into this tuple too.
        pairs = zip(*_checked_list("an ordered list", values), strict=True)
        kept = (given if isinstance(value, StandIn) else value for given, value in pairs)
        return super().__new__(cls, kept)

    def __repr__(self) -> str:
        return f"Ordered({list(self)!r})"


@dataclass(frozen=True)
class WithGap(Sequence[Value]):
    """These are the ordered values of a column of data, and after them None for its empty cells.

    To a search the gap is the highest value. To a user it is no number, and has a test of its own.
    """

    present: Ordered | range | Real

    def __len__(self) -> int:
        return len(self.present) + 1

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]  # The range handles slices and negative indices.
        if isinstance(position, range):
            return [self[member] for member in position]
        return self.present[position] if position < len(self.present) else None

    def __contains__(self, value: object) -> bool:
        return value is None or value in self.present


@dataclass(unsafe_hash=True, slots=True)  # It never changes, once `__post_init__` is done.
class Feature:
    """A feature is one input of a black box, with the values that it can take.

    A `range` or a `Real` ascends. A Boolean feature always has the values `(False, True)`.
    """

    name: str
    values: tuple[Value, ...] | range | Real | WithGap
    # The rest follows from the values.
    present: tuple[Value, ...] | range | Real = field(init=False, repr=False)  # without any gap
    has_gap: bool = field(init=False, repr=False)  # whether the last stands for an empty cell
    ordered: bool = field(init=False, repr=False)  # whether tests use `<=` and not `==`
    boolean: bool = field(init=False, compare=False)  # False and True, which 0 and 1 are not
    size: int = field(init=False, repr=False)
    stand_ins: tuple[StandIn, ...] = field(init=False, repr=False)  # which stand for objects

    def __post_init__(self) -> None:
        values = self.values
        listed = values if isinstance(values, tuple) else ()
        self.present = values.present if isinstance(values, WithGap) else values
        self.has_gap = self.present is not values
        self.ordered = isinstance(self.present, (range, Ordered, Real))
        self.boolean = _are_both_truths(listed)
        self.size = count_of(values)
        self.stand_ins = tuple(value for value in listed if isinstance(value, StandIn))

    def without_gap(self) -> Feature:
        """Return the feature of the values that are present, which keep their positions."""
        return Feature(self.name, self.present)

    def position(self, value: object) -> int:
        """Return the position of a value, or raise `UsageError` if it is not one.

        A `Real` gives that of the nearest value on its grid. `Space.rounded` tells when that
        differs.
        """
        if self.has_gap:
            return self.size - 1 if is_missing(value) else self.without_gap().position(value)
        if stand_in := find_stand_in(self.stand_ins, value):
            return list(self.values).index(stand_in)
        is_gap = not self.ordered and is_missing(value) and None in self.values
        value = None if is_gap else plain(value)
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
        may_be_listed = isinstance(values, tuple) and isinstance(value, float | str | None)
        if isinstance(value, int) or may_be_listed:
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
        """Return one position for each way in which a test can split the values."""
        if self.ordered:
            return range(self.size - 1)
        # Of two values, either one's test makes the same split.
        return range(self.size) if self.size > 2 else range(1, self.size)


class _Positions(dict[object, int]):
    """This dict is a fast `Feature.position`, which it calls only for unlisted values."""

    __slots__ = ("_feature",)

    def __init__(self, feature: Feature) -> None:
        listed = feature.values if isinstance(feature.values, tuple) else ()
        super().__init__((value, position) for position, value in enumerate(listed))
        self._feature = feature

    def __missing__(self, value: object) -> int:
        return self._feature.position(value)


class Space:
    """A space holds the features in order, and converts between points and rows.

    `features` is a number of Boolean features, a list of their names, or a dict from name to
    values.
    """

    def __init__(self, features: Features) -> None:
        self.features = _parse_features(features)
        self.names = tuple(feature.name for feature in self.features)
        self.sizes = tuple(feature.size for feature in self.features)
        self._values = tuple(feature.values for feature in self.features)
        self._index = {name: index for index, name in enumerate(self.names)}
        # For each name such as "age is missing", the test that fails just at that gap.
        self.gap_tests = {
            feature.name + IS_MISSING: Test(index, feature.size - 2, ordered=True)
            for index, feature in enumerate(self.features)
            if feature.has_gap
        }
        for name in self.gap_tests.keys() & self.names:
            raise UsageError(f"{name.removesuffix(IS_MISSING)!r} has gaps, so rename {name!r}")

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
        """Return the number of points, whether or not constraints allow them."""
        return math.prod(self.sizes)

    @cached_property
    def any_depth(self) -> int:
        """Return a depth of tree that is enough for every function of these features."""
        return sum(size - 1 for size in self.sizes)

    @cached_property
    def test_count(self) -> int:
        """Return the number of tests, without listing them."""
        return sum(count_of(feature.test_positions) for feature in self.features)

    @cached_property
    def with_objects(self) -> list[Feature]:
        """Return the features that have stand-ins among their values."""
        return [feature for feature in self.features if feature.stand_ins]

    @cached_property
    def position_type(self) -> str:
        """Return a NumPy type that holds the sum of any two positions."""
        return "int64" if max(self.sizes) <= 2**62 else "object"

    def tests(self) -> list[Test]:
        """Return every test. Check `test_count` first, as a range has one for each value."""
        return [
            Test(index, position, feature.ordered)
            for index, feature in enumerate(self.features)
            for position in feature.test_positions
        ]

    def index(self, name: str) -> int:
        """Return the index of the feature with this name, or raise `UsageError`."""
        if name not in self._index:
            raise UsageError(f"there is no feature {name!r}{suggest(str(name), self.names)}")
        return self._index[name]

    def encode(self, point: Mapping[str, object]) -> Row:
        """Return the row of a point, which must give a valid value to every feature."""
        if not isinstance(point, Mapping):
            raise UsageError(f"a point is a dict from name to value, not {reprlib.repr(point)}")
        if point.keys() != self._index.keys():
            for name in point:
                self.index(name)  # This raises the error for an unknown name.
            point = {**self.absences, **point}
            if missing := [name for name in self.names if name not in point]:
                raise UsageError(f"the point has no value for {reprlib.repr(missing)[1:-1]}")
        try:
            # `map` keeps the loop out of Python, which matters for large files of runs.
            values = map(point.__getitem__, self.names)
            return tuple(map(operator.getitem, self._positions, values))
        except TypeError:  # a value that cannot be hashed
            return tuple(feature.position(point[feature.name]) for feature in self.features)

    @cached_property
    def absences(self) -> Point:
        """Return the stand-ins that mean that their feature is left out of the user's point."""
        return {
            feature.name: stand_in
            for feature in self.with_objects
            for stand_in in feature.stand_ins
            if is_absent(stand_in)
        }

    @cached_property
    def _positions(self) -> list[dict[object, int]]:
        return [_Positions(feature) for feature in self.features]

    @cached_property
    def reals(self) -> list[Feature]:
        """Return the features that take real numbers."""
        return [feature for feature in self.features if isinstance(feature.present, Real)]

    def rounded(self, point: Mapping[str, object]) -> list[str]:
        """Return the names of the features whose values `encode` rounds to a `Real`'s grid."""
        return [
            feature.name
            for feature in self.reals
            if plain(point[feature.name]) not in feature.values
            and not is_missing(point[feature.name])
        ]

    def say_tolerances(self, names: Container[str]) -> str:
        """Return in words the tolerance of each real feature among `names`."""
        return ", ".join(
            f"{say_name(feature.name)} {feature.present.say_tolerance()}"
            for feature in self.features
            if feature.name in names and isinstance(feature.present, Real)
        )

    def decode(self, row: Row) -> Point:
        """Return the point that a row stands for."""
        return dict(zip(self.names, map(operator.getitem, self._values, row), strict=True))

    def with_stand_ins(self, point: Mapping[str, object]) -> Point:
        """Undo `real_point`, so that a point with the user's objects can be shown or stored."""
        return self.decode(self.encode(point))

    def to_dict(self) -> dict[str, Any]:
        """Return the features in the form that `learn` takes."""
        return {
            feature.name: feature.values if feature.ordered else list(feature.values)
            for feature in self.features
        }

    def to_real_dict(self) -> dict[str, Any]:
        """Return the features as the user gave them, with objects in place of stand-ins."""
        features = self.to_dict()
        for feature in self.with_objects:
            values = list(map(real_value, feature.values))
            features[feature.name] = Ordered(values) if feature.ordered else values
        return features


def count_of(values: Sequence[object]) -> int:
    """Return the length of a sequence. Unlike `len`, it takes a range of 2^63 values or more."""
    if isinstance(values, range) and values:
        return (values[-1] - values[0]) // values.step + 1
    return len(values)


def count_while(values: Sequence[Any], holds: Callable[[Any], bool]) -> int:
    """Count the leading values that meet a condition which no later one does, by bisection.

    Unlike `bisect`, it takes a range of 2^63 values or more.
    """
    low, high = 0, count_of(values)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if holds(values[middle]) else (low, middle)
    return low


def random_positions(sizes: Sequence[int], rng: random.Random) -> list[int]:
    """Draw a position for each size. A float is quicker, but has too few digits for a huge one."""
    return [int(rng.random() * size) if size <= 2**32 else rng.randrange(size) for size in sizes]


def with_position(row: Row, feature: int, position: int) -> Row:
    """Return a row with one feature changed."""
    return (*row[:feature], position, *row[feature + 1 :])


def distance(row: Row, other: Row) -> int:
    """Count the features in which two rows differ."""
    return sum(map(operator.ne, row, other))


def _parse_features(features: object) -> tuple[Feature, ...]:
    """Check the `features` that a user gave, in any of the three forms, and build them."""
    features = plain(features)
    if isinstance(features, int) and not isinstance(features, bool):
        check_count(features)
        return tuple(Feature(f"x{number}", BOOLEAN) for number in range(1, features + 1))
    misleading = isinstance(features, str | bytes | set | frozenset | range | Real)
    if misleading or not isinstance(features, Iterable):
        raise UsageError(
            "features must be a number, a list of names, or a dict from name to values, not "
            f"{reprlib.repr(features)}"
        )
    names: list[Any] = list(map(plain, features))
    check_count(len(names), MAX_CHANGES)
    for name in names:
        if not isinstance(name, str) or not name:
            raise UsageError(f"a feature's name must be a non-empty string, not {name!r}")
    name, times = Counter(names).most_common(1)[0]
    if times > 1:
        raise UsageError(f"the feature {name!r} is listed twice")
    if isinstance(features, Mapping):
        return tuple(Feature(name, _checked_values(name, features[name])) for name in names)
    return tuple(Feature(name, BOOLEAN) for name in names)


def check_count(count: int, most: int = MAX_FEATURES) -> None:
    """Refuse a problem with no features, or with too many."""
    if not 1 <= count <= most:
        raise UsageError(f"there must be 1 to {most:,} features, not {count:,}")


def _checked_values(name: str, given: object) -> tuple[Value, ...] | range | Real | WithGap:
    """Check the values given for the feature `name`, and return them in their stored form."""
    if isinstance(given, Real | WithGap):
        return given
    if isinstance(given, range) and given:
        if count_of(given) > MAX_IN_A_RANGE:
            raise UsageError(f"{name!r} has more than 2^64 values, the limit for a range")
        return given if given.step > 0 else given[::-1]
    _, values = _checked_list(repr(name), given)
    if _are_both_truths(values):
        return BOOLEAN
    return Ordered(values) if isinstance(given, Ordered) else values


def _are_both_truths(values: Sequence[Value]) -> bool:
    return len(values) == 2 and all(type(value) is bool for value in values)


def _checked_list(whose: str, given: object) -> tuple[list[Any], tuple[Value, ...]]:
    """Return listed values as given and as stored. `whose` names their owner in an error."""
    misleading = isinstance(given, str | bytes | set | frozenset | Mapping)
    if misleading or not isinstance(given, Iterable):
        raise UsageError(f"the values of {whose} must be a list or a range, not {given!r}")
    # An iterator may be endless, and one value past the limit is enough to refuse it.
    listed = list(islice(given, MAX_CATEGORIES + 1))
    if not listed:
        raise UsageError(f"{whose} has no values")
    if len(listed) > MAX_CATEGORIES:
        raise UsageError(f"{whose} lists more than {MAX_CATEGORIES:,} values; use a range")
    values = with_stand_ins(listed)
    if len(set(values)) < len(values):
        value, _ = Counter(values).most_common(1)[0]
        raise UsageError(f"{whose} lists the value {value!r} twice")
    return listed, values
