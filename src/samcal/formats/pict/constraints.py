"""Translate PICT's constraints into samcal's.

The parser has a method for each rule of this grammar, which returns samcal's text for what it read:

    constraint = "IF" predicate "THEN" predicate ["ELSE" predicate] ";" | predicate ";"
    predicate  = factor {("AND" | "OR") factor}
    factor     = "NOT" factor | "(" predicate ")" | function | term

A term compares a parameter with something. PICT compares otherwise than samcal does, ignoring case
for one, so each term is worked out here, and becomes the list of the values that meet it.
"""

from __future__ import annotations

import enum
import fnmatch
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from samcal.errors import suggest
from samcal.formats.pict.parameters import NUMBER, Parameter, number_of
from samcal.space.constraints.comparisons import OPERATORS
from samcal.space.wording import shorten
from samcal.textfiles import LineProblem

# Each group is named as the value of its `_Kind`.
_TOKEN = re.compile(
    r"\[(?P<name>(?:[^\]\\\n]|\\.)*)\]"
    r'|"(?P<text>(?:[^"\\\n]|\\.)*)"'
    rf"|(?P<number>{NUMBER})"
    r"|(?P<function>is(?:nega|posi)tive\s*\([^()\n]*\))"
    r"|(?P<mark>[a-z]+|<>|[<>]=|\S)",
    re.IGNORECASE,
)
_RELATIONS = {
    "=": OPERATORS["=="],
    "<>": OPERATORS["!="],
    "<": OPERATORS["<"],
    "<=": OPERATORS["<="],
    ">": OPERATORS[">"],
    ">=": OPERATORS[">="],
}
_MAX_NESTING = 18  # Each level may take two of those that samcal's own parser allows.
_MOST_SHOWN = 3  # values in a note


class _Kind(enum.Enum):
    NAME = "name"
    TEXT = "text"
    NUMBER = "number"
    FUNCTION = "function"
    MARK = "mark"  # a keyword, an operator or punctuation
    END = "end"


class _Token(NamedTuple):
    kind: _Kind
    text: str
    line: int


def translate(
    numbered_lines: Iterable[tuple[int, str]], parameters: Mapping[str, Parameter]
) -> tuple[list[str], list[str]]:
    """Return samcal's constraints for these lines, and notes on them."""
    parser = _PictParser(_Tokens(numbered_lines), parameters)
    constraints = parser.constraints()
    unlisted = list(parser.unlisted_values.values())
    if not unlisted:
        return constraints, []
    if len(unlisted) > _MOST_SHOWN:
        unlisted[_MOST_SHOWN:] = [f"{len(unlisted) - _MOST_SHOWN} more"]
    note = "Constraints name values that are not listed, or only as aliases, and so match nothing"
    return constraints, [f"{note}: {', '.join(unlisted)}."]


class _Tokens:
    """The tokens that are still to be read."""

    def __init__(self, numbered_lines: Iterable[tuple[int, str]]) -> None:
        tokens = [
            _Token(_Kind(match.lastgroup), match[match.lastgroup or 0], number)
            for number, line in numbered_lines
            for match in _TOKEN.finditer(line)
        ]
        last_line = tokens[-1].line if tokens else 1
        self._stack = [_Token(_Kind.END, "the end", last_line), *reversed(tokens)]
        self.line = 1  # of the token that was taken last

    def next_is(self, kind: _Kind) -> bool:
        return self._stack[-1].kind is kind

    def next_operand_is_text(self) -> bool:
        """Return whether the first token after any marks is a quoted text."""
        operands = (token for token in reversed(self._stack) if token.kind is not _Kind.MARK)
        return next(operands).kind is _Kind.TEXT

    def take(self) -> str:
        """Move past the next token, and return its text."""
        token = self._stack.pop()
        self.line = token.line
        return token.text

    def accept(self, *marks: str) -> str | None:
        """Take the next token if it is one of these marks, and return it in capitals."""
        if self.next_is(_Kind.MARK) and self._stack[-1].text.upper() in marks:
            return self.take().upper()
        return None

    def require(self, mark: str) -> None:
        """Take the next token, which must be this mark."""
        if not self.accept(mark):
            raise self.unexpected(mark if mark.isalpha() else repr(mark))

    def unexpected(self, wanted: str, line: int | None = None) -> LineProblem:
        """Return the error that the next token is not the one wanted, by default at its line."""
        token = self._stack[-1]
        shown = token.text if token.kind is _Kind.END else repr(shorten(token.text, 30))
        return LineProblem(line or token.line, f"expected {wanted}, found {shown}")


