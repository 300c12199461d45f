"""Cut a text into logical lines, and find which of them open and close a pair of brackets.

A *logical line* is one line of the file, or several that a backslash, a long string or a long
comment holds together. In Python, brackets hold lines together too. Elsewhere *brackets* include
tags such as `<VirtualHost>`, and the preprocessor's `#if` and `#endif`.

No grammar is known here. Strings and comments are told by the marks that most languages share,
and a bracket that has no partner is counted and otherwise ignored.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from enum import Enum
from pathlib import PurePath
from typing import NamedTuple


class Language(Enum):
    """A family of languages that mark their strings, comments and blocks alike."""

    PYTHON = "python"
    C_LIKE = "c-like"
    OTHER = "other"  # configuration files, scripts and prose


_C_LIKE_SUFFIXES = re.compile(
    r"\.(?:[ch](?:c|h|pp|xx)?|cu|mm?|[cm]?[jt]sx?|json[c5]?|java|kts?|scala|groovy|gradle|cs|go|rs"
    r"|swift|dart|php|s?css|less|proto|zig)"
)
_PREPROCESSOR = re.compile(r'^[ \t]*#[ \t]*(?:endif\b|include[ \t]*[<"]|pragma once)', re.MULTILINE)
_PYTHON_SCRIPT = re.compile(r"#![^\n]*python")

# A quote without a partner is tried against this much of its line, which keeps the time linear.
_SHORT_STRING = r""""(?:[^"\\\n]|\\.){0,2000}+"|(?<!\w)'(?:[^'\\\n]|\\.){0,2000}+'"""
_LONG_STRING = r'"""(?:[^"\\]++|\\.|"(?!""))*+"""' + r"|'''(?:[^'\\]++|\\.|'(?!''))*+'''"
_COMMON_TOKENS = r"(?P<end>\n)|(?P<open>[(\[{])|(?P<close>[)\]}])|\\\r?\n(?=[^\n])|\\[^\n]"
_TOKENS = {
    Language.PYTHON: (
        rf"""{_COMMON_TOKENS}|#[^\n]*|{_LONG_STRING}|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'"""
    ),
    Language.C_LIKE: (
        rf"{_COMMON_TOKENS}|^[ \t]*#[ \t]*(?P<directive>if|el|endif)"
        rf"|//[^\n]*|/\*.*?(?:\*/|\Z)|{_LONG_STRING}|{_SHORT_STRING}|`(?:[^`\\]|\\.)*+`"
        r"|(?<=[(=,:] |.[(=,:])/(?:[^/\\\n]|\\.){1,200}+/"  # a regular expression of JavaScript
    ),
    Language.OTHER: (
        r"\\\r?\n(?:[ \t]*#[^\n]*\n)+(?=[^\n])"  # A Dockerfile's continued lines may have comments.
        rf"|{_COMMON_TOKENS}|(?<!\S)(?:#|//)[^\n]*|^[ \t]*/\*[\s*].*?(?:\*/|\Z)|{_SHORT_STRING}"
        r"|<(?P<open_tag>[A-Za-z][\w:.-]*+)[^<>]{0,2000}+(?<!/)>|</(?P<close_tag>[\w:.-]++)>"
        r"|<!--.*?(?:-->|\Z)"
    ),
}
_LEXERS = {
    language: re.compile(tokens, re.DOTALL | re.MULTILINE) for language, tokens in _TOKENS.items()
}
_COMMENT_STARTS = {
    Language.PYTHON: ("#",),
    Language.C_LIKE: ("//", "/*"),
    Language.OTHER: ("#", "//", "/*", "<!--"),
}

_OPENER_OF = {")": "(", "]": "[", "}": "{"}
_DIRECTIVE = "#if"
# A closer gives up the open brackets inside its pair, unless one of them binds more strongly.
_STRENGTHS = {"(": 0, "[": 0, "{": 2, _DIRECTIVE: 3}
_STRENGTH_OF_A_TAG = 1
_MOST_GIVEN_UP = 50  # by one closer, so that stray closers do not take quadratic time


class Line(NamedTuple):
    """A logical line, with its line end."""

    text: str
    number: int  # of its first line in the file, counting from 1
    indent: int
    is_code: bool  # False for a blank line or a comment


