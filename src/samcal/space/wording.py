"""Names, values and tests in words. Whatever they contain, the words are one printable line."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping

from samcal.space.values import Value

_WORD = re.compile(r"[^\s`\"'=!<>()\[\]{},]+")
_RESERVED = {"and", "or", "not", "in", "true", "false", "none"}


def printable(text: str) -> str:
    """Control characters as escapes, so that text cannot steer a terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say_name(name: str) -> str:
    """As a constraint would name it."""
    bare = _WORD.fullmatch(name) and name.lower() not in _RESERVED
    return printable(name if bare else f"`{name.replace('`', '``')}`")


def say_value(value: Value) -> str:
    return (
        printable(json.dumps(value, ensure_ascii=False)) if isinstance(value, str) else str(value)
    )


def say_test(feature: str, op: str, value: Value | tuple[Value, ...]) -> str:
    if isinstance(value, tuple):
        words = [say_value(own) for own in value]
        listed = words if len(words) <= 4 else [*words[:2], "…", words[-1]]
        return f"{say_name(feature)} {op} [{', '.join(listed)}]"
    if isinstance(value, float) and op in ("<=", ">"):  # `x < 0.3` is stored as the float before
        after = math.nextafter(value, math.inf)
        if len(repr(after)) < len(repr(value)) - 2:
            op, value = {"<=": "<", ">": ">="}[op], after
    if op == "==" and isinstance(value, bool):
        return say_name(feature) if value else f"not {say_name(feature)}"
    return f"{say_name(feature)} {op} {say_value(value)}"


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def say_share(share: float) -> str:
    """To two digits or so, and never as 0% or 100% unless it is."""
    if 0 < share < 0.001:
        return "under 0.1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.{int(0 < share < 0.0995)}%}"


def say_changes(point: Mapping[str, Value], baseline: Mapping[str, Value], most: int = 8) -> str:
    """A point by how it differs from the baseline."""
    changed = [say_test(n, "==", value) for n, value in point.items() if value != baseline[n]]
    more = f" and {len(changed) - most:,} more" if len(changed) > most else ""
    return ", ".join(changed[:most]) + more or "the baseline"
