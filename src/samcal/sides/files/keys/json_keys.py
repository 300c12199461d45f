"""JSON, also with the comments and trailing commas that editors' settings have."""

from __future__ import annotations

import json
import re

from samcal.sides.files.keys.brackets import Syntax
from samcal.sides.files.keys.entries import KeyEntry
from samcal.textfiles import LineProblem

_STRING = r'"(?>(?:[^"\\\n]|\\.)*)"'
_COMMENT = r"//[^\n]*|/\*(?s:.*?)\*/"
_BLANK = rf"(?>(?:\s|{_COMMENT})*)"
_NOT_JSON = re.compile(rf"({_STRING}|[\[{{]\s*,)|{_COMMENT}|,(?={_BLANK}[\]}}])")
_SYNTAX = Syntax(
    re.compile(_BLANK),
    re.compile(rf"({_STRING}){_BLANK}:"),
    re.compile(rf"{_STRING}|[\w.+-]+"),
    lambda key: (json.loads(key),),
)


def read(text: str) -> KeyEntry:
    strict = _NOT_JSON.sub(lambda match: match[1] or re.sub(r"[^\n]", " ", match[0]), text)
    try:
        json.loads(strict, parse_int=str)
    except json.JSONDecodeError as error:
        raise LineProblem(error.lineno, f"this is not valid JSON: {error.msg}") from None
    root = _SYNTAX.value(text, _SYNTAX.skip(text, 0))
    root.start, root.end = 0, len(text)
    return root
