"""Read a model for Microsoft's PICT, as its doc/pict.md specifies, with the default options.

A model lists its *parameters*, one a line, and then its constraints. A parameter becomes a feature,
unless it is a *result*, whose name starts with `$`. A *negative* value, marked `~`, is an invalid
input, of which a run may have only one.

The constraints are translated into samcal's. The parser has a method for each rule of this grammar,
which returns samcal's text for what it read:

    constraint = "IF" predicate "THEN" predicate ["ELSE" predicate] ";" | predicate ";"
    predicate  = factor {("AND" | "OR") factor}
    factor     = "NOT" factor | "(" predicate ")" | function | term

A term compares a parameter with something. PICT compares otherwise than samcal does, ignoring case
for one, so each term is worked out here, and becomes the list of the values that meet it.
"""

from __future__ import annotations

import enum
import fnmatch
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from samcal.errors import suggest
from samcal.formats.problem import Problem
from samcal.space.constraints.comparisons import OPERATORS
from samcal.space.constraints.tokens import write_name, write_value
from samcal.space.features.space import MAX_CATEGORIES, MAX_FEATURES
from samcal.space.values import Value
from samcal.space.wording import shorten
from samcal.textfiles import LineProblem

_HEXADECIMAL = r"[-+]?0[xX][0-9a-fA-F]{1,100}"
NUMBER = rf"{_HEXADECIMAL}|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME_WITH_ORDER = re.compile(r"(?P<name>.+?)\s*@\s*\d+")
_WEIGHT = re.compile(r"\(\s*0*[1-9]\d*\s*\)$")
_REFERENCE = re.compile("<(?P<name>.+)>")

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

_START_OF_CONSTRAINT = re.compile(
    r"(?:(?:if|not)\b|[\s(])*(?:\[|is(?:nega|posi)tive\s*\(|$)", re.IGNORECASE
)
_SUB_MODEL = re.compile(r"\{[^{}]+\}\s*(?:@\s*\d+)?")
_LIKE_A_PARAMETER = re.compile(r"^[^#=\[\n]+[:,]", re.MULTILINE)
_LIKE_A_TOML_KEY = re.compile(r"""^[^\S\n]*[\w"'.-]+[^\S\n]*=""", re.MULTILINE)


def is_pict(text: str) -> bool:
    """Return whether some line is like a parameter, and none like a key of TOML."""
    return bool(_LIKE_A_PARAMETER.search(text)) and not _LIKE_A_TOML_KEY.search(text)


def read_pict(text: str) -> Problem:
    """Return the features and constraints of a PICT model, with notes on what is left out."""
    # Comments become blank lines, so that every line keeps its number.
    lines = ["" if line.lstrip().startswith("#") else line.strip() for line in text.split("\n")]
    first_constraint = _index_of_first_constraint(lines)
    remarks: set[Remark] = set()
    parameters = _read_parameters(lines[:first_constraint], remarks)
    inputs = [parameter for parameter in parameters.values() if not parameter.is_result]

    constraint_lines = enumerate(lines[first_constraint:], first_constraint + 1)
    parser = _PictParser(_Tokens(constraint_lines), parameters)
    constraints = parser.constraints()
    negatives = [parameter.is_negative() for parameter in inputs if parameter.negative_positions]
    if len(negatives) > 1:
        constraints.append(f"at most 1 of ({', '.join(negatives)})")
    return Problem(
        features={parameter.name: parameter.values for parameter in inputs},
        require=constraints,
        notes=_notes_on(parameters.values(), remarks) + _notes_on_unlisted(parser),
    )


def _index_of_first_constraint(lines: Sequence[str]) -> int:
    """Return where the constraints start, which is past the last line if there are none."""
    for index, line in enumerate(lines):
        if line and _START_OF_CONSTRAINT.match(line):
            return index
    return len(lines)


def _read_parameters(lines: Sequence[str], remarks: set[Remark]) -> dict[str, Parameter]:
    """Return the parameters by their names in lower case, and add to `remarks`."""
    parameters: dict[str, Parameter] = {}
    for number, line in enumerate(lines, 1):
        if _SUB_MODEL.fullmatch(line):
            remarks.add(Remark.ORDERS)
        elif line.startswith("{"):
            raise LineProblem(number, "a sub-model is written { NAME, NAME } @ ORDER")
        elif line:
            parameter = read_parameter(number, line, parameters, remarks)
            if parameter.name.lower() in parameters:
                raise LineProblem(number, f"the parameter {parameter.name!r} is listed twice")
            if len(parameters) == MAX_FEATURES:
                raise LineProblem(number, f"there are more than {MAX_FEATURES:,} parameters")
            parameters[parameter.name.lower()] = parameter
    return parameters


def _notes_on(parameters: Collection[Parameter], remarks: Collection[Remark]) -> list[str]:
    """Return one note on all that is treated otherwise than PICT would, or none."""
    phrases = [remark.value for remark in Remark if remark in remarks]
    if results := [parameter.name for parameter in parameters if parameter.is_result]:
        phrases.append(
            f"expected results ({', '.join(results)}) are no inputs, and are left out with the "
            "constraints that name them"
        )
    return [f"In this PICT model, {'; '.join(phrases)}."] if phrases else []


def _notes_on_unlisted(parser: _PictParser) -> list[str]:
    unlisted = list(parser.unlisted_values.values())
    if len(unlisted) > _MOST_SHOWN:
        unlisted[_MOST_SHOWN:] = [f"{len(unlisted) - _MOST_SHOWN} more"]
    note = "Constraints name values that are not listed, or only as aliases, and so match nothing"
    return [f"{note}: {', '.join(unlisted)}."] if unlisted else []


