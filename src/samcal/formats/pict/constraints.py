"""PICT's constraints as samcal's. Each term becomes the list of the values that meet it.

constraint = "IF" either "THEN" either ["ELSE" either] ";" | either ";"
either     = both {"OR" both}
both       = negation {"AND" negation}
negation   = "NOT" negation | "(" either ")" | term
"""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Mapping
from typing import NamedTuple

from samcal.errors import suggest
from samcal.formats.pict.parameters import NUMBER, Parameter, number_of
from samcal.space.constraints.comparisons import OPERATORS
from samcal.space.wording import shorten
from samcal.textfiles import LineProblem

_TOKEN = re.compile(
    rf"""\[(?P<name>(?:[^\]\\\n]|\\.)*)\]|"(?P<text>(?:[^"\\\n]|\\.)*)"|(?P<number>{NUMBER})"""
    r"|(?P<function>is(?:nega|posi)tive\s*\([^()\n]*\))|(?P<mark>[a-z]+|<>|[<>]=|\S)",
    re.IGNORECASE,
)
_RELATIONS = {"=": "==", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_MAX_NESTING = 18  # each level may take two of samcal's
_MOST_SHOWN = 3


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def translate(text: str, parameters: Mapping[str, Parameter]) -> tuple[list[str], list[str]]:
    """The constraints, and notes on them."""
    parser = _Parser(text, parameters)
    constraints = parser.constraints()
    unmatched = list(parser.unmatched.values())
    if len(unmatched) > _MOST_SHOWN:
        unmatched[_MOST_SHOWN:] = [f"{len(unmatched) - _MOST_SHOWN} more"]
    note = "Constraints name values that are not listed, or only as aliases, and so match nothing: "
    return constraints, [f"{note}{', '.join(unmatched)}."] * bool(unmatched)


class _Parser:
    def __init__(self, text: str, parameters: Mapping[str, Parameter]) -> None:
        self._parameters = parameters
        found = [
            _Token(match.lastgroup or "", match[match.lastgroup or 0], number)
            for number, line in enumerate(text.split("\n"), 1)
            for match in _TOKEN.finditer(line)
        ]
        self._ahead = [_Token("end", "the end", found[-1].line if found else 1), *reversed(found)]
        self._line = 1
        self._names_result = False
        self.unmatched: dict[tuple[str, float | str], str] = {}

    def constraints(self) -> list[str]:
        found = []
        while self._ahead[-1].kind != "end":
            self._names_result = False
            text = self._conditional() if self._take("IF") else self._either(0)
            if not self._take(";"):
                raise self._expected("a semicolon", self._line)
            if not self._names_result:
                found.append(text)
        return found

    def _conditional(self) -> str:
        condition = self._either(0)
        self._need("THEN")
        then = f"not ({condition}) or {self._either(0)}"
        return f"({then}) and ({condition} or {self._either(0)})" if self._take("ELSE") else then

    def _either(self, nesting: int) -> str:
        """AND binds more tightly than OR in both languages, so the words are passed on in order."""
        words = [self._negation(nesting)]
        while joint := self._take("AND", "OR"):
            words += joint.lower(), self._negation(nesting)
        return " ".join(words)

    def _negation(self, nesting: int) -> str:
        if nesting > _MAX_NESTING:
            raise LineProblem(self._line, f"this is nested more than {_MAX_NESTING} deep")
        if self._take("NOT"):
            return f"not {self._negation(nesting + 1)}"
        if self._take("("):
            inner = self._either(nesting + 1)
            self._need(")")
            return f"({inner})"
        return self._function() if self._ahead[-1].kind == "function" else self._term()

    def _function(self) -> str:
        """IsNegative() asks if any value is negative, and IsPositive() if none is."""
        function, _, name = self._next().text[:-1].partition("(")
        inputs = [p for p in self._parameters.values() if not p.is_result]
        asked = [self._parameter(name)] if name.strip() else inputs
        negative = " or ".join(p.among(p.negative) for p in asked if p.negative) or "False"
        return f"{'not ' * ('POS' in function.upper())}({negative})"

    def _term(self) -> str:
        if self._ahead[-1].kind != "name":
            raise self._expected("a parameter, as [NAME]")
        left = self._parameter(self._next().text)
        negated = bool(self._take("NOT"))
        if self._take("IN"):
            wanted = self._set(left)
            hits = [key in wanted for key in left.keys]
        elif self._take("LIKE"):
            hits = self._like(left)
        elif negated or not (relation := self._take(*_RELATIONS)):
            raise self._expected("IN or LIKE" if negated else "=, <>, <, <=, >, >=, IN or LIKE")
        elif self._ahead[-1].kind == "name":
            return self._between(left, relation, self._parameter(self._next().text))
        else:
            value = self._value(left, listed=relation in ("=", "<>"))
            hits = [OPERATORS[_RELATIONS[relation]](key, value) for key in left.keys]
        return left.among([at for at, hit in enumerate(hits) if hit != negated])

    def _set(self, parameter: Parameter) -> list[float | str]:
        self._need("{")
        values = [self._value(parameter, listed=True)]
        while self._take(","):
            values.append(self._value(parameter, listed=True))
        self._need("}")
        return values

    def _like(self, parameter: Parameter) -> list[bool]:
        if parameter.numeric:
            raise LineProblem(self._line, f"LIKE needs text, and {parameter.name!r} has numbers")
        pattern = str(self._value(parameter, listed=False)).replace("[", "[[]")
        return [fnmatch.fnmatchcase(str(key), pattern) for key in parameter.keys]

    def _between(self, left: Parameter, relation: str, right: Parameter) -> str:
        if left.numeric != right.numeric:
            raise LineProblem(
                self._line, f"of {left.name!r} and {right.name!r}, only one has numbers"
            )
        holds, cases = OPERATORS[_RELATIONS[relation]], []
        for at, own in enumerate(left.keys):
            hits = [n for n, key in enumerate(right.keys) if holds(own, key)]
            cases.append(f"(not {left.among([at])} or {right.among(hits)})")
        return f"({' and '.join(cases)})"

    def _value(self, parameter: Parameter, listed: bool) -> float | str:
        kind = "number" if parameter.numeric else "text"
        if self._ahead[-1].kind != kind:
            wanted = "a number" if parameter.numeric else "text in straight quotes"
            raise self._expected(f"{wanted}, for {parameter.name!r}")
        written = _unescaped(self._next().text)
        value = number_of(written) if parameter.numeric else written.upper()
        if listed and value not in parameter.keys and not parameter.is_result:
            where = f"{written!r} of {parameter.name} (line {self._line})"
            self.unmatched.setdefault((parameter.name, value), where)
        return value

    def _parameter(self, written: str) -> Parameter:
        name = _unescaped(written).strip()
        if (parameter := self._parameters.get(name.lower())) is None:
            hint = suggest(name, (known.name for known in self._parameters.values()))
            raise LineProblem(self._line, f"there is no parameter {name!r}{hint}")
        self._names_result |= parameter.is_result
        return parameter

    def _next(self) -> _Token:
        self._line = self._ahead[-1].line
        return self._ahead.pop()

    def _take(self, *marks: str) -> str | None:
        kind, text, _ = self._ahead[-1]
        return self._next().text.upper() if kind == "mark" and text.upper() in marks else None

    def _need(self, mark: str) -> None:
        if not self._take(mark):
            raise self._expected(mark if mark.isalpha() else repr(mark))

    def _expected(self, what: str, line: int = 0) -> LineProblem:
        token = self._ahead[-1]
        found = token.text if token.kind == "end" else repr(shorten(token.text, 30))
        return LineProblem(line or token.line, f"expected {what}, found {found}")


def _unescaped(text: str) -> str:
    return re.sub(r'\\([\\"\]])', r"\1", text)
