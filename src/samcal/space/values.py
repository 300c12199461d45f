"""This module defines the scalars that go into a black box and come out of it.

A *value* is what one feature is set to. A *point* gives every feature a value, by name. A *label*
is what the black box returns for a point.
"""

from __future__ import annotations

import json
import math
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

from samcal.errors import UsageError

Label: TypeAlias = bool | int | str | None
Value: TypeAlias = bool | int | float | str | None
Point: TypeAlias = dict[str, Value]

LABEL_TYPES = frozenset({bool, int, str, type(None)})
# A test for a gap among ordered values reads a Boolean of its own, such as "age is missing".
IS_MISSING = " is missing"


def plain(value: Any) -> object:
    """Convert a NumPy scalar, or a subclass of int, float or str, to the built-in type.

    Anything else is returned as it is.
    """
    if type(value) in LABEL_TYPES:
        return value
    if _is_numpy_scalar(value):
        value = value.item()
    if isinstance(value, str):
        return str.__str__(value)  # An Enum's own `__str__` would give the member's name.
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return float(value) if isinstance(value, float) else value


def _is_numpy_scalar(value: object) -> bool:
    """Check for a scalar that `item` converts faithfully, as it does not a date or a duration."""
    if not hasattr(type(value), "item") or getattr(value, "shape", None) != ():
        return False
    return getattr(getattr(value, "dtype", None), "kind", None) not in ("m", "M")


def is_missing(value: object) -> bool:
    """Check whether a value is a gap in data: None, NaN, or the NA or NaT of pandas."""
    value = plain(value)
    if isinstance(value, float):
        return math.isnan(value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def as_label(label: object) -> Label:
    """Return a label as a built-in type, or raise `UsageError` if it cannot be a label."""
    label = plain(label)
    if label is None or isinstance(label, bool | int | str):
        return label
    raise UsageError(
        f"a label must be a bool, int, str or None, not the {type(label).__name__} "
        f"{' '.join(reprlib.repr(label).split())}"
    )


def is_value(value: object) -> bool:
    """Check whether `as_value` takes a value. Any other needs a stand-in; see stand_ins.py."""
    value = plain(value)
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or isinstance(value, bool | int | str)


def as_value(value: object) -> Value:
    """Return a value as a built-in type, or raise `UsageError` if JSON has no such scalar."""
    if is_value(value):
        return cast(Value, plain(value))
    raise UsageError(
        f"a feature's value must be a bool, int, finite float, str or None, not "
        f"{reprlib.repr(plain(value))}"
    )


def label_key(label: Label) -> tuple[bool, Label]:
    """Return a key to compare labels by, since True and 1 are equal but are two labels."""
    return type(label) is bool, label


class Numbering:
    """Call this with a label to get its number. Labels are numbered as they first appear."""

    def __init__(self, labels: Sequence[Label] = ()) -> None:
        self.labels = list(labels)
        self._numbers = {label_key(label): number for number, label in enumerate(labels)}

    def __call__(self, label: Label) -> int:
        number = self._numbers.setdefault(label_key(label), len(self.labels))
        if number == len(self.labels):
            self.labels.append(label)
        return number


def show_point(point: Mapping[str, Value]) -> str:
    """Return a whole point as one printable line of JSON."""
    text = json.dumps(dict(point), ensure_ascii=False)
    return text if text.isprintable() else json.dumps(dict(point))
