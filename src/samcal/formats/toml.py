"""TOML as people type it, and tables whose keys and types are checked."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from typing import Any

from samcal.errors import FileError, UsageError, suggest
from samcal.formats.cells import TRUTHS, fold
from samcal.space.features.spelling import Spelt
from samcal.textfiles import WESTERN, PathLike, decode, not_unicode, read_bytes

_QUOTED = r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\''
_LENIENT = re.compile(
    rf"{_QUOTED}|#[^\n]*|^[ \t]*\[[^\n,]*\][ \t]*$|(?P<space>[\u00a0\u200b\u3000])"
    r"|(?<![\w.-])(?P<truth>true|false|yes|no|on|off)(?=[ \t\u00a0]*(?:[,\]}#]|$))",
    re.IGNORECASE | re.DOTALL | re.MULTILINE,
)
_KINDS = {
    str: "text",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "a table",
    bool: "true or false",
}


def read_typed(path: PathLike) -> tuple[str, list[str]]:
    """The text of a file that a person typed, and notes on what had to be assumed."""
    data, notes = read_bytes(path), []
    text = decode(data)
    if text is None:
        text = decode(data, WESTERN) or decode(data, "latin-1") or ""
        meant = re.sub(rf"({_QUOTED})|#[^\n]*", r"\1", text, flags=re.DOTALL)
        # Western text has an accent here and there; runs of them are some other script.
        if re.search(r"[^\x00-\x7f]{3}|[\x00\x80-\x9f]", meant):
            raise not_unicode(path, data)
        if not meant.isascii():
            notes.append(f"{path} is not Unicode, and was read in the Western code page.")
    return text, notes


def parse_toml(path: PathLike, text: str) -> dict[str, Any]:
    """Numbers with a fraction are `Spelt`."""
    try:
        return tomllib.loads(_LENIENT.sub(_mend, text), parse_float=Spelt)
    except (ValueError, RecursionError) as error:
        curly = "; use straight quotes" if re.search(r"=\s*\[?[\u201c\u2018]", text) else ""
        raise FileError(f"{path} is not valid TOML: {error}{curly}") from None


def _mend(match: re.Match[str]) -> str:
    if match["truth"]:
        return str(TRUTHS[match["truth"].lower()]).lower()
    return " " if match["space"] else match[0]


class KeyProblem(UsageError):
    """Something is wrong at `key`, by which its line can be found."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def checked(
    table: Mapping[str, Any], kinds: Mapping[str, tuple[type, ...]], where: str
) -> dict[str, Any]:
    """The table with its keys in lower case, each known and with a value of the right type."""
    found: dict[str, Any] = {}
    for written, value in table.items():
        key = fold(written).replace("-", "_")
        if key not in kinds:
            hint = suggest(key, kinds) or f"; the keys are {', '.join(kinds)}"
            raise KeyProblem(written, f"unknown key {written!r} {where}{hint}")
        if key in found:
            raise KeyProblem(written, f"{key!r} is given twice {where}")
        found[key] = _converted(value, kinds[key])
        if type(found[key]) not in kinds[key]:
            wanted = " or ".join(_KINDS[kind] for kind in kinds[key])
            raise KeyProblem(written, f"{key!r} {where} must be {wanted}, not {value!r}")
    return found


def _converted(value: Any, kinds: tuple[type, ...]) -> Any:
    value = float(value) if isinstance(value, Spelt) else value
    word = fold(str(value))
    if type(value) in kinds:
        return value
    if bool in kinds:
        return TRUTHS.get(word, value)
    if int in kinds and re.fullmatch(r"-?\d{1,18}", word):
        return int(word)
    number = float in kinds and re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", word)
    return float(word) if number else value
