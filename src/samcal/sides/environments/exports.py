"""What `export -p` prints in bash, dash, ksh and zsh. `shlex` knows neither $'...' nor \\$."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator

from samcal.textfiles import LineProblem, line_at

# No possessive repeats of a group: early releases of Python 3.11 match them wrongly.
_PART = re.compile(
    r"""\$'(?P<coded>(?:[^'\\]|\\.)*)'|'(?P<single>[^']*)'|"(?P<double>(?:[^"\\]|\\.)*)\""""
    r"""|\\(?P<escaped>.)|[^\s'"\\;]""",
    re.DOTALL,
)
_TOKEN = re.compile(rf"[^\S\n]+|#[^\n]*|(?P<end>[\n;]|\Z)|(?P<word>(?:{_PART.pattern})+)", re.S)
_CODE = re.compile(
    rb"\\(?:(?P<meta>M-\\?)?C-(?P<control>.)|M-(?P<high>.)|[0-7]{1,3}|x[0-9a-fA-F]{1,2}"
    rb"|u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5}|.)",
    re.DOTALL,
)


def read_exports(text: str) -> dict[str, str]:
    variables = {}
    for start, (command, *words) in _statements(text):
        options = "".join(word for word in words if word.startswith("-"))
        names = [word for word in words if not word.startswith("-")]
        if command not in ("export", "declare", "typeset"):
            raise LineProblem(line_at(text, start), "expected export NAME=VALUE")
        if "T" in options and "(" in "".join(names) and ")" in words:
            # zsh ties PATH to an array: export -T PATH path=( /bin /sbin ) [SEPARATOR]
            close = words.index(")")
            items = words[words.index(names[1]) + 1 : close]
            variables[names[0]] = "".join(words[close + 1 :] or ":").join(items)
        elif not set(options) & set("aAf"):  # Arrays are never passed to a program.
            for name, equals, value in (word.partition("=") for word in names):
                if not re.fullmatch(r"[^\s=]+", name) or (not equals and len(names) > 1):
                    raise LineProblem(line_at(text, start), "expected export NAME=VALUE")
                if equals:
                    variables[name] = value
    return variables


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    words: list[str] = []
    start = at = 0
    while at < len(text) or words:
        token = _TOKEN.match(text, at)
        if token is None:
            raise LineProblem(line_at(text, at), "a quote is never closed")
        if token["word"]:
            start = start if words else at
            words.append(_PART.sub(_unquoted, token["word"]))
        elif token["end"] is not None and words:
            yield start, words
            words = []
        at = token.end()


def _unquoted(part: re.Match[str]) -> str:
    if part["coded"] is not None:
        coded = part["coded"].encode("utf-8", "surrogateescape")
        return _CODE.sub(_decoded, coded).decode("utf-8", "surrogateescape")
    if part["double"] is not None:
        return re.sub(r'\\(?:([$`"\\])|\n)', r"\1", part["double"])
    if part["escaped"] is not None:
        return part["escaped"].strip("\n")
    return part[0] if part["single"] is None else part["single"]


def _decoded(code: re.Match[bytes]) -> bytes:
    kind, digits = code[0][1:2], code[0][2:]
    if code["control"]:
        return bytes([code["control"][0] ^ 0x40 | (0x80 if code["meta"] else 0)])
    if code["high"]:
        return bytes([code["high"][0] | 0x80])
    if kind in b"01234567":
        return bytes([int(kind + digits, 8) & 0xFF])
    if digits:
        number = int(digits, 16)
        return bytes([number]) if kind == b"x" else chr(number).encode("utf-8", "replace")
    if kind in b"abfnrtv\\'\"":
        return codecs.decode(code[0], "unicode_escape").encode()
    return b"\x1b" if kind in b"eE" else code[0]
