"""Read TOML as people type it, and check the keys and types of its tables."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from samcal.errors import FileError, UsageError, suggest
from samcal.formats.cells import TRUTHS, fold
from samcal.space.features.spelling import Spelt
from samcal.textfiles import (
    WESTERN,
    PathLike,
    decode,
    not_unicode,
    read_bytes,
    tidied,
    western_note,
)

_STRING = r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\''
_COMMENT = r"#[^\n]*"
_TABLE_HEADER = r"^[ \t]*\[[^\n,]*\][ \t]*$"
# Strings, comments and headers are matched only so that nothing inside them is taken for a slip.
_SLIP = re.compile(
    rf"{_STRING}|{_COMMENT}|{_TABLE_HEADER}"
    r"|(?P<odd_space>[\u00a0\u200b\u3000])"
    r"|(?<![\w.-])(?P<truth>true|false|yes|no|on|off)(?=[ \t\u00a0]*(?:[,\]}#]|$))",
    re.IGNORECASE | re.DOTALL | re.MULTILINE,
)
# Western text has an accent here and there. A run of them, or a control code, is another script.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[\x00\ufffd]")
_NOT_UTF8 = re.compile(r"[\udc80-\udcff]+")  # bytes, as "surrogateescape" keeps them
_CURLY_QUOTED_VALUE = re.compile(r"=\s*\[?[\u201c\u2018]")
_NAMES_OF_TYPES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
    bool: "true or false",
}


class KeyProblem(UsageError):
    """Something is wrong at `key`, by which its line can be found."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def read_typed(path: PathLike) -> tuple[str, list[str]]:
    """Return the text of a model file, and a note if it is not Unicode.

    The format says that a comment may be in any encoding, and that any other byte which is not
    UTF-8 is Western. Stored files rely on that, so it is not left to a guess at the whole file.
    """
    data = read_bytes(path)
    if (text := decode(data)) is not None:
        return text, []
    text = tidied(_NOT_UTF8.sub(_as_western, data.decode("utf-8", "surrogateescape")))
    without_comments = re.sub(rf"({_STRING})|{_COMMENT}", r"\1", text, flags=re.DOTALL)
    if _NOT_WESTERN.search(without_comments):
        raise not_unicode(path, data)
    return text, [] if without_comments.isascii() else [western_note(path)]


def _as_western(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode(WESTERN, "replace")


def parse_toml(path: PathLike, text: str) -> dict[str, Any]:
    """Parse TOML, forgiving odd spaces and truths such as `Yes`. Each float is a `Spelt`."""
    try:
        return tomllib.loads(_SLIP.sub(_mended, text), parse_float=Spelt)
    except (ValueError, RecursionError) as error:
        hint = "; use straight quotes" if _CURLY_QUOTED_VALUE.search(text) else ""
        raise FileError(f"{path} is not valid TOML: {error}{hint}") from None


def _mended(slip: re.Match[str]) -> str:
    """Return what TOML wants in place of a slip."""
    if slip["truth"]:
        return "true" if TRUTHS[slip["truth"].lower()] else "false"
    if slip["odd_space"]:
        return " "
    return slip[0]


def checked(
    table: Mapping[str, Any], types_by_key: Mapping[str, tuple[type, ...]], where: str
) -> dict[str, Any]:
    """Return the table with its keys in lower case, each known and with a value of a right type.

    `where` names the table in an error, as "in [http]" does.
    """
    values: dict[str, Any] = {}
    for written_key, value in table.items():
        key = fold(written_key).replace("-", "_")
        if key not in types_by_key:
            hint = suggest(key, types_by_key) or f"; the keys are {', '.join(types_by_key)}"
            raise KeyProblem(written_key, f"unknown key {written_key!r} {where}{hint}")
        if key in values:
            raise KeyProblem(written_key, f"{key!r} is given twice {where}")
        types = types_by_key[key]
        values[key] = _converted(value, types)
        if type(values[key]) not in types:
            wanted = " or ".join(_NAMES_OF_TYPES[allowed] for allowed in types)
            raise KeyProblem(written_key, f"{key!r} {where} must be {wanted}, not {value!r}")
    return values


def _converted(value: Any, types: tuple[type, ...]) -> Any:
    """Return the value as one of these types if it spells one, as "3" does, or else as it is."""
    if isinstance(value, Spelt):
        value = float(value)
    if type(value) in types:
        return value
    word = fold(str(value))
    if bool in types:
        return TRUTHS.get(word, value)
    if int in types and re.fullmatch(r"-?\d{1,18}", word):
        return int(word)
    if float in types and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", word):
        return float(word)
    return value
