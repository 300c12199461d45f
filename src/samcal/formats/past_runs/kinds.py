"""Tell from its cells which kind of feature a column is, or that it is none."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from samcal.boxes.fitted.columns import nearest_positions
from samcal.errors import UsageError
from samcal.formats.cells import TRUTHS, fold, unguard
from samcal.formats.past_runs import numbers
from samcal.space.features.reals import MAX_RANGE, Real
from samcal.space.features.space import BOOLEAN, MAX_CATEGORIES, Ordered
from samcal.space.values import Value
from samcal.space.wording import counted, say_name, say_value, shorten

Values: TypeAlias = Sequence[Value] | Ordered | range | Real

_TRUTHS = {
    **TRUTHS,
    **dict.fromkeys(("enabled", "ja", "oui", "sí", "verdadero", "✓", "✔", "☑"), True),
    **dict.fromkeys(("disabled", "nein", "non", "falso", "✗", "✘", "☐"), False),
}
_TICK = "x"  # means True only in a column that has nothing else
# Among words these are values, as in compression=none. Among numbers and truths they are gaps.
_GAP_WORDS = {"", "-", "\u2013", "?", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "nil"}
_DATE = r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d?[-/]\d\d?[-/]\d\d(\d\d)?|\d\d?\.\d\d?\.(19|20)\d\d"
_WORDY_DATE = r"(\w{3},? )?(\d\d?[ -][a-z]{3,9}[ -]|[a-z]{3,9} \d\d?,? )\d\d(\d\d)?"
_TIME = re.compile(rf"({_DATE}|{_WORDY_DATE}|\d{{4}}/\d\d?/\d\d?)($|[t ,_])|\d\d?:\d\d")
_TIME_TITLE = re.compile(r"(^|[^a-z])(time|timestamp|date|ts|epoch|at|started|created)($|[^a-z])")
_EPOCH_SECONDS = (1e9, 2e9)  # from 2001 to 2033
_ID_TITLE = re.compile(
    r"(.*[^a-z])?(id|uuid|no\.?|nr\.?|#|index|number|seed|pid)|run|row|build|job|trial|"
    r"column \d+|unnamed.*"
)
_FEWEST_ROWS_TO_TELL = 8  # In fewer, any column may have a different value in each.
# A few numbers that each come often were chosen as settings, and those between may not be allowed.
_MOST_LISTED_NUMBERS = 12
_RUNS_PER_LISTED_NUMBER = 3
_MOST_RARE_CATEGORIES = 20  # More, and most of them in one row alone, are names or sentences.
_LEAST_SHARE_OF_NUMBERS = 0.9  # The other cells of such a column count as gaps.
_MOST_DECIMALS = 15
_MOST_STEPS = 1e8  # of a real number's grid, which must stay within what a `Real` can hold
_LARGEST_EXACT_WHOLE = 2**53  # in a float
_LONGEST_CELL_SHOWN = 40


class Aside(Enum):
    """Why a column is no feature. The value follows "Set aside" in a note."""

    CONSTANT = "as the same in every run"
    ID = "as ids or free text"
    TIME = "as dates or times"


@dataclass(frozen=True)
class FeatureColumn:
    """A column as a feature."""

    values: Values
    positions: NDArray[np.int64]  # of each run's value
    # Order has no place for an empty cell. Those runs get the last position, and are marked here.
    gaps: NDArray[np.bool_] | None = None
    spellings: Mapping[Value, str] = field(default_factory=dict)  # of True and False in the table
    notes: Sequence[str] = ()


def read_column(title: str, cells: Sequence[str], decimal_mark: str) -> FeatureColumn | Aside:
    """Return the feature that a column stands for, or the reason why it stands for none."""
    return _Reader(title, cells, decimal_mark).read()


def merge_spellings(counts: Counter[str]) -> dict[str, str]:
    """Map each cell to the commonest that differs from it only in spacing, or in a word's case.

    In an option or a single letter, case matters.
    """
    commonest: dict[str, str] = {}
    merged = {}
    for cell, _ in counts.most_common():
        text = unguard(cell)
        is_word = len(text) > 1 and text[0].isalnum()
        merged[cell] = commonest.setdefault(fold(text) if is_word else text, text)
    return merged


class _Reader:
    """Tries each kind of feature on one column, the most particular first."""

    def __init__(self, title: str, cells: Sequence[str], decimal_mark: str) -> None:
        self._title = title
        self._name = say_name(title)
        self._cells = cells
        self._decimal_mark = decimal_mark
        self._counts = Counter(cells)
        self._filled = [cell for cell in self._counts if cell.lower() not in _GAP_WORDS]

    def read(self) -> FeatureColumn | Aside:
        if len(self._counts) == 1:
            return Aside.CONSTANT
        if self._filled and all(_TIME.match(fold(cell)) for cell in self._filled):
            return Aside.TIME
        column = None
        if self._filled:
            column = self._truths() or self._versions() or self._numbers() or self._amounts()
        column = column or self._categories()
        if isinstance(column, FeatureColumn) and len(column.values) == 1 and column.gaps is None:
            return Aside.CONSTANT
        return column

    def _truths(self) -> FeatureColumn | Aside | None:
        is_ticked = all(fold(cell) == _TICK for cell in self._filled)
        if not is_ticked and any(fold(cell) not in _TRUTHS for cell in self._filled):
            return None
        truths: dict[str, Value] = {cell: _TRUTHS.get(fold(cell), True) for cell in self._filled}
        spellings = {truths[cell]: cell for cell in sorted(truths, key=self._counts.__getitem__)}
        has_gaps = len(truths) < len(self._counts)
        if not has_gaps and len(spellings) == 1:
            return Aside.CONSTANT
        if not has_gaps:
            return FeatureColumn(BOOLEAN, self._positions(BOOLEAN, truths), spellings=spellings)
        if False not in spellings:  # A box that was not ticked is left empty.
            ticks = {cell: cell in truths for cell in self._counts}
            return FeatureColumn(BOOLEAN, self._positions(BOOLEAN, ticks))
        with_gap: list[Value] = [*(truth for truth in BOOLEAN if truth in spellings), None]
        return FeatureColumn(with_gap, self._positions(with_gap, truths), spellings=spellings)

    def _versions(self) -> FeatureColumn | None:
        if len(self._filled) > MAX_CATEGORIES:
            return None
        if not numbers.are_versions(self._title, self._filled):
            return None
        versions = Ordered(sorted(self._filled, key=numbers.version_key))
        notes = []
        if version := numbers.lost_its_zero(self._filled):
            notes.append(
                f"In {self._name}, {version} comes first. If a spreadsheet made it of {version}0, "
                "correct the table."
            )
        return self._ordered(versions, {cell: cell for cell in self._filled}, notes)

    def _numbers(self) -> FeatureColumn | Aside | None:
        by_cell, doubtful_cell = numbers.read_numbers(self._filled, self._decimal_mark)
        strays = [cell for cell in self._filled if cell not in by_cell]
        distinct = np.unique(list(by_cell.values()))
        notes = []
        if strays:
            stray_count = sum(self._counts[cell] for cell in strays)
            are_few = stray_count <= (1 - _LEAST_SHARE_OF_NUMBERS) * len(self._cells)
            if not are_few or len(distinct) <= _MOST_LISTED_NUMBERS:
                return None
            notes.append(
                f"In {self._name}, what is no number counts as missing: "
                f"{counted(stray_count, 'cell')}, such as {_say_cell(strays[0])}."
            )
        if doubtful_cell:
            notes.append(
                f"In {self._name}, {doubtful_cell} was read as {by_cell[doubtful_cell]:g}. "
                "If that is wrong, save the numbers without thousands separators."
            )
        if aside := self._id_or_time(distinct):
            return aside

        most_listed = min(_MOST_LISTED_NUMBERS, len(self._cells) // _RUNS_PER_LISTED_NUMBER)
        count_up = len(distinct) > 2 and (np.diff(distinct) == 1).all()
        if len(distinct) <= max(2, most_listed) and not count_up:
            listed = {cell: _whole_if_it_is(number) for cell, number in by_cell.items()}
            return self._ordered(Ordered(sorted(set(listed.values()))), listed, notes)
        grid = _grid_over(distinct)
        if grid is None:
            return Aside.ID
        in_order = np.array([by_cell.get(cell, np.nan) for cell in self._cells])
        gaps = np.isnan(in_order)
        positions = nearest_positions(grid, np.where(gaps, grid[-1], in_order))
        return FeatureColumn(grid, positions, gaps if gaps.any() else None, notes=notes)

    def _id_or_time(self, distinct: NDArray[np.float64]) -> Aside | None:
        """Tell the numbers that only count the runs, or say when they were made."""
        title = fold(self._title)
        earliest, latest = _EPOCH_SECONDS
        for per_second in (1, 1e3, 1e6, 1e9):
            is_recent = earliest <= distinct[0] / per_second and distinct[-1] / per_second < latest
            if is_recent and (_TIME_TITLE.search(title) or len(distinct) > _MOST_LISTED_NUMBERS):
                return Aside.TIME
        filled_count = sum(self._counts[cell] for cell in self._filled)
        never_repeat = len(distinct) == filled_count >= _FEWEST_ROWS_TO_TELL
        if not never_repeat or (distinct % 1).any():
            return None
        return Aside.ID if _ID_TITLE.fullmatch(title) else None

    def _amounts(self) -> FeatureColumn | None:
        if len(self._filled) > MAX_CATEGORIES:
            return None
        amounts = numbers.read_amounts(self._filled, self._decimal_mark)
        if amounts is None:
            return None
        ascending = Ordered(sorted(amounts, key=amounts.__getitem__))
        return self._ordered(ascending, {cell: cell for cell in amounts}, [])

    def _categories(self) -> FeatureColumn | Aside:
        merged = merge_spellings(self._counts)
        categories = {cell: text or None for cell, text in merged.items()}
        values = list(dict.fromkeys(categories[cell] for cell in self._counts))
        filled_count = len(self._cells) - self._counts[""]
        never_repeat = len(values) >= filled_count >= _FEWEST_ROWS_TO_TELL
        seldom_repeat = len(values) > max(_MOST_RARE_CATEGORIES, filled_count // 2)
        if never_repeat or seldom_repeat or len(values) > MAX_CATEGORIES:
            return Aside.ID
        notes = [
            f"In {self._name}, {_say_cell(cell)} was taken for {_say_cell(text)}."
            for cell, text in merged.items()
            if unguard(cell) != text
        ]
        return FeatureColumn(values, self._positions(values, categories), notes=notes[:1])

    def _ordered(
        self, values: Ordered, by_cell: Mapping[str, Value], notes: list[str]
    ) -> FeatureColumn:
        gaps = np.array([cell not in by_cell for cell in self._cells])
        positions = self._positions(values, by_cell)
        return FeatureColumn(values, positions, gaps if gaps.any() else None, notes=notes)

    def _positions(self, values: Sequence[Value], by_cell: Mapping[str, Value]) -> Any:
        """Return the position of each run's value. A cell that has none gets the last."""
        position_of = {value: position for position, value in enumerate(values)}
        positions = {cell: position_of[value] for cell, value in by_cell.items()}
        return np.array([positions.get(cell, len(values) - 1) for cell in self._cells], np.int64)


def _grid_over(ascending: NDArray[np.float64]) -> range | Real | None:
    """Return a range that holds these numbers exactly if it can, or None if none can hold them."""
    low, high = float(ascending[0]), float(ascending[-1])
    if max(-low, high) < _LARGEST_EXACT_WHOLE and not (ascending % 1).any():
        step = int(np.gcd.reduce((ascending - low).astype(np.int64)))
        if high - low < step * (MAX_RANGE - 1):
            return range(int(low), int(high) + 1, step)
    tolerance = (high - low) / _MOST_STEPS * 10  # `Real` rounds it down to a power of ten.
    for decimals in range(_MOST_DECIMALS):
        if 10.0**-decimals >= tolerance and (ascending.round(decimals) == ascending).all():
            tolerance = 10.0**-decimals
            break
    try:
        return Real(low, high, tolerance=tolerance)
    except UsageError:  # They differ only in the last of many digits, as ids do.
        return None


def _whole_if_it_is(number: float) -> float:
    return int(number) if number.is_integer() and abs(number) < _LARGEST_EXACT_WHOLE else number


def _say_cell(cell: str) -> str:
    return say_value(shorten(cell, _LONGEST_CELL_SHOWN))
