"""This module parses the text of a constraint into a formula. It never runs the text as code.

The parser has a method for each line of this grammar, where {} repeats and [] is optional:

    either     = both {"or" both}
    both       = negation {"and" negation}
    negation   = "not" negation | "(" either ")" | count | comparison
    count      = ("at most" | "at least" | "exactly") number "of" list
    comparison = operand {operator operand} | operand ["not"] "in" list

An *operand* is a feature or a value. A Boolean feature alone is a comparison too. `write_name` and
`write_value` spell operands for those who write constraints.
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from samcal.errors import UsageError, suggest
from samcal.space.constraints.comparisons import (
    OPERATORS,
    FeatureOperand,
    Operand,
    as_meant,
    compare,
    text_order_notes,
)
from samcal.space.constraints.formulas import FALSE, TRUE, All, Count, Formula, Not, any_of
from samcal.space.features import Space, Test
from samcal.space.stand_ins import StandIn
from samcal.space.values import Value
from samcal.space.versions import Spelt

# A word may hold `=`, as the flag `--std=c99` does.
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
_BEFORE_A_VALUE = frozenset({"==", "!=", "<", "<=", ">", ">=", "[", "(", "{", ","})
_AFTER_A_VALUE = re.compile(r"\s|[,)\]}]|$")
_MOST_INTEGER_DIGITS = 100  # Python refuses very long integers, so a longer one becomes a float.
_MOST_UNREADABLE_SHOWN = 20  # This many characters that cannot be read are shown in the error.
_MAX_NESTING = 40  # This keeps the parser, and every walk over a formula, within Python's stack.
_MOST_QUOTED_CHARACTERS = 200  # A longer constraint is abridged in an error.
_LONGEST_COUNT_PHRASE = 4  # These are the tokens of "at most 2 of".
_CLOSING_BRACKET = {"(": ")", "[": "]", "{": "}"}
_NUMERALS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_COUNT_PHRASE = re.compile(r"(at most|at least|exactly) (\S+) of(?= |$)")
# People try to count with functions of these names, and are then told how it is done.
_COUNTING_FUNCTION = re.compile(r"(at_?most|at_?least|exactly)(_one)?(_of)?|sum", re.IGNORECASE)
_HOW_TO_COUNT = "a count is written as in: at most 2 of (a, b, c)"


class _Token(NamedTuple):
    """A token is a piece of a constraint's text, of one of these kinds.

    - A *mark* is an operator, a bracket, a comma or a keyword.
    - A *word* is a feature's name, or a word of a count such as "at most".
    - A *name* is a feature's name in backticks, which its `text` lacks.
    - A *constant* is a number, True, False or None.
    - A *text* is a string in quotes, and an *object* is the name of one among a feature's values,
      such as (0, 1). The `text` of an object is its stand-in.
    """

    kind: Literal["mark", "word", "name", "constant", "text", "object", "end"]
    text: str


_END = _Token("end", "the end")


def parse_constraint(text: str, space: Space, strict: bool, notes: list[str]) -> Formula:
    """Return the formula that a constraint means, or raise `UsageError`.

    If `strict`, a value that its feature lacks is taken for a typing mistake. `notes` gains a
    sentence for whatever is valid, but unlikely to be what was meant.
    """
    try:
        return _Parser(text, space, strict, notes).parse()
    except UsageError as error:
        shown = repr(text) if len(text) <= _MOST_QUOTED_CHARACTERS else reprlib.repr(text)
        raise UsageError(f"in the constraint {shown}: {error}") from None


class _Parser:
    """This parser reads one constraint, by recursive descent.

    `nesting` counts the brackets, negations and counts around the part that is being read.
    """

    def __init__(self, text: str, space: Space, strict: bool, notes: list[str]) -> None:
        self._space = space
        self._strict = strict
        self._notes = notes
        self._unread = [_END, *reversed(list(_tokens(text, space)))]  # The next token is the last.

    def parse(self) -> Formula:
        """Read the whole constraint, and refuse anything that is left over."""
        formula = self._either(0)
        if self._unread[-1] is not _END:
            raise self._expected("'and' or 'or'")
        return formula

    def _accept(self, *marks: str) -> str | None:
        """Read and return the next token if it is one of these marks, and else return None."""
        kind, text = self._unread[-1]
        if text in marks and kind == "mark":
            self._unread.pop()
            return text
        return None

    def _require(self, *marks: str) -> str:
        """Read and return the next token, which must be one of these marks."""
        if mark := self._accept(*marks):
            return mark
        raise self._expected(repr(marks[0]))

    def _expected(self, what: str) -> UsageError:
        next_token = self._unread[-1]
        shown = next_token.text if next_token is _END else repr(next_token.text)
        return UsageError(f"expected {what}, found {shown}")

    def _either(self, nesting: int) -> Formula:
        """Read one or more parts that are joined by "or"."""
        parts = [self._both(nesting)]
        while self._accept("or"):
            parts.append(self._both(nesting))
        return any_of(parts) if len(parts) > 1 else parts[0]

    def _both(self, nesting: int) -> Formula:
        """Read one or more parts that are joined by "and"."""
        parts = [self._negation(nesting)]
        while self._accept("and"):
            parts.append(self._negation(nesting))
        return All(tuple(parts)) if len(parts) > 1 else parts[0]

    def _negation(self, nesting: int) -> Formula:
        """Read a negation, a formula in brackets, a count or a comparison."""
        if nesting > _MAX_NESTING:
            raise UsageError(f"it is nested more than {_MAX_NESTING} deep")
        if self._accept("not"):
            return Not(self._negation(nesting + 1))
        if self._accept("("):
            formula = self._either(nesting + 1)
            self._require(")")
            return formula
        # Only a count begins with two words, so "at" and "of" can still be names of features.
        if self._unread[-1].kind == "word" and self._unread[-2].kind in ("word", "constant"):
            return self._count(nesting + 1)
        return self._comparison()

    def _count(self, nesting: int) -> Formula:
        """Read a count such as "at most 2 of (a, b, c)"."""
        next_tokens = reversed(self._unread[-_LONGEST_COUNT_PHRASE:])
        match = _COUNT_PHRASE.match(" ".join(token.text.lower() for token in next_tokens))
        if match is None:
            if self._unread[-1].text.lower() in ("at", "exactly"):
                raise UsageError(_HOW_TO_COUNT)
            return self._comparison()  # This leads to the error that fits best.
        phrase, bound, numeral = match.group(0, 1, 2)
        del self._unread[-len(phrase.split()) :]
        if numeral in _NUMERALS:
            number = _NUMERALS.index(numeral)
        elif re.fullmatch(r"\d{1,9}", numeral):
            number = int(numeral)
        else:
            raise UsageError(f"expected a whole number after {bound!r}, found {numeral!r}")
        parts = self._counted_parts(nesting)
        tests = [part for part in parts if isinstance(part, Test)]
        if len(parts) < 2 or len(set(tests)) < len(tests):
            raise UsageError(
                f"{phrase!r} needs two or more conditions, each listed once, with commas between"
            )
        low = 0 if bound == "at most" else number
        high = len(parts) if bound == "at least" else number
        return Count(tuple(parts), low, high)

    def _counted_parts(self, nesting: int) -> list[Formula]:
        """Read the list after "of", which may do without brackets if that is clear."""
        if opener := self._accept(*_CLOSING_BRACKET):
            return self._items(_CLOSING_BRACKET[opener], lambda: self._either(nesting))
        parts = [self._negation(nesting)]
        while self._accept(","):
            parts.append(self._negation(nesting))
        if self._accept("and", "or"):
            raise UsageError("put the list in brackets, with commas: at most 2 of (a, b, c)")
        return parts

    def _items(self, closer: str, read_item: Callable[[], Formula]) -> list[Formula]:
        """Read items with commas between them, up to and including a closing bracket."""
        parts = []
        while not self._accept(closer):
            parts.append(read_item())
            if not self._accept(","):
                self._require(closer)
                break
        return parts

    def _comparison(self) -> Formula:
        """Read `a in [...]`, a chain such as `1 < a <= 4`, or a Boolean alone."""
        kind, text = self._unread[-1]
        if kind == "name" and text in self._space.gap_tests:
            self._unread.pop()
            return Not(self._space.gap_tests[text])
        left = self._operand()
        if self._accept("not"):
            self._require("in")
            return Not(self._membership(left))
        if self._accept("in"):
            return self._membership(left)
        parts = []
        while op := self._accept(*OPERATORS):
            right = self._operand()
            parts.append(self._compare(left, op, right))
            left = right
        return All(tuple(parts)) if parts else self._truth(left)

    def _membership(self, left: Operand) -> Formula:
        """Read the list after "in", and return that `left` equals one of its items."""
        closer = _CLOSING_BRACKET[self._require("[", "(", "{")]
        return any_of(self._items(closer, lambda: self._compare(left, "==", self._operand())))

    def _compare(self, left: Operand, op: str, right: Operand) -> Formula:
        """Return the formula of one comparison, after checking it for likely mistakes."""
        left, right = as_meant(left, right), as_meant(right, left)
        if self._strict and op in ("==", "!="):
            for variable, value in ((left, right), (right, left)):
                if isinstance(variable, FeatureOperand) and not isinstance(value, FeatureOperand):
                    variable.feature.position(value)  # This raises if the feature lacks the value.
        self._notes += text_order_notes(left, op, right)
        return compare(left, op, right)

    def _truth(self, operand: Operand) -> Formula:
        """Return the formula of an operand that stands alone, which must be Boolean."""
        if isinstance(operand, bool):
            return TRUE if operand else FALSE
        if not isinstance(operand, FeatureOperand):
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
        """Read a value or the name of a feature."""
        if self._unread[-1].kind in ("mark", "end"):
            raise self._expected("a feature or a value")
        kind, text = self._unread.pop()
        if kind == "text":
            # A backslash escapes only a quote or another backslash, so Windows paths survive.
            return re.sub(r"\\([\\'\"])", r"\1", text[1:-1])
        if kind == "constant":
            return _constant(text)
        if kind == "object":
            return text
        if text not in self._space:
            raise self._unknown_name(text)
        index = self._space.index(text)
        return FeatureOperand(index, self._space.features[index])

    def _unknown_name(self, name: str) -> UsageError:
        """Return the error for a name that no feature has, with a guess at what was meant."""
        if _COUNTING_FUNCTION.fullmatch(name) and self._accept("("):
            return UsageError(_HOW_TO_COUNT)
        if any(not feature.ordered and name in feature.values for feature in self._space.features):
            hint = f" (a value needs quotes: {name!r})"
        else:
            hint = suggest(name, self._space.names)
        return UsageError(f"there is no feature {name!r}{hint}")


def _tokens(text: str, space: Space) -> Iterator[_Token]:
    """Yield the tokens of a constraint, or raise `UsageError` where none can be read.

    The name of an object can hold any character. So it is looked for only where a value may stand,
    and only among the values of the feature that was named last, or as the lower bound in
    `(1, 2) <= version`.
    """
    text = text.rstrip()
    offset = 0
    objects: Sequence[StandIn] = ()
    value_may_follow = False
    while offset < len(text):
        named_object = _read_lower_bound(text, offset, space)
        if value_may_follow and not named_object:
            named_object = _read_object(text, offset, objects)
        token, offset = named_object or _read_token(text, offset)
        yield token
        value_may_follow = token.kind == "mark" and token.text in _BEFORE_A_VALUE
        if token.kind in ("word", "name") and token.text in space:
            objects = space.features[space.index(token.text)].stand_ins
        elif token.kind == "mark" and token.text in ("and", "or"):
            objects = ()


def _read_lower_bound(text: str, offset: int, space: Space) -> tuple[_Token, int] | None:
    """Return the object at `offset` if `<` or `<=` and then its own feature follow it."""
    for feature in space.with_objects:
        if named_object := _read_object(text, offset, feature.stand_ins):
            _, end = named_object
            if re.match(rf"\s*<=?\s*`?{re.escape(feature.name)}", text[end:]):
                return named_object
    return None


def _read_object(text: str, offset: int, objects: Sequence[StandIn]) -> tuple[_Token, int] | None:
    """Return the object with the longest name that begins at `offset`, and where it ends."""
    for stand_in in sorted(objects, key=len, reverse=True):
        start = len(text) - len(text[offset:].lstrip())
        end = start + len(stand_in.name)
        if text.startswith(stand_in.name, start) and _AFTER_A_VALUE.match(text, end):
            return _Token("object", stand_in), end
    return None


def _read_token(text: str, offset: int) -> tuple[_Token, int]:
    """Return the token that begins at `offset`, and where it ends."""
    match = _TOKEN.match(text, offset)
    if match is None:
        unreadable = text[offset:].strip()[:_MOST_UNREADABLE_SHOWN]
        raise UsageError(
            f"cannot read {unreadable!r}; the operators are and, or, not, in, "
            "==, !=, <, <=, > and >=, and quotes must be closed"
        )
    word = match["word"]
    if match["name"]:
        token = _Token("name", match["name"].replace("``", "`"))
    elif match["text"]:
        token = _Token("text", match["text"])
    elif match["mark"] or word in _KEYWORDS:
        token = _Token("mark", match["mark"] or word)
    elif word in _CONSTANTS or _NUMBER.fullmatch(word):
        token = _Token("constant", word)
    else:
        token = _Token("word", word)
    return token, match.end()


def _constant(text: str) -> Value:
    """Return the value of a constant token. A decimal keeps its text, as it may be a version."""
    number = _NUMBER.fullmatch(text)
    if number is None:
        return _CONSTANTS[text]
    if number["fraction"] or len(text) > _MOST_INTEGER_DIGITS:
        return Spelt(text)
    return int(text)


def write_name(name: str) -> str:
    """Return a feature's name as a constraint must spell it, in backticks if need be."""
    bare = re.fullmatch(r"[A-Za-z_][\w.-]*", name) and name not in _KEYWORDS | _CONSTANTS.keys()
    return name if bare else f"`{name.replace('`', '``')}`"


def write_value(value: Value) -> str:
    """Return a value as a constraint must spell it."""
    if not isinstance(value, str):
        return repr(value)
    escaped = value.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'
