"""What a cell of a table means, however a person or a spreadsheet has spelt it."""

from __future__ import annotations

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import TypeVar

from samcal.boxes.command.template import text_of
from samcal.errors import UsageError, suggest
from samcal.space.features.reals import Real
from samcal.space.features.space import Feature
from samcal.space.values import Label, Value

_T = TypeVar("_T")
TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "1", "y", "t", "1.0", "wahr", "vrai"), True),
    **dict.fromkeys(("false", "no", "off", "0", "n", "f", "0.0", "falsch", "faux"), False),
}
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]|'*\s+[=+\-@]")
_NOTHING = ("", "none", "null")


def guard(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).replace("\u200b", "").casefold().split())


def matching(cell: str, choices: Iterable[tuple[str, _T]]) -> list[_T]:
    """The choices that a cell spells: exactly if any does, else but for spaces, else for case."""
    choices, cell = list(choices), unguard(cell.strip()) if cell.strip().startswith("'") else cell
    for same in (str, str.strip, fold):
        spelt = same(cell)
        if found := [meaning for text, meaning in choices if same(text) == spelt]:
            return found
    return []


def read_cell(feature: Feature, cell: str) -> Value:
    """The value that a cell stands for. That of a `Real` need not be on its grid."""
    values, word = feature.values, fold(cell)
    found: list[Value]
    if isinstance(values, range):
        found = [int(n) for n in _numbers(word) if n == int(n) and int(n) in values]
    elif isinstance(values, Real):
        found = [float(n) for n in _numbers(word) if values.covers(float(n))]
        found = found[:1] if "," not in word else found  # 1.234 is not a thousand and more
    else:
        found = matching(cell, ((text_of(value), value) for value in values))
        found = found or [value for value in values if _could_be(word, value)]
    if len(found) == 1:
        return found[0]
    if found:
        either = " or ".join(map(repr, found))
        raise UsageError(f"{cell!r} for {feature.name!r} could be {either}")
    if feature.boolean:
        raise UsageError(f"{cell!r} for {feature.name!r} is not true/false, yes/no, on/off or 1/0")
    takes = (
        f" ({values[0]} to {values[-1]})"
        if isinstance(values, range | Real)
        else suggest(cell, map(text_of, values))
    )
    raise UsageError(f"{cell!r} is not a value of {feature.name!r}{takes}")


def _could_be(word: str, value: Value) -> bool:
    if isinstance(value, bool):
        return TRUTHS.get(word) is value
    if value is None:
        return word in _NOTHING
    if isinstance(value, str):  # a spreadsheet respells text that looks like a number
        return bool(re.fullmatch(r"-?\d+(\.\d+)?", value)) and Decimal(value) in _numbers(word)
    return Decimal(repr(value)) in _numbers(word)


def _numbers(word: str) -> list[Decimal]:
    """Every reading of a number: 1,234 may have a decimal comma or a thousands separator."""
    word, readings = word.replace("\u2212", "-"), []
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", word):
        readings.append(Decimal(word.replace(",", ".")))
    grouped = re.fullmatch(
        r"([-+]?[1-9]\d{0,2}([,. '\u2019])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?", word
    )
    if grouped:
        fraction = (grouped[3] or "").replace(",", ".")
        readings.append(Decimal(grouped[1].replace(grouped[2], "") + fraction))
    return readings


@dataclass(frozen=True)
class Written:
    """A label in a table. Whether `1` is a number, a truth or text depends on the black box."""

    cell: str

    def read(self, kind: type | None) -> Label:
        """As a label of that type if it can be one, or else as what it looks like."""
        return _label(self.cell, kind)

    def read_like(self, seen: Collection[tuple[type, type]]) -> Label:
        """As a black box would give it that has given labels of these `shape`s."""
        natural = self.read(None)
        if (type(natural), type(natural)) in seen:
            return natural
        for kind in (bool, int):
            if (kind, kind) in seen and type(self.read(kind)) is kind:
                return self.read(kind)
        return self.read(str) if (str, type(natural)) in seen else natural


@lru_cache(maxsize=1_024)  # a column of labels has few different cells
def _label(cell: str, kind: type | None) -> Label:
    kind = str if kind is float else kind  # a measurement, which may have a unit
    text = unguard(cell.strip())
    word = fold(text)
    if kind is str:
        return text
    if word in TRUTHS and (kind is bool or (kind is None and word in ("true", "false"))):
        return TRUTHS[word]
    if kind is int and word in ("true", "false"):
        return int(TRUTHS[word])
    with contextlib.suppress(ValueError):
        return int(re.sub(r"^(exit|http) |[.,]0{1,2}$" if kind else r"[.,]0{1,2}$", "", word))
    return None if word in _NOTHING else text


def shape(label: Label) -> tuple[type, type]:
    """A label's type, and the type that it looks like in a table."""
    return type(label), type(Written(label).read(None) if isinstance(label, str) else label)