class _PictParser:
    """Reads constraints by recursive descent. `parameters` are by their names in lower case."""

    def __init__(self, tokens: _Tokens, parameters: Mapping[str, Parameter]) -> None:
        self._tokens = tokens
        self._parameters = parameters
        self._names_a_result = False  # whether the constraint that is being read does
        # For each parameter and a value that it lacks, where a constraint first names that value.
        self.unlisted_values: dict[tuple[str, float | str], str] = {}

    def constraints(self) -> list[str]:
        """Read to the end, and return every constraint that names no result."""
        constraints = []
        while not self._tokens.next_is(_Kind.END):
            self._names_a_result = False
            constraint = self._conditional() if self._tokens.accept("IF") else self._predicate()
            if not self._tokens.accept(";"):
                raise self._tokens.unexpected("a semicolon", self._tokens.line)
            if not self._names_a_result:
                constraints.append(constraint)
        return constraints

    def _conditional(self) -> str:
        """Read what follows IF."""
        condition = self._predicate()
        self._tokens.require("THEN")
        implication = f"not ({condition}) or {self._predicate()}"
        if self._tokens.accept("ELSE"):
            return f"({implication}) and ({condition} or {self._predicate()})"
        return implication

    def _predicate(self, nesting: int = 0) -> str:
        """Read factors joined by AND and OR, which bind alike in both languages."""
        words = [self._factor(nesting)]
        while connective := self._tokens.accept("AND", "OR"):
            words += [connective.lower(), self._factor(nesting)]
        return " ".join(words)

    def _factor(self, nesting: int) -> str:
        """Read a negation, a predicate in brackets, a function or a term."""
        if nesting > _MAX_NESTING:
            raise LineProblem(self._tokens.line, f"this is nested more than {_MAX_NESTING} deep")
        if self._tokens.accept("NOT"):
            return f"not {self._factor(nesting + 1)}"
        if self._tokens.accept("("):
            inner = self._predicate(nesting + 1)
            self._tokens.require(")")
            return f"({inner})"
        if self._tokens.next_is(_Kind.FUNCTION):
            return self._function()
        return self._term()

    def _function(self) -> str:
        """Read IsNegative(NAME) or its opposite. With no name it asks if any input is negative."""
        function, _, name = self._tokens.take().removesuffix(")").partition("(")
        if name.strip():
            parameters = [self._parameter_named(name)]
        else:
            parameters = [each for each in self._parameters.values() if not each.is_result]
        conditions = [each.is_negative() for each in parameters if each.negative_positions]
        any_negative = f"({' or '.join(conditions) or 'False'})"
        if function.strip().lower() == "ispositive":
            return f"not {any_negative}"
        return any_negative

    def _term(self) -> str:
        """Read a parameter and what it is compared with."""
        tokens = self._tokens
        if not tokens.next_is(_Kind.NAME):
            raise tokens.unexpected("a parameter, as [NAME]")
        parameter = self._parameter_named(tokens.take())
        if tokens.next_operand_is_text():
            parameter = parameter.beside_text()
        is_negated = bool(tokens.accept("NOT"))
        if tokens.accept("IN"):
            members = self._set_of_values(parameter)
            meets = [key in members for key in parameter.keys]
        elif tokens.accept("LIKE"):
            pattern = self._pattern(parameter)
            meets = [fnmatch.fnmatchcase(str(key), pattern) for key in parameter.keys]
        elif is_negated:
            raise tokens.unexpected("IN or LIKE")
        else:
            return self._comparison(parameter)
        return parameter.is_among(
            [position for position, holds in enumerate(meets) if holds != is_negated]
        )

    def _comparison(self, parameter: Parameter) -> str:
        """Read a relation, and the value or the other parameter after it."""
        relation = self._tokens.accept(*_RELATIONS)
        if relation is None:
            raise self._tokens.unexpected("=, <>, <, <=, >, >=, IN or LIKE")
        if self._tokens.next_is(_Kind.NAME):
            other = self._parameter_named(self._tokens.take())
            return self._comparison_of_parameters(parameter, relation, other)
        value = self._value(parameter, should_be_listed=relation in ("=", "<>"))
        holds = _RELATIONS[relation]
        return parameter.is_among(
            [position for position, key in enumerate(parameter.keys) if holds(key, value)]
        )

    def _comparison_of_parameters(self, left: Parameter, relation: str, right: Parameter) -> str:
        """Return, for each value on the left, which values the right may then have."""
        if left.is_numeric != right.is_numeric:
            left, right = left.beside_text(), right.beside_text()
        if left.is_numeric != right.is_numeric:
            raise LineProblem(
                self._tokens.line, f"of {left.name!r} and {right.name!r}, only one has numbers"
            )
        holds = _RELATIONS[relation]
        cases = []
        for left_position, left_key in enumerate(left.keys):
            allowed = [position for position, key in enumerate(right.keys) if holds(left_key, key)]
            cases.append(f"(not {left.is_among([left_position])} or {right.is_among(allowed)})")
        return f"({' and '.join(cases)})"

    def _set_of_values(self, parameter: Parameter) -> list[float | str]:
        """Read the values in braces that follow IN."""
        self._tokens.require("{")
        values = [self._value(parameter, should_be_listed=True)]
        while self._tokens.accept(","):
            values.append(self._value(parameter, should_be_listed=True))
        self._tokens.require("}")
        return values

    def _pattern(self, parameter: Parameter) -> str:
        """Read the pattern that follows LIKE, and return it as `fnmatch` takes it."""
        if parameter.is_numeric:
            raise LineProblem(
                self._tokens.line, f"LIKE needs text, and {parameter.name!r} has numbers"
            )
        pattern = str(self._value(parameter, should_be_listed=False))
        return pattern.replace("[", "[[]")  # PICT's only wildcards are * and ?.

    def _value(self, parameter: Parameter, should_be_listed: bool) -> float | str:
        """Read a value of the parameter's type, and return it in the form of its `keys`."""
        if parameter.is_numeric and not self._tokens.next_is(_Kind.NUMBER):
            raise self._tokens.unexpected(f"a number, for {parameter.name!r}")
        if not parameter.is_numeric and not self._tokens.next_is(_Kind.TEXT):
            raise self._tokens.unexpected(f"text in straight quotes, for {parameter.name!r}")
        written = _unescaped(self._tokens.take())
        value = number_of(written) if parameter.is_numeric else written.upper()
        if should_be_listed and value not in parameter.keys and not parameter.is_result:
            place = f"{written!r} of {parameter.name} (line {self._tokens.line})"
            self.unlisted_values.setdefault((parameter.name, value), place)
        return value

    def _parameter_named(self, written: str) -> Parameter:
        """Look up a parameter, and take note if it is a result."""
        name = _unescaped(written).strip()
        parameter = self._parameters.get(name.lower())
        if parameter is None:
            hint = suggest(name, (known.name for known in self._parameters.values()))
            raise LineProblem(self._tokens.line, f"there is no parameter {name!r}{hint}")
        if parameter.is_result:
            self._names_a_result = True
        return parameter


def _unescaped(text: str) -> str:
    return re.sub(r'\\([\\"\]])', r"\1", text)
