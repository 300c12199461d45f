"""The parser of constraints. Their text is never evaluated as code.

either     = both {"or" both}
both       = negation {"and" negation}
negation   = "not" negation | "(" either ")" | comparison
comparison = operand {operator operand} | operand ["not"] "in" list
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterator
from typing import NamedTuple

from samcal.errors import UsageError, suggest
from samcal.model.comparisons import OPERATORS, Operand, Variable, compare
from samcal.model.features import Space, Test
from samcal.model.formulas import FALSE, TRUE, All, Formula, Not, any_of
from samcal.model.values import Value

_MAX_NESTING = 40
_TOKEN = re.compile(
    r"""\s*(?:
        `(?P<name>(?:[^`]|``)+)`
      | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<mark>[=!<>]=|[<>()\[\]{},])
      | (?P<word>(?:[^\s`"'=!<>()\[\]{},]|=(?=[^\s=`"']))+)
    )""",
    re.VERBOSE | re.DOTALL,
)
_NUMBER = re.compile(r"[-+]?\d+(_\d+)*(?P<fraction>(\.\d*)?([eE][-+]?\d+)?)")
_KEYWORDS = frozenset({"and", "or", "not", "in"})
_CONSTANTS = {"True": True, "true": True, "False": False, "false": False, "None": None}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class _Token(NamedTuple):
    kind: str
    text: str


_END = _Token("end", "the end")


def parse_constraint(text: str, space: Space, strict: bool = True) -> Formula:
    """If `strict`, a value that its feature lacks is taken for a typing mistake."""
    if not isinstance(text, str):
        raise UsageError(f"a constraint is a string such as 'not (a and b)', not {text!r}")
    try:
        return _Parser(text, space, strict).parse()
    except UsageError as error:
        shown = repr(text) if len(text) <= 200 else reprlib.repr(text)
        raise UsageError(f"in the constraint {shown}: {error}") from None


def _tokens(text: str) -> Iterator[_Token]:
    at, text = 0, text.rstrip()
    while at < len(text):
        match = _TOKEN.match(text, at)
        if match is None or match.lastgroup is None:
            raise UsageError(
                f"cannot read {text[at:].strip()[:20]!r}; the operators are and, or, not, in, "
                "==, !=, <, <=, > and >=, and quotes must be closed"
            )
        kind, found = match.lastgroup, match[match.lastgroup]
        yield _Token("mark" if kind == "word" and found in _KEYWORDS else kind, found)
        at = match.end()


class _Parser:
    def __init__(self, text: str, space: Space, strict: bool) -> None:
        self._space, self._strict = space, strict
        self._ahead = [_END, *reversed(list(_tokens(text)))]

    def parse(self) -> Formula:
        formula = self._either(0)
        if self._ahead[-1] is not _END:
            raise self._expected("'and' or 'or'")
        return formula

    def _take(self, *marks: str) -> str | None:
        kind, text = self._ahead[-1]
        return self._ahead.pop().text if kind == "mark" and text in marks else None

    def _need(self, *marks: str) -> str:
        if mark := self._take(*marks):
            return mark
        raise self._expected(repr(marks[0]))

    def _expected(self, what: str) -> UsageError:
        token = self._ahead[-1]
        found = token.text if token is _END else repr(token.text)
        return UsageError(f"expected {what}, found {found}")

    def _either(self, nesting: int) -> Formula:
        parts = [self._both(nesting)]
        while self._take("or"):
            parts.append(self._both(nesting))
        return any_of(parts) if parts[1:] else parts[0]

    def _both(self, nesting: int) -> Formula:
        parts = [self._negation(nesting)]
        while self._take("and"):
            parts.append(self._negation(nesting))
        return All(tuple(parts)) if parts[1:] else parts[0]

    def _negation(self, nesting: int) -> Formula:
        if nesting > _MAX_NESTING:
            raise UsageError(f"it is nested more than {_MAX_NESTING} deep")
        if self._take("not"):
            return Not(self._negation(nesting + 1))
        if self._take("("):
            formula = self._either(nesting + 1)
            self._need(")")
            return formula
        return self._comparison()

    def _comparison(self) -> Formula:
        left = self._operand()
        if self._take("not"):
            self._need("in")
            return Not(self._member(left))
        if self._take("in"):
            return self._member(left)
        parts = []
        while op := self._take(*OPERATORS):
            right = self._operand()
            parts.append(self._compare(left, op, right))
            left = right
        return All(tuple(parts)) if parts else self._truth(left)

    def _member(self, left: Operand) -> Formula:
        closer = _CLOSERS[self._need("[", "(", "{")]
        parts = []
        while not self._take(closer):
            parts.append(self._compare(left, "==", self._operand()))
            if not self._take(","):
                self._need(closer)
                break
        return any_of(parts)

    def _compare(self, left: Operand, op: str, right: Operand) -> Formula:
        for one, other in (
            ((left, right), (right, left)) if self._strict and op in ("==", "!=") else ()
        ):
            if isinstance(one, Variable) and not isinstance(other, Variable):
                one.feature.position(other)
        return compare(left, op, right)

    def _truth(self, operand: Operand) -> Formula:
        if isinstance(operand, bool):
            return TRUE if operand else FALSE
        if not isinstance(operand, Variable):
            hint = f"; to name the feature, write `{operand}`" if operand in self._space else ""
            raise UsageError(f"{operand!r} is a value, not a condition{hint}")
        feature = operand.feature
        if not feature.boolean:
            raise UsageError(
                f"{feature.name!r} is not Boolean; compare it, as in "
                f"{feature.name} == {feature.values[0]!r}"
            )
        return Test(operand.index, 1)

    def _operand(self) -> Operand:
        if self._ahead[-1].kind in ("mark", "end"):
            raise self._expected("a feature or a value")
        kind, text = self._ahead.pop()
        if kind == "text":
            return re.sub(r"\\([\\'\"])", r"\1", text[1:-1])
        if kind == "word" and (text in _CONSTANTS or _NUMBER.fullmatch(text)):
            return _constant(text)
        name = text.replace("``", "`")
        if name not in self._space:
            is_value = any(not f.ordered and name in f.values for f in self._space.features)
            hint = f" (a value needs quotes: {name!r})" if is_value else ""
            raise UsageError(
                f"there is no feature {name!r}{hint or suggest(name, self._space.names)}"
            )
        index = self._space.index(name)
        return Variable(index, self._space.features[index])


def _constant(text: str) -> Value:
    number = _NUMBER.fullmatch(text)
    if number is None:
        return _CONSTANTS[text]
    return float(text) if number["fraction"] or len(text) > 100 else int(text)
