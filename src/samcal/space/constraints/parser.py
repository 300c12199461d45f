"""The parser of constraints. Their text is never evaluated as code.

either     = both {"or" both}
both       = negation {"and" negation}
negation   = "not" negation | "(" either ")" | count | comparison
count      = ("at most" | "at least" | "exactly") number "of" list
comparison = operand {operator operand} | operand ["not"] "in" list
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable

from samcal.errors import UsageError, suggest
from samcal.space.constraints.comparisons import (
    OPERATORS,
    Operand,
    Variable,
    as_meant,
    compare,
    doubt,
)
from samcal.space.constraints.formulas import FALSE, TRUE, All, Count, Formula, Not, any_of
from samcal.space.constraints.tokens import Token, constant, tokens
from samcal.space.features.space import Space, Test

_MAX_NESTING = 40
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_NUMERALS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_COUNT = re.compile(r"(at most|at least|exactly) (\S+) of(?= |$)")
_CALL = re.compile(r"(at_?most|at_?least|exactly)(_one)?(_of)?|sum", re.IGNORECASE)
_HOW_TO_COUNT = "a count is written as in: at most 2 of (a, b, c)"
_END = Token("end", "the end")


def parse_constraint(text: str, space: Space, strict: bool, notes: list[str]) -> Formula:
    """If `strict`, a value that its feature lacks is taken for a typing mistake.

    `notes` gains a sentence for whatever is valid, but unlikely to be what was meant.
    """
    if not isinstance(text, str):
        raise UsageError(f"a constraint is a string such as 'not (a and b)', not {text!r}")
    try:
        return _Parser(text, space, strict, notes).parse()
    except UsageError as error:
        shown = repr(text) if len(text) <= 200 else reprlib.repr(text)
        raise UsageError(f"in the constraint {shown}: {error}") from None


class _Parser:
    def __init__(self, text: str, space: Space, strict: bool, notes: list[str]) -> None:
        self._space, self._strict, self._notes = space, strict, notes
        self._ahead = [_END, *reversed(list(tokens(text)))]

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
        if self._ahead[-1].kind == "word" and self._ahead[-2].kind in ("word", "constant"):
            return self._count(nesting + 1)
        return self._comparison()

    def _count(self, nesting: int) -> Formula:
        """Nothing else begins with two words, so its words may still name features."""
        words = _COUNT.match(" ".join(token.text.lower() for token in self._ahead[:-5:-1]))
        if words is None:
            if self._ahead[-1].text.lower() in ("at", "exactly"):
                raise UsageError(_HOW_TO_COUNT)
            return self._comparison()
        del self._ahead[-len(words[0].split()) :]
        if not re.fullmatch(r"\d{1,9}", words[2]) and words[2] not in _NUMERALS:
            raise UsageError(f"expected a whole number after {words[1]!r}, found {words[2]!r}")
        number = _NUMERALS.index(words[2]) if words[2] in _NUMERALS else int(words[2])
        parts = self._conditions(nesting)
        flags = [part for part in parts if isinstance(part, Test)]
        if len(parts) < 2 or len(set(flags)) < len(flags):
            raise UsageError(
                f"{words[0]!r} needs two or more conditions, each listed once, with commas between"
            )
        low = 0 if words[1] == "at most" else number
        return Count(tuple(parts), low, len(parts) if words[1] == "at least" else number)

    def _conditions(self, nesting: int) -> list[Formula]:
        if opener := self._take(*_CLOSERS):
            return self._items(_CLOSERS[opener], lambda: self._either(nesting))
        parts = [self._negation(nesting)]
        while self._take(","):
            parts.append(self._negation(nesting))
        if self._take("and", "or"):
            raise UsageError("put the list in brackets, with commas: at most 2 of (a, b, c)")
        return parts

    def _items(self, closer: str, item: Callable[[], Formula]) -> list[Formula]:
        parts = []
        while not self._take(closer):
            parts.append(item())
            if not self._take(","):
                self._need(closer)
                break
        return parts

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
        return any_of(self._items(closer, lambda: self._compare(left, "==", self._operand())))

    def _compare(self, left: Operand, op: str, right: Operand) -> Formula:
        left, right = as_meant(left, right), as_meant(right, left)
        for one, other in (
            ((left, right), (right, left)) if self._strict and op in ("==", "!=") else ()
        ):
            if isinstance(one, Variable) and not isinstance(other, Variable):
                one.feature.position(other)
        self._notes += doubt(left, op, right)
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
        if kind == "constant":
            return constant(text)
        name = text.replace("``", "`")
        if name not in self._space:
            if _CALL.fullmatch(name) and self._take("("):
                raise UsageError(_HOW_TO_COUNT)
            is_value = any(not f.ordered and name in f.values for f in self._space.features)
            hint = f" (a value needs quotes: {name!r})" if is_value else ""
            raise UsageError(
                f"there is no feature {name!r}{hint or suggest(name, self._space.names)}"
            )
        index = self._space.index(name)
        return Variable(index, self._space.features[index])
