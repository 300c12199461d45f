"""Read a line of a PICT model that lists a parameter's values."""

from __future__ import annotations

import enum
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from samcal.space.constraints.tokens import write_name, write_value
from samcal.space.features.space import MAX_CATEGORIES
from samcal.space.values import Value
from samcal.textfiles import LineProblem

_HEXADECIMAL = r"[-+]?0[xX][0-9a-fA-F]{1,100}"
NUMBER = rf"{_HEXADECIMAL}|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME_WITH_ORDER = re.compile(r"(?P<name>.+?)\s*@\s*\d+")
_WEIGHT = re.compile(r"\(\s*0*[1-9]\d*\s*\)$")
_REFERENCE = re.compile("<(?P<name>.+)>")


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
