"""Read JSON, also with the comments and trailing commas that editors' settings have."""

from __future__ import annotations

import functools
import json
import re

from samcal.sides.files.keys.brackets import Syntax
from samcal.sides.files.keys.entries import Key, KeyEntry
from samcal.textfiles import LineProblem

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
_COMMENT = r"//[^\n]*|/\*(?s:.*?)\*/"
_BLANK = rf"(?:\s++|{_COMMENT})*+"
# What is kept is matched too, so that nothing inside it is taken for a comment or a last comma.
_EXTENSION = re.compile(rf"(?P<kept>{_STRING}|[\[{{]\s*,)|{_COMMENT}|,(?={_BLANK}[\]}}])")


@functools.lru_cache(maxsize=1024)  # Keys repeat, and sharing them saves memory too.
def _read_key(written: str) -> Key:
    return (json.loads(written),)


_SYNTAX = Syntax(
    blank=re.compile(_BLANK),
    key=re.compile(rf"({_STRING}){_BLANK}:"),
    scalar=re.compile(rf"{_STRING}|[\w.+-]+"),
    read_key=_read_key,
)


def read(text: str) -> KeyEntry:
    """Return the entry of a JSON document."""
    try:
        # Python refuses to convert a very long integer, which JSON allows.
        json.loads(_EXTENSION.sub(_blanked_unless_kept, text), parse_int=str)
    except json.JSONDecodeError as error:
        raise LineProblem(error.lineno, f"this is not valid JSON: {error.msg}") from None
    root = _SYNTAX.value(text, _SYNTAX.skip(text, 0))
    root.start, root.end = 0, len(text)
    return root


def _blanked_unless_kept(match: re.Match[str]) -> str:
    return match["kept"] or re.sub(r"[^\n]", " ", match[0])
