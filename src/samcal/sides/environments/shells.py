"""Read what `export -p` and `set` print in bash, dash, ksh and zsh.

`shlex` cannot do it, as it knows neither $'...' nor \\$. Here a *statement* is the words up to a
newline or a semicolon, and a word is made of *parts*, each quoted in one way or not at all.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from samcal.textfiles import LineProblem, line_at

# No possessive repeats of a group: early releases of Python 3.11 match them wrongly.
# To a shell only ASCII is white space, so zsh prints a no-break space without quotes.
_PART = re.compile(
    r"\$'(?P<coded>(?:[^'\\]|\\.)*)'"
    r"|'(?P<single>[^']*)'"
    r'|"(?P<double>(?:[^"\\]|\\.)*)"'
    r"|\\(?P<escaped>.)"
    r"""|[^\s'"\\;]""",
    re.DOTALL | re.ASCII,
)
_TOKEN = re.compile(
    rf"[^\S\n]+|#[^\n]*|(?P<end>[\n;]|\Z)|(?P<word>(?:{_PART.pattern})+)", re.DOTALL | re.ASCII
)
# The escapes inside $'...'. zsh writes a control character as \C-x, and a high byte as \M-x.
_ESCAPE = re.compile(
    rb"\\(?:(?P<meta>M-\\?)?C-(?P<control>.)|M-(?P<high>.)|(?P<octal>[0-7]{1,3})"
    rb"|x(?P<hex>[0-9a-fA-F]{1,2})|(?P<unicode>u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})|(?P<letter>.))",
    re.DOTALL,
)
_CONTROL_BIT = 0x40
_HIGH_BIT = 0x80

_EXPORTING_COMMANDS = ("export", "declare", "typeset")
_ARRAY_OR_FUNCTION_OPTIONS = frozenset("aAf")  # Those are never passed to a program.
_EXPECTED_EXPORT = "expected export NAME=VALUE"

_ARRAY = re.compile(r"\w+=\(")
# What `set` lists that belongs to the shell itself. Passed on, some would change how a script runs.
_SHELLS_OWN = re.compile(
    r"\W.*|\d+|_|BASH(?:OPTS|PID|_(?!ENV$)\w+)?|ZSH_(?:ARGZERO|EVAL_\w+|EXECUTION_\w+|NAME"
    r"|PATCHLEVEL|SUBSHELL|VERSION)|SHELLOPTS|IFS|OPT(?:ARG|ERR|IND)|PS\d|PROMPT\d?|PPID|E?[UG]ID"
    r"|RANDOM|SECONDS|LINENO|HISTCMD|TTYIDLE|ARGC|status|prompt|histchars"
)


class _Statement(NamedTuple):
    """One command, with the quotes taken off its words."""

    start: int  # its place in the text
    words: list[str]


def read_exports(text: str) -> dict[str, str]:
    """Return the variables that `export -p` printed."""
    variables = {}
    for start, (command, *words) in _statements(text):
        options = "".join(word for word in words if word.startswith("-"))
        operands = [word for word in words if not word.startswith("-")]
        if command not in _EXPORTING_COMMANDS:
            raise LineProblem(line_at(text, start), _EXPECTED_EXPORT)
        if "T" in options and "(" in "".join(operands) and ")" in words:
            variables[operands[0]] = _value_of_tied_array(words, opening=operands[1])
        elif _ARRAY_OR_FUNCTION_OPTIONS.isdisjoint(options):
            for operand in operands:
                name, equals, value = operand.partition("=")
                # Among several operands, a bare word is more likely the rest of an unquoted value.
                if not re.fullmatch(r"\S+", name) or (not equals and len(operands) > 1):
                    raise LineProblem(line_at(text, start), _EXPECTED_EXPORT)
                if equals:
                    variables[name] = value
    return variables


def is_whole_set(text: str) -> bool:
    """Return whether the text has the variables that every shell's `set` lists."""
    return all(re.search(start, text, re.MULTILINE) for start in (r"^IFS=\$?'", r"^OPTIND='?\d"))


def read_set(text: str) -> dict[str, str]:
    """Return the variables that `set`, or zsh's `export` with no option, printed."""
    is_whole = is_whole_set(text)
    variables = {}
    for start, words in _statements(text):
        if words[1:] == ["()"]:
            break  # bash lists its functions after all variables
        name, equals, value = words[0].partition("=")
        if is_whole and (not equals or _ARRAY.match(text, start) or _SHELLS_OWN.fullmatch(name)):
            continue
        if _ARRAY.match(text, start) and words[-1].endswith(")"):
            continue
        if not name or not equals or len(words) > 1:
            raise LineProblem(line_at(text, start), "expected NAME=VALUE, quoted as for a shell")
        variables[name] = value
    return variables


def unescape_double_quoted(text: str) -> str:
    """Return what the text between double quotes stands for, with nothing expanded."""
    return re.sub(r'\\(?:([$`"\\])|\n)', r"\1", text)


def _value_of_tied_array(words: list[str], opening: str) -> str:
    """Return the value of zsh's `export -T PATH path=( /bin /sbin ) [SEPARATOR]`."""
    closing = words.index(")")
    items = words[words.index(opening) + 1 : closing]
    separator = "".join(words[closing + 1 :] or ":")
    return separator.join(items)


def _statements(text: str) -> Iterator[_Statement]:
    """Yield the statements of a text, without its comments."""
    words: list[str] = []
    start = position = 0
    while position < len(text) or words:
        token = _TOKEN.match(text, position)
        if token is None:
            raise LineProblem(line_at(text, position), "a quote is never closed")
        if token["word"]:
            if not words:
                start = position
            words.append(_PART.sub(_unquoted, token["word"]))
        elif token["end"] is not None and words:
            yield _Statement(start, words)
            words = []
        position = token.end()


def _unquoted(part: re.Match[str]) -> str:
    """Return the text that one part of a word stands for."""
    if part["coded"] is not None:
        coded = part["coded"].encode("utf-8", "surrogateescape")
        return _ESCAPE.sub(_unescaped, coded).decode("utf-8", "surrogateescape")
    if part["double"] is not None:
        return unescape_double_quoted(part["double"])
    if part["single"] is not None:
        return part["single"]
    if part["escaped"] is not None:
        return part["escaped"].strip("\n")  # An escaped newline only joins two lines.
    return part[0]


def _unescaped(escape: re.Match[bytes]) -> bytes:
    """Return the bytes that one escape inside $'...' stands for."""
    if escape["control"]:
        byte = ord(escape["control"]) ^ _CONTROL_BIT
        return bytes([byte | _HIGH_BIT if escape["meta"] else byte])
    if escape["high"]:
        return bytes([ord(escape["high"]) | _HIGH_BIT])
    if escape["octal"]:
        return bytes([int(escape["octal"], 8) & 0xFF])
    if escape["hex"]:
        return bytes([int(escape["hex"], 16)])
    if escape["unicode"]:
        return chr(int(escape["unicode"][1:], 16)).encode("utf-8", "replace")
    if escape["letter"] in b"abfnrtv\\'\"":
        return codecs.decode(escape[0], "unicode_escape").encode()
    if escape["letter"] in b"eE":
        return b"\x1b"
    return escape[0]
