"""Read a model for Microsoft's PICT, as its doc/pict.md specifies, with the default options.

A model lists its *parameters*, one a line, and then its constraints. A parameter becomes a feature,
unless it is a *result*, whose name starts with `$`. A *negative* value, marked `~`, is an invalid
input, of which a run may have only one.

The constraints are only translated into samcal's, whose own parser then works out their logic:

    constraint = "IF" predicate "THEN" predicate ["ELSE" predicate] ";" | predicate ";"
    predicate  = terms and functions, with "NOT", "AND", "OR" and brackets

Those words bind alike in both languages. A *term* compares a parameter with something. PICT does
that otherwise than samcal, ignoring case for one, so each term becomes the list of the values that
meet it.
"""

from __future__ import annotations

import fnmatch
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from samcal.errors import suggest
from samcal.formats.problem import Problem
from samcal.space.constraints.comparisons import OPERATORS
from samcal.space.constraints.parser import write_name, write_value
from samcal.space.features import MAX_CATEGORIES, MAX_FEATURES
from samcal.space.values import Value
from samcal.space.wording import shorten
from samcal.textfiles import LineProblem, line_at

_HEXADECIMAL = r"[-+]?0[xX][0-9a-fA-F]{1,100}"
_NUMBER = rf"{_HEXADECIMAL}|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME_WITH_ORDER = re.compile(r"(?P<name>.+?)\s*@\s*\d+")
_VALUE = re.compile(
    r"(?P<negative>~)?(?P<text>.*?)(?P<aliases>\|.*?)?(?P<weight>\(\s*0*[1-9]\d*\s*\))?"
)
# What a user must be told of, if a model has it. Three of the keys are groups of `_VALUE`.
_REMARKS = {
    "weight": "weights are ignored",
    "order": "sub-models and orders (@) are ignored, as any parameters may interact",
    "aliases": "a value with aliases (|) is always given its first name",
    "repeat": "a value that is listed twice counts once",
    "negative": "a negative value is given without its ~, and no run has two of them",
}

# A token's kind is the name of its group. A mark is a keyword, an operator or punctuation.
_TOKEN = re.compile(
    r"\[(?P<name>(?:[^\]\\\n]|\\.)*)\]"
    r'|"(?P<text>(?:[^"\\\n]|\\.)*)"'
    rf"|(?P<number>{_NUMBER})"
    r"|(?P<function>is(?:nega|posi)tive[^\S\n]*\([^()\n]*\))"
    r"|(?P<mark>[a-z]+|<>|[<>]=|\S)"
    r"|(?P<end>\Z)",
    re.IGNORECASE,
)
_RELATIONS = {"=": "==", "<>": "!=", "<": "<", "<=": "<=", ">": ">", ">=": ">="}  # as samcal's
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
    starts = (
        index for index, line in enumerate(lines) if line and _START_OF_CONSTRAINT.match(line)
    )
    first_constraint = next(starts, len(lines))
    remarks: set[str] = set()
    parameters = _read_parameters(lines[:first_constraint], remarks)
    inputs = [parameter for parameter in parameters.values() if not parameter.is_result]

    below_parameters = "\n" * first_constraint + "\n".join(lines[first_constraint:])
    translator = _Translator(below_parameters.rstrip(), parameters)
    features = {parameter.name: parameter.values for parameter in inputs}
    problem = Problem(features, require=translator.constraints(), foreign=True)
    if len(negatives := _negative_conditions(inputs)) > 1:
        problem.require.append(f"at most 1 of ({', '.join(negatives)})")

    phrases = [words for remark, words in _REMARKS.items() if remark in remarks]
    if results := [parameter.name for parameter in parameters.values() if parameter.is_result]:
        phrases.append(
            f"expected results ({', '.join(results)}) are no inputs, and are left out with the "
            "constraints that name them"
        )
    if phrases:
        problem.notes.append(f"In this PICT model, {'; '.join(phrases)}.")
    if unlisted := list(translator.unlisted_values.values()):
        if len(unlisted) > _MOST_SHOWN:
            unlisted[_MOST_SHOWN:] = [f"{len(unlisted) - _MOST_SHOWN} more"]
        problem.notes.append(
            "Constraints name values that are not listed, or only as aliases, and so match "
            f"nothing: {', '.join(unlisted)}."
        )
    return problem


