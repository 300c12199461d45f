"""This module lets any Python object be a feature's value.

Searches, journals and reports handle only *plain* values: scalars that JSON can hold, and that `==`
tells apart. A *stand-in* takes the place of any other value, such as a tuple, a function or NaN.
It is a string, so all that code takes it as it is, and it carries the user's object along.

Points inside samcal hold stand-ins. Wherever a point goes to the user's code, `real_point` puts
the objects back. An object that comes from the user's code is recognised by `StandIn.matches`.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any, Self, cast

from samcal.errors import UsageError
from samcal.space.object_names import array_content, is_array_or_table, name_of, rebuild
from samcal.space.values import LABEL_TYPES, Value, as_value, is_value, plain

# Objects of one feature that would share a name are *namesakes*, and are numbered as listed.
_NAMESAKE_NUMBER = re.compile(r" #\d+$")


class NoObject(Enum):
    """These are the reasons for which a stand-in may carry no object."""

    ABSENT = "absent"  # It stands for a key that is left out of the point.
    LOST = "lost"  # It was read from a file, which keeps only the name.


class StandIn(str):
    """This string is `<name>`, and stands for the object `target`.

    `alias` is another string that means this value, such as "good value" in a journal.
    """

    name: str
    target: Any
    alias: str | None

    def __new__(cls, name: str, target: object, alias: str | None = None) -> Self:
        stand_in = super().__new__(cls, f"<{name}>")
        stand_in.name = name
        stand_in.target = target
        stand_in.alias = alias
        return stand_in

    def __reduce__(self) -> tuple[Any, ...]:
        return StandIn, (self.name, self.target, self.alias)

    def __repr__(self) -> str:
        return self.name

    def matches(self, value: object) -> bool:
        """Check whether a value is this one: the very object, one of its name, or its spelling."""
        if value is self.target or (isinstance(value, str) and value in (self, self.alias)):
            return True
        return not isinstance(value, StandIn) and name_of(value) == self.name

    def check_is_no_namesake(self, value: object) -> None:
        """Raise `UsageError` if a value is this object or its namesake, and nothing tells which."""
        if self.target is NoObject.LOST and _NAMESAKE_NUMBER.search(self.name):
            name = name_of(value)
            if name == _NAMESAKE_NUMBER.sub("", self.name):
                raise UsageError(
                    f"several values were named {name}, and a stored tree cannot tell which this "
                    "is; give each a name or a __repr__ of its own"
                )


def with_stand_ins(things: Sequence[object]) -> tuple[Value, ...]:
    """Return the values of a feature, with a stand-in for each that is not plain among the rest.

    An object that is listed twice gets two equal stand-ins, for the caller to refuse.
    """
    # Distinct scalars are the usual case, and there may be many features.
    if set(map(type, things)) <= LABEL_TYPES and len(set(things)) == len(things):
        return tuple(cast(Sequence[Value], things))
    objects = [thing for thing in things if not _is_scalar(thing)]
    spellings = {repr(as_value(thing)): as_value(thing) for thing in things if _is_scalar(thing)}
    equal_values = Counter(spellings.values())  # such as 0, 0.0 and False
    clashing = [value for value in spellings.values() if equal_values[value] > 1]
    object_texts = {text for thing in [*objects, *clashing] for text in _texts_like(thing)}

    def needs_stand_in(thing: object) -> bool:
        if not _is_scalar(thing):
            return True
        value = as_value(thing)
        if equal_values[value] > 1 or value in object_texts:
            return True
        return any(are_equal(other, value) for other in objects)

    needed = [needs_stand_in(thing) for thing in things]
    stand_ins = iter(stand_ins_for(list(itertools.compress(things, needed))))
    return tuple(
        next(stand_ins) if need else as_value(thing)
        for thing, need in zip(things, needed, strict=True)
    )


def _is_scalar(thing: object) -> bool:
    return is_value(thing) and not isinstance(thing, StandIn)


def _texts_like(thing: object) -> list[str | None]:
    """Return the plain values that an object could be taken for, in a journal or in a table."""
    if isinstance(thing, StandIn):  # Its neighbours were looked at when it was made.
        return []
    name = name_of(thing)
    if name in ("nan", "NaT", "<NA>"):
        return [None]  # To a table, all of these are gaps.
    texts: list[str | None] = [name, f"<{name}>"]
    with contextlib.suppress(Exception):
        texts.append(str(thing))
    return texts


def stand_ins_for(things: Sequence[object]) -> list[StandIn]:
    """Return a stand-in for each object, and number those that differ but would share a name."""
    names = [_name_or_absence(thing) for thing in things]
    namesakes: dict[str, list[object]] = {name: [] for name in names}
    for name, thing in zip(names, things, strict=True):
        if not any(are_alike(thing, other) for other in namesakes[name]):
            namesakes[name].append(thing)

    def stand_in(name: str, thing: object) -> StandIn:
        numbers = (n for n, other in enumerate(namesakes[name], 1) if are_alike(thing, other))
        if len(namesakes[name]) > 1:
            return StandIn(f"{name} #{next(numbers)}", thing)
        return StandIn(name, thing)

    pairs = zip(names, things, strict=True)
    return [thing if isinstance(thing, StandIn) else stand_in(name, thing) for name, thing in pairs]


def _name_or_absence(thing: object) -> str:
    if isinstance(thing, StandIn):
        return thing.name
    return NoObject.ABSENT.value if thing is NoObject.ABSENT else name_of(thing)


def are_equal(first: Any, second: Any) -> bool:
    """Check `==`, which counts as false where it raises or gives no single truth, as for arrays."""
    try:
        return plain(first == second) is True
    except Exception:
        return False


def are_alike(first: Any, second: Any) -> bool:
    """Check whether two objects are the same value. Unlike `==`, it tells 0 from False."""
    if first is second:
        return True
    if is_value(first) and is_value(second):
        same_kind = isinstance(plain(first), bool) == isinstance(plain(second), bool)
        return same_kind and plain(first) == plain(second)
    first = plain(first)
    second = plain(second)
    if type(first) is not type(second):
        return False
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(are_alike(first[k], second[k]) for k in first)
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(are_alike, first, second))
    # `==` is of no use with NaN, nor with arrays.
    if isinstance(first, float):
        return name_of(first) == name_of(second)
    if is_array_or_table(first):
        return name_of(first) == name_of(second) and array_content(first) == array_content(second)
    return are_equal(first, second)


def find_stand_in(stand_ins: Sequence[StandIn], value: object) -> StandIn | None:
    """Return the one among a feature's stand-ins that a value is, or None."""
    for stand_in in stand_ins:  # This spares the naming of a large object.
        if value is stand_in.target:
            return stand_in
    return next((stand_in for stand_in in stand_ins if stand_in.matches(value)), None)