class Remark(enum.Enum):
    """Something in a model of which the user must be told. The value has the words."""

    WEIGHTS = "weights are ignored"
    ORDERS = "sub-models and orders (@) are ignored, as any parameters may interact"
    ALIASES = "a value with aliases (|) is always given its first name"
    REPEATS = "a value that is listed twice counts once"
    NEGATIVES = "a negative value is given without its ~, and no run has two of them"


class _ListedValue(NamedTuple):
    text: str
    is_negative: bool


@dataclass(frozen=True)
class Parameter:
    """A parameter of a model. A *position* is an index into `texts`, `keys` and `values` alike."""

    name: str
    texts: list[str]  # each value's first name, as it was written
    negative_positions: list[int]
    is_taken_as_text: bool = False

    @property
    def is_result(self) -> bool:
        """Return whether this is an expected result, and so no input."""
        return self.name.startswith("$")

    @cached_property
    def is_numeric(self) -> bool:
        """Return whether constraints compare its values as numbers."""
        return not self.is_taken_as_text and all(
            re.fullmatch(NUMBER, text) and math.isfinite(number_of(text)) for text in self.texts
        )

    def beside_text(self) -> Parameter:
        """Return the parameter as it is compared with text: a code such as 0x1F may be either."""
        if any(re.fullmatch(_HEXADECIMAL, text) for text in self.texts):
            return replace(self, is_taken_as_text=True)
        return self

    @cached_property
    def keys(self) -> list[float | str]:
        """Return the values as constraints compare them: as numbers, or regardless of case."""
        if self.is_numeric:
            return [number_of(text) for text in self.texts]
        return [text.upper() for text in self.texts]

    @cached_property
    def values(self) -> list[Value]:
        """Return the feature's values.

        They are numbers, unless one would reach a command in another spelling, as 3.10 would.
        """
        are_distinct = len(set(self.keys)) == len(self.keys)
        if self.is_numeric and are_distinct and list(map(repr, self.keys)) == self.texts:
            return list(self.keys)
        return list(self.texts)

    def is_among(self, positions: Collection[int]) -> str:
        """Return a constraint of samcal's which says that it has one of these values."""
        others = [position for position in range(len(self.texts)) if position not in positions]
        if len(positions) <= len(others):
            return self._compared_with(positions, to_one="==", to_list="in")
        return self._compared_with(others, to_one="!=", to_list="not in")

    def is_negative(self) -> str:
        """Return a constraint of samcal's which says that it has a negative value."""
        return self.is_among(self.negative_positions)

    def _compared_with(self, positions: Collection[int], to_one: str, to_list: str) -> str:
        """Write a comparison with these values, by the operator for one value or for a list."""
        listed = [write_value(self.values[position]) for position in positions]
        if len(listed) == 1:
            return f"{write_name(self.name)} {to_one} {listed[0]}"
        return f"{write_name(self.name)} {to_list} [{', '.join(listed)}]"


def number_of(text: str) -> float:
    """Return the number that a text spells, exactly if it is whole."""
    if re.fullmatch(_HEXADECIMAL, text):
        return int(text, 16)
    return int(text) if re.fullmatch(r"[-+]?\d{1,100}", text) else float(text)


def read_parameter(
    line_number: int, line: str, earlier: Mapping[str, Parameter], remarks: set[Remark]
) -> Parameter:
    """Return the parameter on a line, which may refer to `earlier` ones, and add to `remarks`."""
    # PICT also takes a comma after the name, and its older models have one.
    separator = ":" if ":" in line else ","
    name, _, listed = (part.strip() for part in line.partition(separator))
    if not name or not listed:
        raise LineProblem(
            line_number, "expected a parameter of a PICT model, as NAME: VALUE, VALUE"
        )
    if with_order := _NAME_WITH_ORDER.fullmatch(name):
        name = with_order["name"]
        remarks.add(Remark.ORDERS)
    values_by_text: dict[str, _ListedValue] = {}
    for item in listed.split(","):
        for value in _read_item(item.strip(), earlier, remarks):
            if value.text in values_by_text:
                remarks.add(Remark.REPEATS)
            else:
                values_by_text[value.text] = value
        if len(values_by_text) > MAX_CATEGORIES:
            raise LineProblem(line_number, f"{name!r} has more than {MAX_CATEGORIES:,} values")
    values = values_by_text.values()
    negative_positions = [position for position, value in enumerate(values) if value.is_negative]
    return Parameter(name, list(values_by_text), negative_positions)


def _read_item(
    item: str, earlier: Mapping[str, Parameter], remarks: set[Remark]
) -> list[_ListedValue]:
    """Return the value between two commas, or all those of the parameter that `<NAME>` names."""
    reference = _REFERENCE.fullmatch(item)
    if reference and (other := earlier.get(reference["name"].lower())):
        return [
            _ListedValue(text, position in other.negative_positions)
            for position, text in enumerate(other.texts)
        ]
    unweighted = _WEIGHT.sub("", item)
    if unweighted != item:
        remarks.add(Remark.WEIGHTS)
    first_name, has_aliases, _ = unweighted.partition("|")
    if has_aliases:
        remarks.add(Remark.ALIASES)
    is_negative = first_name.startswith("~")
    if is_negative:
        remarks.add(Remark.NEGATIVES)
    return [_ListedValue(first_name.removeprefix("~").strip(), is_negative)]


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
