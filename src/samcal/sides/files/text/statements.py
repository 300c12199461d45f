"""Read logical lines as a tree of statements, any of which can be taken out whole.

A *statement* is one logical line, or a block. A *block* has one *body* or more, each a list of
statements, and *frames* around them: `if (a) {`, `} else {` and `}` are the three frames of a block
with two bodies. A body is what lies between brackets, or else what is indented below a line.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from samcal.sides.files.text import settings
from samcal.sides.files.text.lines import Language, Line, Lines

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


class Body(NamedTuple):
    """The statements inside a block, and the indices of their lines."""

    span: range
    statements: list[Statement]


@dataclass(eq=False)
class Statement:
    """A logical line or a block. `span` has the indices of its lines."""

    source: Lines
    span: range
    bodies: list[Body]

    @cached_property
    def text(self) -> str:
        """Return the whole statement, with its last line end."""
        return self._text_between(self.span.start, self.span.stop)

    @property
    def lines(self) -> list[Line]:
        """Return the logical lines of the whole statement."""
        return self.source.lines[self.span.start : self.span.stop]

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
        return settings.identity(self.heading) or self.heading.removesuffix(",")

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


def statements_of(source: Lines) -> list[Statement]:
    """Return the statements at the top level of a text."""
    return _StatementParser(source).statements(range(len(source.lines)), 0)


def one_for_each_line(source: Lines) -> list[Statement]:
    """Return each logical line as a statement, for a text whose blocks are to be ignored."""
    return [Statement(source, range(index, index + 1), []) for index in range(len(source.lines))]


class _StatementParser:
    """Finds where statements end. Every `limit` is the index at which the enclosing body stops."""

    def __init__(self, source: Lines) -> None:
        self._source = source
        self._lines = source.lines
        self._is_python = source.language is Language.PYTHON

    def statements(self, span: range, depth: int) -> list[Statement]:
        """Return the statements of a range of lines that no bracket leads out of."""
        statements = []
        start = span.start
        while start < span.stop:
            stop, body_spans = self._extent(start, span.stop)
            bodies = [
                Body(body, self.statements(body, depth + 1))
                for body in body_spans
                if depth < _MAX_DEPTH and self._is_closed(body)
            ]
            statements.append(Statement(self._source, range(start, stop), bodies))
            start = stop
        return statements

    def _is_closed(self, body: range) -> bool:
        return all(self._source.closed_at.get(index, index) < body.stop for index in body)

    def _extent(self, start: int, limit: int) -> tuple[int, list[range]]:
        """Return where the statement that starts here stops, and the ranges of its bodies."""
        bodies: list[range] = []
        last = start  # the last line so far of the frame that is being read
        while True:
            if last in self._source.closed_at:
                closer = self._source.closed_at[last]
                bodies.append(range(last + 1, closer))
                last = closer
            elif not self._lines[last].is_code:
                return last + 1, bodies
            elif self._leads_into_next_line(last, limit):
                last += 1
            else:
                stop = self._end_of_indented(last, self._lines[start].indent, limit)
                clause = self._next_clause(stop, self._lines[start].indent, limit)
                if stop > last + 1:
                    bodies.append(range(last + 1, clause or stop))
                if clause is None:
                    return stop, bodies
                last = clause

    def _leads_into_next_line(self, index: int, limit: int) -> bool:
        """Tell whether this is a decorator, or a heading whose brace is on the next line."""
        if index + 1 >= limit:
            return False
        words = self._lines[index].text.strip()
        if self._is_python:
            return words.startswith("@")
        return self._lines[index + 1].text.strip() == "{" and self._can_be_heading(index)

    def _can_be_heading(self, index: int) -> bool:
        words = self._lines[index].text.strip()
        if self._is_python:
            return True
        return not words.endswith((";", "}", ",")) and not words.startswith(("#", "</"))

    def _end_of_indented(self, heading: int, indent: int, limit: int) -> int:
        """Return the index after the last line of code that is indented below a heading."""
        stop = index = heading + 1
        if not self._can_be_heading(heading):
            return stop
        while index < limit:
            line = self._lines[index]
            if line.is_code and line.indent <= indent:
                break
            while index in self._source.closed_at:
                index = self._source.closed_at[index]
            index += 1
            if line.is_code:
                stop = index
        return stop

    def _next_clause(self, start: int, indent: int, limit: int) -> int | None:
        """Return the index of the next line of code, if it goes on with or ends the statement."""
        clause = _PYTHON_CLAUSE if self._is_python else _OTHER_CLAUSE
        for index in range(start, limit):
            line = self._lines[index]
            if line.is_code:
                return index if line.indent == indent and clause.match(line.text) else None
        return None