@dataclass(frozen=True)
class _Parameter:
    """A parameter of a model. Its `texts`, `keys` and `values` are in the same order."""

    name: str
    texts: dict[str, bool]  # each value's first name as it was written, and whether it is negative
    is_numeric: bool  # whether constraints compare its values as numbers

    @property
    def is_result(self) -> bool:
        """Return whether this is an expected result, and so no input."""
        return self.name.startswith("$")

    def beside_text(self) -> _Parameter:
        """Return the parameter as it is compared with text: a code such as 0x1F may be either."""
        has_code = any(re.fullmatch(_HEXADECIMAL, text) for text in self.texts)
        return replace(self, is_numeric=False) if has_code else self

    @cached_property
    def keys(self) -> list[float | str]:
        """Return the values as constraints compare them: as numbers, or regardless of case."""
        return [_number_of(text) if self.is_numeric else text.upper() for text in self.texts]

    @cached_property
    def values(self) -> list[Value]:
        """Return the feature's values.

        They are numbers, unless one would reach a command in another spelling, as 3.10 would.
        """
        keep_spelling = list(map(repr, dict.fromkeys(self.keys))) == list(self.texts)
        return list(self.keys if self.is_numeric and keep_spelling else self.texts)

    def condition(self, meets: Collection[bool]) -> str:
        """Return a constraint of samcal's that holds at just the values for which `meets` does."""
        lists_those_that_meet = 2 * sum(meets) <= len(meets)
        listed = [
            write_value(value)
            for value, holds in zip(self.values, meets, strict=True)
            if holds == lists_those_that_meet
        ]
        to_one, to_list = ("==", "in") if lists_those_that_meet else ("!=", "not in")
        if len(listed) == 1:
            return f"{write_name(self.name)} {to_one} {listed[0]}"
        return f"{write_name(self.name)} {to_list} [{', '.join(listed)}]"


def _negative_conditions(parameters: Iterable[_Parameter]) -> list[str]:
    """Return, for each parameter with negative values, the constraint that it has one."""
    return [each.condition(each.texts.values()) for each in parameters if any(each.texts.values())]


def _number_of(text: str) -> float:
    """Return the number that a text spells, exactly if it is whole."""
    if re.fullmatch(_HEXADECIMAL, text):
        return int(text, 16)
    return int(text) if re.fullmatch(r"[-+]?\d{1,100}", text) else float(text)


def _read_parameters(lines: Sequence[str], remarks: set[str]) -> dict[str, _Parameter]:
    """Return the parameters by their names in lower case, and add to `remarks`."""
    parameters: dict[str, _Parameter] = {}
    for number, line in enumerate(lines, 1):
        if _SUB_MODEL.fullmatch(line):
            remarks.add("order")
        elif line.startswith("{"):
            raise LineProblem(number, "a sub-model is written { NAME, NAME } @ ORDER")
        elif line:
            parameter = _read_parameter(number, line, parameters, remarks)
            if parameter.name.lower() in parameters:
                raise LineProblem(number, f"the parameter {parameter.name!r} is listed twice")
            if len(parameters) == MAX_FEATURES:
                raise LineProblem(number, f"there are more than {MAX_FEATURES:,} parameters")
            parameters[parameter.name.lower()] = parameter
    return parameters


def _read_parameter(
    number: int, line: str, earlier: Mapping[str, _Parameter], remarks: set[str]
) -> _Parameter:
    """Return the parameter on a line, which may refer to `earlier` ones, and add to `remarks`."""
    # PICT also takes a comma after the name, and its older models have one.
    name, _, listed = map(str.strip, line.partition(":" if ":" in line else ","))
    if not name or not listed:
        raise LineProblem(number, "expected a parameter of a PICT model, as NAME: VALUE, VALUE")
    if with_order := _NAME_WITH_ORDER.fullmatch(name):
        name = with_order["name"]
        remarks.add("order")
    texts: dict[str, bool] = {}
    for item in listed.split(","):
        for text, is_negative in _read_item(item.strip(), earlier, remarks).items():
            if text in texts:
                remarks.add("repeat")
            texts.setdefault(text, is_negative)
        if len(texts) > MAX_CATEGORIES:
            raise LineProblem(number, f"{name!r} has more than {MAX_CATEGORIES:,} values")
    are_numbers = (
        re.fullmatch(_NUMBER, text) and math.isfinite(_number_of(text)) for text in texts
    )
    return _Parameter(name, texts, all(are_numbers))