@dataclass
class Lines:
    """The logical lines of a text, and how brackets tie them together."""

    language: Language
    lines: list[Line] = field(default_factory=list)
    # For the index of a line that leaves brackets open, that of the line that closes the last.
    closed_at: dict[int, int] = field(default_factory=dict)
    stray_brackets: int = 0


def language_of(file_name: str, *texts: str) -> Language:
    """Guess the family of a file's language from its name, or else from its versions' texts."""
    suffixes = [suffix.lower() for suffix in PurePath(file_name).suffixes]
    if {".py", ".pyi", ".pyw"} & set(suffixes) or any(map(_PYTHON_SCRIPT.match, texts)):
        return Language.PYTHON
    if any(map(_C_LIKE_SUFFIXES.fullmatch, suffixes)) or any(map(_PREPROCESSOR.search, texts)):
        return Language.C_LIKE
    return Language.OTHER


def logical_lines(text: str, language: Language) -> Lines:
    """Cut a text, which must be empty or end with a line end, into logical lines."""
    result = Lines(language)
    brackets = _OpenBrackets(result)
    start = 0
    for token in _LEXERS[language].finditer(text):
        kind = token.lastgroup
        if kind == "end":
            if language is not Language.PYTHON or not brackets.stack:
                _add_line(result, text[start : token.end()])
                start = token.end()
        elif kind in ("open", "open_tag"):
            brackets.open(token[kind].lower())
        elif kind == "close":
            brackets.close(_OPENER_OF[token[kind]])
        elif kind == "close_tag":
            brackets.close(token[kind].lower())
        elif kind == "directive":
            if token[kind] != "if":
                brackets.close(_DIRECTIVE)
            if token[kind] != "endif":
                brackets.open(_DIRECTIVE)
    if start < len(text):  # A comment or a bracket was never closed.
        _add_line(result, text[start:])
        result.stray_brackets += 1
    brackets.give_up(0)
    return result


def plain_lines(text: str) -> Lines:
    """Cut a text into lines that only a backslash joins, as it does with pip's hashes."""
    result = Lines(Language.OTHER)
    for line in re.findall(r"(?:[^\n]*\\\r?\n(?=[^\n]))*[^\n]*\n", text):
        _add_line(result, line)
    return result


def _add_line(result: Lines, text: str) -> None:
    number = 1
    if result.lines:
        previous = result.lines[-1]
        number = previous.number + previous.text.count("\n")
    words = text.lstrip()
    is_code = bool(words) and not words.startswith(_COMMENT_STARTS[result.language])
    indent = len(text[: len(text) - len(words)].expandtabs())
    result.lines.append(Line(text, number, indent, is_code))


class _OpenBrackets:
    """The brackets that are open at the line that is being read. It records the pairs it closes."""

    def __init__(self, result: Lines) -> None:
        self._result = result
        self.stack: list[tuple[str, int]] = []  # each opener, and the index of its line

    def open(self, opener: str) -> None:
        self.stack.append((opener, len(self._result.lines)))

    def close(self, opener: str) -> None:
        depth = self._depth_of(opener)
        if depth is None:
            self._count_stray(opener)
            return
        self.give_up(depth + 1)
        _, opened_at = self.stack.pop()
        if opened_at < len(self._result.lines):
            self._result.closed_at[opened_at] = len(self._result.lines)

    def give_up(self, depth: int) -> None:
        """Stop waiting for the brackets from this depth on to be closed."""
        while len(self.stack) > depth:
            self._count_stray(self.stack.pop()[0])

    def _depth_of(self, opener: str) -> int | None:
        strength = _STRENGTHS.get(opener, _STRENGTH_OF_A_TAG)
        for depth in reversed(range(len(self.stack))[-_MOST_GIVEN_UP:]):
            candidate = self.stack[depth][0]
            if candidate == opener:
                return depth
            if _STRENGTHS.get(candidate, _STRENGTH_OF_A_TAG) > strength:
                break
        return None

    def _count_stray(self, opener: str) -> None:
        # Sound files have lone tags, such as <br>, and lone parentheses, as in a shell's `case`.
        if opener in ("{", _DIRECTIVE):
            self._result.stray_brackets += 1
