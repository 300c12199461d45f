"""Read a text as a tree of statements, any of which can be taken out whole.

A *logical line* is one line of the file, or several that a backslash, a long string or a long
comment holds together. In Python, brackets hold lines together too. Elsewhere *brackets* include
tags such as `<VirtualHost>`, and the preprocessor's `#if` and `#endif`.

A *statement* is one logical line, or a block. A *block* has one *body* or more, each a list of
statements, and *frames* around them: `if (a) {`, `} else {` and `}` are the three frames of a block
with two bodies. A body is what lies between brackets, or else what is indented below a line.

A *setting* is a line that sets one thing, its *subject*: a variable, a macro, a kernel option or a
requirement.

No grammar is known here. Strings and comments are told by the marks that most languages share,
and a bracket that has no partner is counted and otherwise ignored.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from pathlib import PurePath
from typing import NamedTuple

from samcal.sides.changes import normal_package_name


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
# Sound files have lone tags, such as <br>, and lone parentheses, as in a shell's `case`.
_NEVER_ALONE = ("{", _DIRECTIVE)
_MOST_GIVEN_UP = 50  # by one closer, so that stray closers do not take quadratic time

_MAX_DEPTH = 40  # Deeper blocks are kept whole, which bounds the recursion.
_PYTHON_CLAUSE = re.compile(r"\s*(?:else|elif|except|finally)\b")
_OTHER_CLAUSE = re.compile(
    r"\s*(?:else|elif|elsif|elseif|catch|finally|rescue|ensure|then|do(?=\s*$)"
    r"|fi|done|esac|end(?:if|for|while|def|function)?)\b(?!\s*[=:.-])",
    re.IGNORECASE,
)
_DEFINITION = re.compile(
    r"\b(?:def|class|function|func|fn|struct|enum|interface)\s+(\w+)"
    r"|\b(\w+)\s*[=:]\s*(?:async\s*)?(?:function\s*\(|\([^()]*\)\s*=>)"
)
_CALLED_NAME = re.compile(
    r"(?<![.\w])(?!(?:for|foreach|while|if|switch|catch|func|function|return|synchronized)\b)(\w+)\s*\("
)
_CONTROL_FLOW = re.compile(r"\s*(for|foreach|while|if|with|try|switch|match|do|else)\b")
_LONGEST_HEADING = 500  # Only this much of a line is searched for a name.


class Line(NamedTuple):
    """A logical line, with its line end."""

    text: str
    number: int  # of its first line in the file, counting from 1
    indent: int
    is_code: bool  # False for a blank line or a comment


def language_of(file_name: str, *texts: str) -> Language:
    """Guess the family of a file's language from its name, or else from its versions' texts."""
    suffixes = [suffix.lower() for suffix in PurePath(file_name).suffixes]
    if {".py", ".pyi", ".pyw"} & set(suffixes) or any(map(_PYTHON_SCRIPT.match, texts)):
        return Language.PYTHON
    if any(map(_C_LIKE_SUFFIXES.fullmatch, suffixes)) or any(map(_PREPROCESSOR.search, texts)):
        return Language.C_LIKE
    return Language.OTHER


class Body(NamedTuple):
    """The statements inside a block, and the indices of their lines."""

    span: range
    statements: list[Statement]


@dataclass(eq=False)
class Statement:
    """A logical line or a block. `span` has the indices of its lines."""

    source: LogicalLines
    span: range
    bodies: list[Body]

    @cached_property
    def text(self) -> str:
        """Return the whole statement, with its last line end."""
        return self._text_between(self.span.start, self.span.stop)

    @property
    def first_line(self) -> Line:
        """Return the logical line with which the statement starts."""
        return self.source.lines[self.span.start]

    @property
    def is_blank(self) -> bool:
        """Tell whether this is a line with nothing on it."""
        return self.text.isspace()

    @cached_property
    def heading(self) -> str:
        """Return the line that says what this is, which is the first that is no decorator."""
        for index in self.span:
            words = self.source.lines[index].text.strip()
            if not words.startswith("@"):
                return words
        return self.first_line.text.strip()

    @cached_property
    def identity(self) -> str:
        """Return what stays the same when this statement is edited: what it sets or defines."""
        if self.bodies and (definition := _DEFINITION.search(self.heading, 0, _LONGEST_HEADING)):
            return definition[0]
        return identity_of_line(self.heading) or self.heading.removesuffix(",")

    @property
    def is_control_flow(self) -> bool:
        return bool(_CONTROL_FLOW.match(self.heading))

    @cached_property
    def function(self) -> str:
        """Return the name of the function or class that this is, if it is one."""
        if not self.bodies or self.is_control_flow:
            return ""
        if definition := _DEFINITION.search(self.heading, 0, _LONGEST_HEADING):
            return definition[1] or definition[2]
        has_braces = self.source.language is not Language.PYTHON and "{" in "".join(self.frames(1))
        before_any_value = self.heading[:_LONGEST_HEADING].partition("=")[0]
        called: list[str] = _CALLED_NAME.findall(before_any_value)
        # A name in capitals may be a macro before the function's, as in `API(int) f(void)`.
        return min(called, key=str.isupper) if called and has_braces else ""

    def frames(self, body_count: int) -> list[str]:
        """Return the texts around the first few bodies. The last text has all the rest."""
        starts = [self.span.start, *(body.span.stop for body in self.bodies[:body_count])]
        stops = [*(body.span.start for body in self.bodies[:body_count]), self.span.stop]
        return [self._text_between(start, stop) for start, stop in zip(starts, stops, strict=True)]

    def _text_between(self, start: int, stop: int) -> str:
        return "".join(line.text for line in self.source.lines[start:stop])


def plain_statements(text: str) -> list[Statement]:
    """Return each line as a statement. Only a backslash joins two, as it does with pip's hashes."""
    source = LogicalLines("", Language.OTHER)
    for line in re.findall(r"(?:[^\n]*\\\r?\n(?=[^\n]))*[^\n]*\n", text):
        source.add(line)
    return [Statement(source, range(index, index + 1), []) for index in range(len(source.lines))]


