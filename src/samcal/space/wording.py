"""This module puts names, values and tests into words, always as one printable line."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence

from samcal.space.stand_ins import StandIn
from samcal.space.values import Value

_BARE_NAME = re.compile(r"[^\s`\"'=!<>()\[\]{},]+")
_RESERVED_WORDS = {"and", "or", "not", "in", "true", "false", "none"}
_MOST_NAMES = 12
_MOST_LISTED_VALUES = 4  # A longer list is shown by its ends, to keep the line short.


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot steer a terminal or break a line."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def say_name(name: str) -> str:
    """Return a feature's name as in a constraint, in backticks if it could be misread."""
    if _BARE_NAME.fullmatch(name) and name.lower() not in _RESERVED_WORDS:
        return printable(name)
    return printable(f"`{name.replace('`', '``')}`")


def say_names(names: Sequence[str], most: int = _MOST_NAMES) -> str:
    """List up to `most` names, and count the others."""
    return ", ".join(map(say_name, names[:most])) + _and_more(len(names) - most)


def _and_more(count: int) -> str:
    return f" and {count:,} more" if count > 0 else ""


def say_value(value: Value) -> str:
    """Return a value or a label as text, with a string in double quotes."""
    if isinstance(value, StandIn):
        return say_value(value.target) if type(value.target) is str else value.name
    if isinstance(value, str):
        return printable(json.dumps(value, ensure_ascii=False))
    return str(value)


def say_test(feature: str, op: str, value: Value | tuple[Value, ...]) -> str:
    """Return a comparison as people write it, such as `n <= 3` or `not verbose`."""
    name = say_name(feature)
    if isinstance(value, tuple):
        words = [say_value(member) for member in value]
        if len(words) > _MOST_LISTED_VALUES:
            words = [*words[:2], "…", words[-1]]
        return f"{name} {op} [{', '.join(words)}]"
    if isinstance(value, float) and op in ("<=", ">"):
        # `x < 0.3` is stored as `x <= 0.29999999999999993`, so look for the round number.
        next_float = math.nextafter(value, math.inf)
        if len(repr(next_float)) < len(repr(value)) - 2:
            op = "<" if op == "<=" else ">="
            value = next_float
    if op == "==" and isinstance(value, bool):
        return name if value else f"not {name}"
    return f"{name} {op} {say_value(value)}"


def shorten(text: str, most: int) -> str:
    """Cut text to at most `most` characters, ending in an ellipsis if any were cut."""
    return text if len(text) <= most else text[: most - 1] + "…"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "1 run" or "1,200 runs"."""
    if count != 1:
        noun = plural or f"{noun}s"
    return f"{count:,} {noun}"


def say_share(share: float) -> str:
    """Return a share as a percentage of about two digits, never rounded to 0% or 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0 < share < 0.0995:  # From here on, it rounds to 10% or more.
        return f"{share:.1%}"
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}"


def say_changes(point: Mapping[str, Value], baseline: Mapping[str, Value], most: int = 8) -> str:
    """Describe a point by the values in which it differs from `baseline`, naming `most` of them."""
    changes = [
        say_test(name, "==", value) for name, value in point.items() if value != baseline[name]
    ]
    return ", ".join(changes[:most]) + _and_more(len(changes) - most) or "the baseline"
