"""This module splits a constraint into tokens, and writes names and values for use in one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

from samcal.errors import UsageError
from samcal.space.features.space import Space
from samcal.space.features.spelling import Spelt
from samcal.space.stand_ins import StandIn
from samcal.space.values import Value

# Each group is named after a `TokenKind`. A word may hold `=`, as the flag `--std=c99` does.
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
_BEFORE_A_VALUE = frozenset({"==", "!=", "<", "<=", ">", ">=", "[", "(", "{", ","})
_AFTER_A_VALUE = re.compile(r"\s|[,)\]}]|$")
_MOST_INTEGER_DIGITS = 100  # Python refuses very long integers, so a longer one becomes a float.
_MOST_QUOTED_CHARACTERS = 20  # This much of an unreadable constraint is shown in the error.


class TokenKind(Enum):
    """These are the kinds of token."""

    WORD = "word"  # a feature's name without backticks, or a word of a count such as "at most"
    NAME = "name"  # a feature's name in backticks
    TEXT = "text"  # a string in quotes
    CONSTANT = "constant"  # a number, True, False or None
    OBJECT = "object"  # the name of an object that is among a feature's values, such as (0, 1)
    MARK = "mark"  # an operator, bracket or comma, or one of the keywords
    END = "end"


class Token(NamedTuple):
    """A token has its text as written, except that a name has lost its outer backticks."""

    kind: TokenKind
    text: str  # for an object, its stand-in


def tokens(text: str, space: Space) -> Iterator[Token]:
    """Yield the tokens of a constraint, or raise `UsageError` where none can be read.

    The name of an object can hold any character. So it is looked for only where a value may stand,
    and only among the values of the feature that was named last, or as the lower bound in
    `(1, 2) <= version`.
    """
    text = text.rstrip()
    offset = 0
    objects: Sequence[StandIn] = ()
    value_may_follow = False
    while offset < len(text):
        named_object = _read_lower_bound(text, offset, space)
        if value_may_follow and not named_object:
            named_object = _read_object(text, offset, objects)
        token, offset = named_object or _read_token(text, offset)
        yield token
        value_may_follow = token.kind is TokenKind.MARK and token.text in _BEFORE_A_VALUE
        name = token.text.replace("``", "`")
        if token.kind in (TokenKind.WORD, TokenKind.NAME) and name in space:
            objects = space.features[space.index(name)].stand_ins
        elif token.kind is TokenKind.MARK and token.text in ("and", "or"):
            objects = ()


def _read_lower_bound(text: str, offset: int, space: Space) -> tuple[Token, int] | None:
    """Return the object at `offset` if `<` or `<=` and then its own feature follow it."""
    for feature in space.with_objects:
        if named_object := _read_object(text, offset, feature.stand_ins):
            _, end = named_object
            if re.match(rf"\s*<=?\s*`?{re.escape(feature.name)}", text[end:]):
                return named_object
    return None


def _read_object(text: str, offset: int, objects: Sequence[StandIn]) -> tuple[Token, int] | None:
    """Return the object with the longest name that begins at `offset`, and where it ends."""
    for stand_in in sorted(objects, key=len, reverse=True):
        start = len(text) - len(text[offset:].lstrip())
        end = start + len(stand_in.name)
        if text.startswith(stand_in.name, start) and _AFTER_A_VALUE.match(text, end):
            return Token(TokenKind.OBJECT, stand_in), end
    return None


def _read_token(text: str, offset: int) -> tuple[Token, int]:
    """Return the token that begins at `offset`, and where it ends."""
    match = _TOKEN.match(text, offset)
    if match is None or match.lastgroup is None:
        unreadable = text[offset:].strip()[:_MOST_QUOTED_CHARACTERS]
        raise UsageError(
            f"cannot read {unreadable!r}; the operators are and, or, not, in, "
            "==, !=, <, <=, > and >=, and quotes must be closed"
        )
    token_text = match[match.lastgroup]
    kind = _kind_of_word(token_text) if match.lastgroup == "word" else TokenKind(match.lastgroup)
    return Token(kind, token_text), match.end()


def _kind_of_word(word: str) -> TokenKind:
    if word in _KEYWORDS:
        return TokenKind.MARK
    if word in _CONSTANTS or _NUMBER.fullmatch(word):
        return TokenKind.CONSTANT
    return TokenKind.WORD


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