class LogicalLines:
    """The logical lines of a text, which must be empty or end with a line end."""

    def __init__(self, text: str, language: Language) -> None:
        self.language = language
        self.lines: list[Line] = []
        self.stray_brackets = 0
        # For the index of a line that leaves brackets open, that of the line that closes the last.
        self._closed_at: dict[int, int] = {}
        self._open: list[tuple[str, int]] = []  # each opener so far, and the index of its line
        self._is_python = language is Language.PYTHON
        self._next_number = 1
        start = 0
        for token in _LEXERS[language].finditer(text):
            kind = token.lastgroup
            if kind == "end":
                if not self._is_python or not self._open:
                    self.add(text[start : token.end()])
                    start = token.end()
            elif kind in ("open", "open_tag"):
                self._open.append((token[kind].lower(), len(self.lines)))
            elif kind in ("close", "close_tag"):
                self._close(_OPENER_OF.get(token[kind]) or token[kind].lower())
            elif kind == "directive":
                if token[kind] != "if":
                    self._close(_DIRECTIVE)
                if token[kind] != "endif":
                    self._open.append((_DIRECTIVE, len(self.lines)))
        if start < len(text):  # A comment or a bracket was never closed.
            self.add(text[start:])
            self.stray_brackets += 1
        self._give_up(0)

    def add(self, text: str) -> None:
        words = text.lstrip()
        is_code = bool(words) and not words.startswith(_COMMENT_STARTS[self.language])
        indent = len(text[: len(text) - len(words)].expandtabs())
        self.lines.append(Line(text, self._next_number, indent, is_code))
        self._next_number += text.count("\n")

    def _close(self, opener: str) -> None:
        """Record the pair of brackets that a closer ends, or else count that as stray."""
        strength = _STRENGTHS.get(opener, _STRENGTH_OF_A_TAG)
        for depth in reversed(range(len(self._open))[-_MOST_GIVEN_UP:]):
            candidate, opened_at = self._open[depth]
            if candidate == opener:
                self._give_up(depth + 1)
                self._open.pop()
                if opened_at < len(self.lines):
                    self._closed_at[opened_at] = len(self.lines)
                return
            if _STRENGTHS.get(candidate, _STRENGTH_OF_A_TAG) > strength:
                break
        self.stray_brackets += opener in _NEVER_ALONE

    def _give_up(self, depth: int) -> None:
        """Stop waiting for the brackets from this depth on to be closed."""
        while len(self._open) > depth:
            self.stray_brackets += self._open.pop()[0] in _NEVER_ALONE

    # The rest finds where statements end. A `limit` is the index at which the enclosing body stops.

    def statements(self, span: range | None = None, depth: int = 0) -> list[Statement]:
        """Return the statements of all lines, or of a range that no bracket leads out of."""
        span = range(len(self.lines)) if span is None else span
        statements = []
        start = span.start
        while start < span.stop:
            stop, body_spans = self._extent(start, span.stop)
            bodies = [
                Body(body, self.statements(body, depth + 1))
                for body in body_spans
                if depth < _MAX_DEPTH and self._is_closed(body)
            ]
            statements.append(Statement(self, range(start, stop), bodies))
            start = stop
        return statements

    def _is_closed(self, body: range) -> bool:
        return all(self._closed_at.get(index, index) < body.stop for index in body)

    def _extent(self, start: int, limit: int) -> tuple[int, list[range]]:
        """Return where the statement that starts here stops, and the ranges of its bodies."""
        bodies: list[range] = []
        last = start  # the last line so far of the frame that is being read
        while True:
            if last in self._closed_at:
                closer = self._closed_at[last]
                bodies.append(range(last + 1, closer))
                last = closer
            elif not self.lines[last].is_code:
                return last + 1, bodies
            elif last + 1 < limit and self._leads_into_next_line(last):
                last += 1
            else:
                stop = self._end_of_indented(last, self.lines[start].indent, limit)
                clause = self._next_clause(stop, self.lines[start].indent, limit)
                if stop > last + 1:
                    bodies.append(range(last + 1, clause or stop))
                if clause is None:
                    return stop, bodies
                last = clause

    def _leads_into_next_line(self, index: int) -> bool:
        """Tell whether this is a decorator, or a heading whose brace is on the next line."""
        if self._is_python:
            return self.lines[index].text.lstrip().startswith("@")
        return self.lines[index + 1].text.strip() == "{" and self._can_be_heading(index)

    def _can_be_heading(self, index: int) -> bool:
        words = self.lines[index].text.strip()
        return self._is_python or not (
            words.endswith((";", "}", ",")) or words.startswith(("#", "</"))
        )

    def _end_of_indented(self, heading: int, indent: int, limit: int) -> int:
        """Return the index after the last line of code that is indented below a heading."""
        stop = index = heading + 1
        if not self._can_be_heading(heading):
            return stop
        while index < limit:
            line = self.lines[index]
            if line.is_code and line.indent <= indent:
                break
            while index in self._closed_at:
                index = self._closed_at[index]
            index += 1
            if line.is_code:
                stop = index
        return stop

    def _next_clause(self, start: int, indent: int, limit: int) -> int | None:
        """Return the index of the next line of code, if it goes on with or ends the statement."""
        clause = _PYTHON_CLAUSE if self._is_python else _OTHER_CLAUSE
        for index in range(start, limit):
            line = self.lines[index]
            if line.is_code:
                return index if line.indent == indent and clause.match(line.text) else None
        return None


