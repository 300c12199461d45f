"""This module splits a constraint into tokens, and writes names and values for use in one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

from samcal.errors import UsageError
from samcal.space.features.spelling import Spelt
from samcal.space.values import Value

# Each group is named after a `Kind`. A word may hold `=`, as the flag `--std=c99` does.
_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<name>(?:[^`]|``)+)`
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<mark>[=!<>]=|[<>()\[\]{},])
      | (?P<word>(?:[^\s`"'=!<>()\[\]{},]|=(?=[^\s=`"']))+)
    )""",
    re.VERBOSE | re.DOTALL,
)
_NUMBER = re.compile(r"[-+]?\d+(_\d+)*(?P<fraction>(\.\d*)?([eE][-+]?\d+)?)")
_KEYWORDS = frozenset({"and", "or", "not", "in"})
_CONSTANTS = {"True": True, "true": True, "False": False, "false": False, "None": None}
_MOST_INTEGER_DIGITS = 100  # Python refuses very long integers, so a longer one becomes a float.
_MOST_QUOTED_CHARACTERS = 20  # This much of an unreadable constraint is shown in the error.


class Kind(Enum):
    """These are the kinds of token."""

    WORD = "word"  # a feature's name without backticks, or a word of a count such as "at most"
    NAME = "name"  # a feature's name in backticks
    TEXT = "text"  # a string in quotes
    CONSTANT = "constant"  # a number, True, False or None
    MARK = "mark"  # an operator, bracket or comma, or one of the keywords
    END = "end"


class Token(NamedTuple):
    """A token has its text as written, except that a name has lost its outer backticks."""

    kind: Kind
    text: str


def tokens(text: str) -> Iterator[Token]:
    """Yield the tokens of a constraint, or raise `UsageError` where none can be read."""
    text = text.rstrip()
    offset = 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None or match.lastgroup is None:
            unreadable = text[offset:].strip()[:_MOST_QUOTED_CHARACTERS]
            raise UsageError(
                f"cannot read {unreadable!r}; the operators are and, or, not, in, "
                "==, !=, <, <=, > and >=, and quotes must be closed"
            )
        token_text = match[match.lastgroup]
        if match.lastgroup == "word":
            yield Token(_kind_of_word(token_text), token_text)
        else:
            yield Token(Kind(match.lastgroup), token_text)
        offset = match.end()


def _kind_of_word(word: str) -> Kind:
    if word in _KEYWORDS:
        return Kind.MARK
    if word in _CONSTANTS or _NUMBER.fullmatch(word):
        return Kind.CONSTANT
    return Kind.WORD


def constant(text: str) -> Value:
    """Return the value of a constant token. A decimal keeps its text, as it may be a version."""
    number = _NUMBER.fullmatch(text)
    if number is None:
        return _CONSTANTS[text]
    if number["fraction"] or len(text) > _MOST_INTEGER_DIGITS:
        return Spelt(text)
    return int(text)


def write_name(name: str) -> str:
    """Return a feature's name as a constraint must spell it, in backticks if need be."""
    bare = re.fullmatch(r"[A-Za-z_][\w.-]*", name) and name not in _KEYWORDS | _CONSTANTS.keys()
    return name if bare else f"`{name.replace('`', '``')}`"


def write_value(value: Value) -> str:
    """Return a value as a constraint must spell it."""
    if not isinstance(value, str):
        return repr(value)
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'