def real_value(value: Value) -> Any:
    """Return the object that a value stands for, or the value itself if no object is at hand."""
    if isinstance(value, StandIn) and not isinstance(value.target, NoObject):
        return value.target
    return value


def is_absent(value: object) -> bool:
    """Check whether a value means that its key is left out of the user's point."""
    return isinstance(value, StandIn) and value.target is NoObject.ABSENT


def real_point(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a point as the user's code gets it, with objects in place of stand-ins."""
    if StandIn not in map(type, point.values()):  # This is the usual case, and points may be wide.
        return dict(point)
    return {name: real_value(value) for name, value in point.items() if not is_absent(value)}


def value_to_json(value: Value) -> Any:
    """Return a feature's value as a journal or a tree defines it."""
    if not isinstance(value, StandIn):
        return value
    if value.alias is None:
        return {"object": value.name}
    return {"object": value.name, "alias": value.alias}  # Earlier lines of a journal may use it.


def value_from_json(stored: object) -> Value:
    """Undo `value_to_json`. An object comes back if its name is a literal, such as `(0, 1)`."""
    if not isinstance(stored, Mapping) or stored.keys() - {"alias"} != {"object"}:
        return as_value(stored)
    name = stored["object"]
    if not isinstance(name, str) or not name.isprintable():
        raise UsageError(f"the name of an object must be a line of text, not {name!r}")
    try:
        target = NoObject.ABSENT if name == NoObject.ABSENT.value else rebuild(name)
    except ValueError:
        target = NoObject.LOST
    return StandIn(name, target, stored.get("alias"))