_SETTING = re.compile(
    r"#\s*(\w+) is not set"
    r"|#\s*(?:define|undef)\s+(\w+).*"
    r"|(?:export\s+)?([\w.-]+)(?:\[[\w, .-]*\])?\s*(?:[<>~!:?+]?=|[<>@;]|:\s).*"
    r"|([A-Za-z][\w.-]*)(?:\[[\w, .-]*\])?(?:\s+#.*)?",
    re.DOTALL,
)
_OPTION = re.compile(
    r"-[rcefi]\s|--(?:(?:extra-)?index-url|find-links|trusted-host|(?:no|only)-binary|pre)\b"
    r"|@EXPLICIT"
)
# The address of a package's archive, as in conda's explicit lists.
ARCHIVE = re.compile(
    r"\w+://\S*/(?P<name>\w[\w.+-]*?)-v?(?P<version>\d\w*(?:[.!+%]\d\w*)*)(?=[-.])[^\s/]*\s*"
)
_REMARK = re.compile(r"\s*(?:$|#(?![!\w]))")
_VERSION_CONSTRAINT = re.compile(r"[=<>~]=")


def subject(line: str) -> str | None:
    """Return the name of what a line sets, if it sets anything."""
    if archive := ARCHIVE.fullmatch(line):
        return archive["name"]
    setting = _SETTING.fullmatch(line.strip())
    return setting[setting.lastindex or 0] if setting else None


def identity_of_line(line: str) -> str | None:
    """Return what two lines share if they set the same thing, however they spell its name."""
    name = subject(line)
    if name and _VERSION_CONSTRAINT.search(line):
        return normal_package_name(name)
    return name


def is_remark(line: str) -> bool:
    """Tell whether a line is blank or a comment, in a file where # begins a comment."""
    return bool(_REMARK.match(line)) and not subject(line)


def is_setting_or_remark(line: str) -> bool:
    """Tell whether a line is one of these, or an option among requirements."""
    opens_a_block = line.rstrip().endswith(("{", "[", "("))
    return not opens_a_block and bool(subject(line) or _OPTION.match(line) or _REMARK.match(line))
