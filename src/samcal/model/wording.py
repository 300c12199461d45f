"""Names, values and tests in words. Whatever they contain, the words are one printable line."""

from __future__ import annotations

import json
import re

from samcal.model.values import Value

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


def say_test(feature: str, op: str, value: Value) -> str:
    if op == "==" and isinstance(value, bool):
        return say_name(feature) if value else f"not {say_name(feature)}"
    return f"{say_name(feature)} {op} {say_value(value)}"


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
