"""Read what a cell of a table means, however a person or a spreadsheet has spelt it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import TypeVar

from samcal.boxes.command.passing import text_of
from samcal.errors import UsageError, suggest
from samcal.space.features.reals import Real
from samcal.space.features.space import Feature
from samcal.space.stand_ins import StandIn
from samcal.space.values import Label, Value

_Meaning = TypeVar("_Meaning")

# Spreadsheets write truths in their user's language.
TRUTHS = {
    **dict.fromkeys(("true", "yes", "on", "1", "y", "t", "1.0", "enabled", "✓", "✔", "☑"), True),
    **dict.fromkeys(("false", "no", "off", "0", "n", "f", "0.0", "disabled", "✗", "✘", "☐"), False),
    **dict.fromkeys(("wahr", "ja", "vrai", "oui", "verdadero", "sí"), True),
    **dict.fromkeys(("falsch", "nein", "faux", "non", "falso"), False),
}
_TICKS = {"x", "✓", "✔", "☑"}
_WORDS_FOR_NONE = ("", "none", "null")
# Among words these are values, as in compression=none. Among numbers and truths they are gaps.
_GAP = re.compile(r"[-\u2013?]?|n/?a|<na>|nan|none|null|nil|#(n/a|nv|[^\W\d]+(/0)?[!?])", re.I)
_FORMULA = re.compile(r"'*[=+\-@\t\r\n]|'*\s+[=+\-@]")
_ZERO_WIDTH_SPACE = "\u200b"
_MINUS_SIGN = "\u2212"
_UNGROUPED_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?")
_GROUPED_NUMBER = re.compile(
    r"(?P<whole>[-+]?[1-9]\d{0,2}(?P<separator>[,. '\u2019])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?!(?P=separator))(?P<fraction>[.,]\d+)?"
)
_ZERO_FRACTION = re.compile(r"[.,]0{1,2}$")
_STATUS_PREFIX = re.compile(r"^(exit|http) ")


def guard(text: str) -> str:
    """Put an apostrophe before a text that a spreadsheet would otherwise run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard(cell: str) -> str:
    """Take off the apostrophe that `guard` put before a text."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def fold(text: str) -> str:
    """Return the form in which texts are equal that differ only in case, spacing or width."""
    normal = unicodedata.normalize("NFKC", text).replace(_ZERO_WIDTH_SPACE, "")
    return " ".join(normal.casefold().split())


def is_gap(cell: str) -> bool:
    """Tell whether a cell says that there is no value, as N/A and a spreadsheet's #DIV/0! do."""
    return bool(_GAP.fullmatch(cell))


def are_ticks(cells: Iterable[str]) -> bool:
    """Tell whether a column has boxes that were ticked for true, and left empty for false."""
    marks = set(filter(None, map(fold, cells)))
    return bool(marks) and marks <= _TICKS


def matching(cell: str, choices: Iterable[tuple[str, _Meaning]]) -> list[_Meaning]:
    """Return the meanings of the choices that a cell spells. Each is a text and its meaning.

    Exact matches hide those that differ in outer spaces, and these hide those that differ in case.
    """
    choices = list(choices)
    if cell.strip().startswith("'"):
        cell = unguard(cell.strip())
    for simplify in (str, str.strip, fold):
        simple_cell = simplify(cell)
        meanings = [meaning for text, meaning in choices if simplify(text) == simple_cell]
        if meanings:
            return meanings
    return []


def read_cell(feature: Feature, cell: str) -> Value:
    """Return the one value that a cell stands for. That of a `Real` need not be on its grid."""
    candidates = _possible_values(feature, cell)
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        either = " or ".join(map(repr, candidates))
        raise UsageError(f"{cell!r} for {feature.name!r} could be {either}")
    if feature.boolean:
        raise UsageError(f"{cell!r} for {feature.name!r} is not true/false, yes/no, on/off or 1/0")
    if isinstance(feature.present, range | Real):
        hint = f" ({feature.present[0]} to {feature.present[-1]})"
    else:
        hint = suggest(cell, map(text_of, feature.values))
    raise UsageError(f"{cell!r} is not a value of {feature.name!r}{hint}")