def _read_item(item: str, earlier: Mapping[str, _Parameter], remarks: set[str]) -> dict[str, bool]:
    """Return the value between two commas, or all those of the parameter that `<NAME>` names."""
    if item.startswith("<") and item.endswith(">") and item[1:-1].lower() in earlier:
        return earlier[item[1:-1].lower()].texts
    value = _VALUE.fullmatch(item)
    assert value is not None
    remarks.update(remark for remark in _REMARKS if value.groupdict().get(remark))
    return {value["text"].strip(): bool(value["negative"])}


class _Translator:
    """Reads PICT's constraints. A method that reads something returns samcal's text for it."""

    def __init__(self, text: str, parameters: Mapping[str, _Parameter]) -> None:
        self._unread = list(_TOKEN.finditer(text))[::-1]  # The next token is the last.
        self._last = self._unread[-1]  # the token that was taken last
        self._parameters = parameters
        self._names_a_result = False  # whether the constraint that is being read does
        # For each parameter and a value that it lacks, where a constraint first names that value.
        self.unlisted_values: dict[tuple[str, float | str], str] = {}

    def constraints(self) -> list[str]:
        """Read to the end, and return every constraint that names no result."""
        constraints = []
        while not self._take("end"):
            self._names_a_result = False
            constraint = self._conditional() if self._take("IF") else self._predicate()
            self._require("a semicolon", ";")
            if not self._names_a_result:
                constraints.append(constraint)
        return constraints

    def _conditional(self) -> str:
        """Read what follows IF."""
        condition = self._predicate()
        self._require("THEN", "THEN")
        implication = f"not ({condition}) or {self._predicate()}"
        if self._take("ELSE"):
            return f"({implication}) and ({condition} or {self._predicate()})"
        return implication

    def _predicate(self, nesting: int = 0) -> str:
        words = [self._factor(nesting)]
        while self._take("AND", "OR"):
            words += [self._text.lower(), self._factor(nesting)]
        return " ".join(words)

    def _factor(self, nesting: int) -> str:
        """Read a negation, a predicate in brackets, a function or a term."""
        if nesting > _MAX_NESTING:
            raise self._problem(f"this is nested more than {_MAX_NESTING} deep")
        if self._take("NOT"):
            return f"not {self._factor(nesting + 1)}"
        if self._take("("):
            inner = self._predicate(nesting + 1)
            self._require("')'", ")")
            return f"({inner})"
        return self._function() if self._take("function") else self._term()

    def _function(self) -> str:
        """Translate IsNegative(NAME) or its opposite. With no name it asks about any input."""
        function, _, name = self._text.removesuffix(")").partition("(")
        inputs = (each for each in self._parameters.values() if not each.is_result)
        conditions = _negative_conditions([self._named(name)] if name.strip() else inputs)
        any_negative = f"({' or '.join(conditions) or 'False'})"
        return f"not {any_negative}" if function.strip().lower() == "ispositive" else any_negative

    def _term(self) -> str:
        """Read a parameter and what it is compared with."""
        parameter = self._named(self._require("a parameter, as [NAME]", "name"))
        if next(token for token in reversed(self._unread) if not token["mark"])["text"] is not None:
            parameter = parameter.beside_text()
        is_negated = self._take("NOT")
        if is_negated:
            relation = self._require("IN or LIKE", "IN", "LIKE").upper()
        else:
            wanted = "=, <>, <, <=, >, >=, IN or LIKE"
            relation = self._require(wanted, *_RELATIONS, "IN", "LIKE").upper()
        if relation == "IN":
            members = self._set_of_values(parameter)
            return parameter.condition([(key in members) != is_negated for key in parameter.keys])
        if relation == "LIKE":
            return parameter.condition([like != is_negated for like in self._like(parameter)])
        holds = OPERATORS[_RELATIONS[relation]]
        if self._take("name"):
            return self._comparison_of_parameters(parameter, holds, self._named(self._text))
        value = self._value(parameter, should_be_listed=relation in ("=", "<>"))
        return parameter.condition([holds(key, value) for key in parameter.keys])

    def _comparison_of_parameters(
        self, left: _Parameter, holds: Callable[..., bool], right: _Parameter
    ) -> str:
        """Return, for each value on the left, which values the right may then have."""
        if left.is_numeric != right.is_numeric:
            left, right = left.beside_text(), right.beside_text()
        if left.is_numeric != right.is_numeric:
            raise self._problem(f"of {left.name!r} and {right.name!r}, only one has numbers")
        cases = []
        for left_text, left_key in zip(left.texts, left.keys, strict=True):
            has_it = left.condition([text == left_text for text in left.texts])
            allowed = right.condition([holds(left_key, key) for key in right.keys])
            cases.append(f"(not {has_it} or {allowed})")
        return f"({' and '.join(cases)})"

    def _set_of_values(self, parameter: _Parameter) -> list[float | str]:
        """Read the values in braces that follow IN."""
        self._require("'{'", "{")
        values = [self._value(parameter, should_be_listed=True)]
        while self._take(","):
            values.append(self._value(parameter, should_be_listed=True))
        self._require("'}'", "}")
        return values

    def _like(self, parameter: _Parameter) -> list[bool]:
        """Read the pattern that follows LIKE, and tell for each value whether it matches."""
        if parameter.is_numeric:
            raise self._problem(f"LIKE needs text, and {parameter.name!r} has numbers")
        written = str(self._value(parameter, should_be_listed=False))
        pattern = written.replace("[", "[[]")  # PICT's only wildcards are * and ?.
        return [fnmatch.fnmatchcase(str(key), pattern) for key in parameter.keys]

    def _value(self, parameter: _Parameter, should_be_listed: bool) -> float | str:
        """Read a value of the parameter's type, and return it in the form of its `keys`."""
        wanted = "a number" if parameter.is_numeric else "text in straight quotes"
        kind = "number" if parameter.is_numeric else "text"
        written = _unescaped(self._require(f"{wanted}, for {parameter.name!r}", kind))
        value = _number_of(written) if parameter.is_numeric else written.upper()
        if should_be_listed and value not in parameter.keys and not parameter.is_result:
            place = f"{written!r} of {parameter.name} (line {_line_of(self._last)})"
            self.unlisted_values.setdefault((parameter.name, value), place)
        return value

    def _named(self, written: str) -> _Parameter:
        """Look up a parameter, and take note if it is a result."""
        name = _unescaped(written).strip()
        parameter = self._parameters.get(name.lower())
        if parameter is None:
            hint = suggest(name, (known.name for known in self._parameters.values()))
            raise self._problem(f"there is no parameter {name!r}{hint}")
        self._names_a_result |= parameter.is_result
        return parameter

    def _take(self, *wanted: str) -> bool:
        """Take the next token if it is of one of these kinds, or one of these marks in capitals."""
        token = self._unread[-1]
        is_wanted = (token["mark"].upper() if token["mark"] else token.lastgroup) in wanted
        if is_wanted:
            self._last = self._unread.pop()
        return is_wanted

    def _require(self, description: str, *wanted: str) -> str:
        """Take the next token, which must be one of those wanted, and return its text."""
        if self._take(*wanted):
            return self._text
        token = self._unread[-1]
        found = repr(shorten(token[token.lastgroup or 0], 30)) if token[0] else "the end"
        # A semicolon is missed at the end of the line before.
        line = _line_of(self._last if ";" in wanted else token)
        raise LineProblem(line, f"expected {description}, found {found}")

    @property
    def _text(self) -> str:
        """Return the token that was taken last, without its quotes or brackets."""
        return self._last[self._last.lastgroup or 0]

    def _problem(self, message: str) -> LineProblem:
        return LineProblem(_line_of(self._last), message)


def _line_of(token: re.Match[str]) -> int:
    return line_at(token.string, token.start())


def _unescaped(text: str) -> str:
    return re.sub(r'\\([\\"\]])', r"\1", text)
