"""The words and marks of a constraint, and how a name or a value is written in one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from samcal.errors import UsageError
from samcal.space.features.spelling import Spelt
from samcal.space.values import Value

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


class Token(NamedTuple):
    kind: str
    text: str


def tokens(text: str) -> Iterator[Token]:
    at, text = 0, text.rstrip()
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None or match.lastgroup is None:
            raise UsageError(
                f"cannot read {text[at:].strip()[:20]!r}; the operators are and, or, not, in, "
                "==, !=, <, <=, > and >=, and quotes must be closed"
            )
        kind, found = match.lastgroup, match[match.lastgroup]
        if kind == "word" and (found in _CONSTANTS or _NUMBER.fullmatch(found)):
            kind = "constant"
        yield Token("mark" if kind == "word" and found in _KEYWORDS else kind, found)
        at = match.end()


def constant(text: str) -> Value:
    number = _NUMBER.fullmatch(text)
    if number is None:
        return _CONSTANTS[text]
    return Spelt(text) if number["fraction"] or len(text) > 100 else int(text)


def write_name(name: str) -> str:
    bare = re.fullmatch(r"[A-Za-z_][\w.-]*", name) and name not in _KEYWORDS | _CONSTANTS.keys()
    return name if bare else f"`{name.replace('`', '``')}`"


def write_value(value: Value) -> str:
    if not isinstance(value, str):
        return repr(value)
    return '"{}"'.format(re.sub(r'[\\"]', r"\\\g<0>", value))