def _possible_values(feature: Feature, cell: str) -> list[Value]:
    """Return every value of the feature that the cell could stand for."""
    values = feature.present
    word = fold(cell)
    if feature.has_gap and is_gap(word):
        return [None]
    if isinstance(values, range):
        whole_numbers = [int(number) for number in numbers_in(word) if number == int(number)]
        return [number for number in whole_numbers if number in values]
    if isinstance(values, Real):
        reals: list[Value] = [real for real in map(float, numbers_in(word)) if values.covers(real)]
        # For a real number, 1.234 is not taken to mean a thousand and more. A comma may mean both.
        return reals if "," in word else reals[:1]
    spellings = [(text_of(value), value) for value in values if not isinstance(value, StandIn)]
    for stand_in in feature.stand_ins:
        spellings += [(stand_in.name, stand_in), (str(stand_in), stand_in)]
    spelt_values = matching(cell, spellings)
    return spelt_values or [value for value in values if _is_respelling(word, value)]


def _is_respelling(word: str, value: Value) -> bool:
    """Return whether a folded cell is another way to write this value."""
    if isinstance(value, bool):
        return TRUTHS.get(word) is value
    if value is None:
        return is_gap(word)
    if isinstance(value, str):
        # A spreadsheet respells text that looks like a number.
        return bool(re.fullmatch(r"-?\d+(\.\d+)?", value)) and Decimal(value) in numbers_in(word)
    return Decimal(repr(value)) in numbers_in(word)


def numbers_in(word: str) -> list[Decimal]:
    """Return every reading of a number: 1,234 may have a decimal comma or a thousands separator."""
    word = word.replace(_MINUS_SIGN, "-")
    readings = []
    if _UNGROUPED_NUMBER.fullmatch(word):
        readings.append(Decimal(word.replace(",", ".")))
    if grouped := _GROUPED_NUMBER.fullmatch(word):
        whole = grouped["whole"].replace(grouped["separator"], "")
        fraction = (grouped["fraction"] or "").replace(",", ".")
        readings.append(Decimal(whole + fraction))
    return readings


@dataclass(frozen=True)
class Written:
    """A label as a table has it. Whether `1` is a number, a truth or text depends on the box."""

    cell: str

    def read(self, kind: type | None) -> Label:
        """Return it as a label of that type if it can be one, or else as what it looks like."""
        return _read_label(self.cell, kind)

    def read_like(self, seen: Collection[tuple[type, type]]) -> Label:
        """Return it as a black box would give it whose labels have had these `shape`s."""
        natural = self.read(None)
        if (type(natural), type(natural)) in seen:
            return natural
        for kind in (bool, int):
            if (kind, kind) in seen and type(self.read(kind)) is kind:
                return self.read(kind)
        if (str, type(natural)) in seen:
            return self.read(str)
        return natural


def shape(label: Label) -> tuple[type, type]:
    """Return a label's type, and the type that it would seem to have in a table."""
    apparent = Written(label).read(None) if isinstance(label, str) else label
    return type(label), type(apparent)


@lru_cache(maxsize=1_024)  # A column of labels has few different cells.
def _read_label(cell: str, kind: type | None) -> Label:
    """Return the label that a cell stands for, of the type `kind` where that is possible."""
    text = unguard(cell.strip())
    if kind in (str, float):  # A measurement stays text, as it may have a unit.
        return text
    word = fold(text)
    if kind is bool and word in TRUTHS:
        return TRUTHS[word]
    if word in ("true", "false"):
        if kind is None:
            return TRUTHS[word]
        if kind is int:
            return int(TRUTHS[word])
    digits = _ZERO_FRACTION.sub("", word)
    if kind is not None:
        digits = _STATUS_PREFIX.sub("", digits)
    try:
        return int(digits)
    except ValueError:
        return None if word in _WORDS_FOR_NONE else text
