"""The scalars that features take and black boxes return."""

from __future__ import annotations

import json
import math
import reprlib
from collections.abc import Mapping
from typing import TypeAlias

from samcal.errors import UsageError

Label: TypeAlias = bool | int | str | None
Value: TypeAlias = bool | int | float | str | None
Point: TypeAlias = dict[str, Value]

LABEL_TYPES = frozenset({bool, int, str, type(None)})


def plain(value: object) -> object:
    """A NumPy scalar, or a subclass of int, float or str, as the built-in type."""
    if type(value) in LABEL_TYPES:
        return value
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, bool):
        return value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int):
        return int(value)
    return float(value) if isinstance(value, float) else value


def as_label(label: object) -> Label:
    label = plain(label)
    if label is None or isinstance(label, bool | int | str):
        return label
    raise UsageError(
        f"a label must be a bool, int, str or None, not the {type(label).__name__} "
        f"{reprlib.repr(label)}"
    )


def as_value(value: object) -> Value:
    value = plain(value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise UsageError(
        f"a feature's value must be a bool, int, finite float, str or None, not "
        f"{reprlib.repr(value)}"
    )


def label_key(label: Label) -> tuple[bool, Label]:
    """What labels are compared by: True and 1 are equal in Python, but are two labels."""
    return type(label) is bool, label


def show_point(point: Mapping[str, Value]) -> str:
    """A point in full, on one line, as JSON."""
    text = json.dumps(dict(point), ensure_ascii=False)
    return text if text.isprintable() else json.dumps(dict(point))
