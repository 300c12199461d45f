"""Turn the columns of a table into features, and its rows into labelled runs, for `explain`.

Nothing says what a column is, so its cells must. One cell alone may be read in two ways, as 3.10
and 1,234 may, so the whole column decides. A column that is no setting is *set aside*, with a note:
for what it holds, as ids are, or because it goes with the label as only an outcome of a run would.
"""

from __future__ import annotations

import contextlib
import math
import re
import reprlib
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samcal.boxes.base import whole_as_int
from samcal.boxes.fitted import LARGEST_EXACT_WHOLE, nearest_positions
from samcal.errors import UsageError, suggest
from samcal.formats.table import (
    LABEL_TITLES,
    TRUTHS,
    Table,
    are_ticks,
    as_cell,
    fold,
    is_gap,
    matching,
    numbers_in,
    read_label,
    read_table,
    unguard,
)
from samcal.space.features import BOOLEAN, MAX_CATEGORIES, Ordered, WithGap
from samcal.space.reals import MAX_RANGE, Real
from samcal.space.tables import cells_of
from samcal.space.values import Label, Numbering, Value, plain
from samcal.space.versions import is_version, version_key
from samcal.space.wording import counted, say_name, say_names, say_value, shorten

_SUCCESS_WORDS = re.compile(r"pass(ed|es)?|ok(ay)?|succe(ss|ssful|eded)|good|green|works?|exit 0")
_OUTCOME_TITLE = re.compile(
    r"(^|[^a-z])(result|label|outcome|status|verdict|conclusion|exit|exitcode|rc|returncode|"
    r"return code|errors?|err|exception|stderr|message|msg|reason|signal|pass(ed)?|ok|success|"
    r"fail(ed|ures?|s)?|crash(ed)?|duration|elapsed|runtime|seconds)($|[^a-z])"
)
_SENTENCE = re.compile(r"[^-\s]\S*( \S+){2}")  # of three words or more, and no list of options
_WORD_WITH_A_STOP = re.compile(r"[^\W\d_]{2,}\.")
_MOST_RARE_LABELS = 20  # More, and most of them in one row alone, are measurements or messages.
_LEAST_AGREEMENT_TO_RESTATE = 0.98
_MOST_FILLED_IF_ERRORS = 0.8  # Fewer empty labels are likelier to be unfinished runs, or totals.
_MOST_EXCEPTIONS_IF_MEASURED = 0.2  # as a share of the empty cells
_FEWEST_AMOUNTS_IF_MEASURED = 13  # A setting has fewer, as a rule.
# Among past runs, a column named "label" is often the name of a run, so a result goes first.
_LABEL_TITLES = ("result", *LABEL_TITLES)

_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_LEADING_ZERO = re.compile(r"0\d+")  # as in the mode 022, which is not the number 22
_DATE = r"\d{4}[-/.]\d\d[-/.]\d\d|\d\d?[-/]\d\d?[-/]\d\d(\d\d)?|\d\d?\.\d\d?\.(19|20)\d\d"
_WORDY_DATE = r"(\w{3},? )?(\d\d?[ -][a-z]{3,9}[ -]|[a-z]{3,9} \d\d?,? )\d\d(\d\d)?"
_TIME = re.compile(rf"({_DATE}|{_WORDY_DATE}|\d{{4}}/\d\d?/\d\d?)($|[t ,_])|\d\d?:\d\d")
_TIME_TITLE = re.compile(r"(^|[^a-z])(time|timestamp|date|ts|epoch|at|started|created)($|[^a-z])")
_EPOCH_SECONDS = (1e9, 2e9)  # from 2001 to 2033
_ID_TITLE = re.compile(
    r"(.*[^a-z])?(id|uuid|no\.?|nr\.?|#|index|number|seed|pid)|run|row|build|job|trial|"
    r"column \d+|unnamed.*"
)
_INDEX_TITLES = ("column 1", "unnamed: 0")  # An index has no title, and repeats in joined tables.
_FEWEST_ROWS_TO_TELL = 8  # In fewer, any column may have a different value in each.
# A few numbers that each come often were chosen as settings, and those between may not be allowed.
_MOST_LISTED_NUMBERS = 12
_RUNS_PER_LISTED_NUMBER = 3
_MOST_RARE_CATEGORIES = 20  # More, and most of them in one row alone, are names or sentences.
_LEAST_SHARE_OF_NUMBERS = 0.9  # The other cells of such a column count as gaps.
_MOST_DECIMALS = 15
_MOST_STEPS = 1e8  # of a real number's grid, which must stay within what a `Real` can hold
_LONGEST_CELL_SHOWN = 40

_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE\n]*")
_PLAINLY_A_VERSION = re.compile(r"[vV]\d|\d+\.\d+\.\d|\d+\.\d+[-+.]?(a|b|rc|alpha|beta|dev)\d*$")
_MAJOR_AND_MINOR = re.compile(r"(?P<major>\d+)\.(?P<minor>0|[1-9]\d?)")
_VERSION_TITLE = re.compile(r"version|(^|[^a-z])(ver|release|python)($|[^a-z])")
_WITH_UNIT = re.compile(r"(?P<before>[$€£]?)(?P<number>[-+\d.,' ]+?) ?(?P<after>[^\d\s.,]{0,5})")
_MOST_VERSIONS_UNANNOUNCED = 30  # More values of the form 3.10 are measurements.


class _Aside(Enum):
    """Why a column is no feature. The value follows "Set aside" in a note."""

    CONSTANT = "as the same in every run"
    ID = "as ids or free text"
    TIME = "as dates or times"


@dataclass(frozen=True)
class FeatureColumn:
    """A column as a feature."""

    values: Sequence[Value] | Ordered | range | Real
    positions: NDArray[np.int64]  # of each run's value
    spellings: Mapping[Value, str] = field(default_factory=dict)  # of True and False in the table
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class PastRuns:
    """A table as runs. A label is known by its number, which is its index in `labels`."""

    label_title: str
    columns: dict[str, FeatureColumn]  # the features
    label_numbers: NDArray[np.int64]  # one for each run
    labels: list[Label]
    notes: list[str]

    def success(self) -> int | None:
        """Return the number of the label that seems to mean "it worked", if one does."""
        meanings = [_means_success(label, self.label_title) for label in self.labels]
        return meanings.index(True) if any(meanings) else None


def read_past_runs(given: Any, label: str | None, ignore: Iterable[str]) -> PastRuns:
    """Read a table, leaving out the columns in `ignore`. Notes say what else was left out."""
    if label is not None and not isinstance(label, str):
        raise UsageError(f"label must be the name of a column, not {reprlib.repr(label)}")
    table = read_table(given, _LABEL_TITLES if label is None else [label])
    if not table.rows:
        raise table.error("the table has no runs")
    label_column = _label_column(table, label)
    label_title = table.titles[label_column]
    cells_by_title = _cells_by_title(table)
    label_cells = cells_by_title.pop(label_title)

    notes = list(table.notes)
    labelled = _labelled_rows(label_title, label_cells)
    if unlabelled := len(label_cells) - len(labelled):
        notes.append(f"Left out: {counted(unlabelled, 'row')} with no label.")
    elif not all(label_cells):
        notes.append(f"An empty {say_name(label_title)} was taken for the label None.")
    if table.objects is None:
        counts = Counter(label_cells[index] for index in labelled)
        texts, notes_on_spellings = _merge_spellings(label_title, counts)
        notes += notes_on_spellings
        labels = [read_label(texts[label_cells[index]], None) for index in labelled]
    else:
        labels = [_as_label(table.objects[label_column][index]) for index in labelled]
    numbering = Numbering()
    label_numbers = np.array(list(map(numbering, labels)))
    if len(numbering.labels) > max(_MOST_RARE_LABELS, len(labels) // 2):
        raise UsageError(
            f"the column {label_title!r} has {len(numbering.labels):,} different values in "
            f"{len(labels):,} runs, and a label must have few. If it is a measurement or a "
            "message, add a column such as slow or failed, and name that"
        )

    columns: dict[str, FeatureColumn] = {}
    titles_set_aside: defaultdict[str, list[str]] = defaultdict(list)
    for title in _titles_besides(list(cells_by_title), ignore):
        cells = cells_by_title[title]
        if unlabelled:
            cells = [cells[index] for index in labelled]
        column = _Reader(title, cells, table.decimal_mark).read()
        if isinstance(column, _Aside):
            titles_set_aside[column.value].append(title)
        elif _is_second_label(title, column, label_numbers):
            titles_set_aside[f"as merely restating {say_name(label_title)}"].append(title)
        elif _holds_messages(column, label_numbers):
            titles_set_aside["as messages that come with a result"].append(title)
        elif _is_measured(column, label_numbers):
            titles_set_aside["as measured, since it is empty with some results only"].append(title)
        else:
            columns[title] = column
            notes += column.notes
    asides = [f"Set aside {why}: {say_names(titles)}." for why, titles in titles_set_aside.items()]
    if not columns:
        problem = f"no column is left that could explain {label_title!r}."
        raise UsageError(" ".join([problem, *asides]))
    return PastRuns(label_title, columns, label_numbers, numbering.labels, notes + asides)


def sounds_like_an_outcome(title: str) -> bool:
    """Tell whether a column's title is that of something which a run gives, not of a setting."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title)
    return not title.startswith("-") and bool(_OUTCOME_TITLE.search(fold(words)))


def _means_success(label: Label, label_title: str) -> bool:
    word = fold(str(label))
    asks_for_success = _SUCCESS_WORDS.fullmatch(fold(label_title).rstrip("?"))
    answers = ("true", "yes", "1") if asks_for_success else ("false", "no", "none", "0", "200")
    return word in answers or bool(_SUCCESS_WORDS.fullmatch(word))


def _label_column(table: Table, label: str | None) -> int:
    """Return the index of the column with this title, or else with a usual one."""
    for wanted in _LABEL_TITLES if label is None else (label,):
        if columns := matching(wanted, zip(table.titles, range(len(table.titles)), strict=True)):
            return columns[0]
    titles = say_names(list(filter(None, table.titles)))
    listing = f"; the columns of {table.path or 'the table'} are {titles}"
    if label is None:
        raise UsageError(
            "name the column that holds each run's result (--label-column, or label= in Python)"
            + listing
        )
    raise UsageError(f"there is no column {label!r}{suggest(label, table.titles) or listing}")


def _cells_by_title(table: Table) -> dict[str, list[str]]:
    """Name each column. One with no title and no cells is only a margin, and is dropped."""
    cells_by_title = {}
    for number, (title, cells) in enumerate(zip(table.titles, table.columns(), strict=True), 1):
        if title in cells_by_title:
            raise table.error(f"two columns are named {title!r}")
        if title or any(cells):
            cells_by_title[title or f"column {number}"] = cells
    return cells_by_title


def _labelled_rows(title: str, cells: Sequence[str]) -> Sequence[int]:
    """Return the rows that have a label. In a column of errors, an empty cell is the label None."""
    filled = [index for index, cell in enumerate(cells) if cell]
    if not filled:
        raise UsageError(f"the column {title!r} is empty in every row")
    names_a_success = any(_means_success(cell, title) for cell in set(cells))
    if len(filled) <= _MOST_FILLED_IF_ERRORS * len(cells) and not names_a_success:
        return range(len(cells))
    return filled


def _as_label(value: Any) -> Label:
    """Return an object as a label. A frame holds whole numbers as floats once they have a gap."""
    value = whole_as_int(plain(value))
    return value if isinstance(value, int) else as_cell(value).strip() or None


def _titles_besides(all_titles: list[str], ignore: Iterable[str]) -> list[str]:
    ignored = set()
    for name in [ignore] if isinstance(ignore, str) else map(str, ignore):
        titles = matching(name, ((title, title) for title in all_titles))
        if not titles:
            raise UsageError(f"there is no column {name!r} to ignore{suggest(name, all_titles)}")
        ignored.update(titles)
    return [title for title in all_titles if title not in ignored]


def _is_second_label(title: str, column: FeatureColumn, label_numbers: NDArray[np.int64]) -> bool:
    """Tell whether a column is another account of the outcome, such as an exit code.

    That it tells the label is not enough, since so does a setting that is the only cause.
    """
    has_success_word = isinstance(column.values, list) and any(
        isinstance(value, str) and _SUCCESS_WORDS.fullmatch(fold(value)) for value in column.values
    )
    if not (has_success_word or sounds_like_an_outcome(title)):
        return False
    # Whether a run has the column's commonest value must tell whether it has some one label.
    ((commonest, _),) = Counter(column.positions.tolist()).most_common(1)
    has_commonest = column.positions == commonest
    has_its_label = label_numbers == np.bincount(label_numbers[has_commonest]).argmax()
    disagreeing = int((has_commonest != has_its_label).sum())
    fewer = min(int(has_its_label.sum()), int((~has_its_label).sum()))
    return fewer > 0 and disagreeing <= (1 - _LEAST_AGREEMENT_TO_RESTATE) * fewer


def _holds_messages(column: FeatureColumn, label_numbers: NDArray[np.int64]) -> bool:
    """Tell whether a column holds errors or notes that someone wrote down after the runs.

    Its cells are then sentences or empty, and no run with a sentence ended as most without one did.
    """
    values = column.values
    if not isinstance(values, list) or None not in values:
        return False
    if not all(value is None or _SENTENCE.match(str(value)) for value in values):
        return False
    is_empty = column.positions == values.index(None)
    label_if_empty = np.bincount(label_numbers[is_empty]).argmax()
    return bool((label_numbers[~is_empty] != label_if_empty).all())


def _is_measured(column: FeatureColumn, label_numbers: NDArray[np.int64]) -> bool:
    """Tell whether a column holds an amount that only the runs which got to their end have.

    It has many different numbers. Whether a run lacks it goes with its label, nearly always.
    """
    if not isinstance(column.values, WithGap):
        return False
    gaps = column.positions == len(column.values.present)
    amount_count = len(np.unique(column.positions[~gaps]))
    if isinstance(column.values.present, Ordered) and amount_count < _FEWEST_AMOUNTS_IF_MEASURED:
        return False
    # The labels that come more often without an amount than with one.
    label_count = label_numbers.max() + 1
    without, having = (
        np.bincount(label_numbers[runs], minlength=label_count) for runs in (gaps, ~gaps)
    )
    disagreeing = int(((without > having)[label_numbers] != gaps).sum())
    return bool(gaps.sum() > 1 and disagreeing <= _MOST_EXCEPTIONS_IF_MEASURED * gaps.sum())


def _merge_spellings(title: str, counts: Counter[str]) -> tuple[dict[str, str], list[str]]:
    """Map each cell to the commonest that differs from it only in spacing or case, with a note.

    In an option or a single letter, case matters. A full stop is ignored only after a lone word,
    since it may be the very cause in `src/.`, in `example.com.` or in a message.
    """
    commonest: dict[str, str] = {}
    merged = {}
    notes: list[str] = []
    for cell, _ in counts.most_common():
        text = spelling = unguard(cell)
        if len(text) > 1 and text[0].isalnum():
            spelling = fold(text[:-1] if _WORD_WITH_A_STOP.fullmatch(text) else text)
        merged[cell] = commonest.setdefault(spelling, text)
        if merged[cell] != text and not notes:
            taken = f"{_say_cell(cell)} was taken for {_say_cell(merged[cell])}"
            notes.append(f"In {say_name(title)}, {taken}.")
    return merged, notes


class _Reader:
    """Tries each kind of feature on one column, the most particular first."""

    def __init__(self, title: str, cells: Sequence[str], decimal_mark: str) -> None:
        self._title = title
        self._name = say_name(title)
        self._cells = cells
        self._decimal_mark = decimal_mark
        self._counts = Counter(cells)
        self._filled = [cell for cell in self._counts if not is_gap(cell)]

    def read(self) -> FeatureColumn | _Aside:
        if len(self._counts) == 1:
            return _Aside.CONSTANT
        if self._filled and all(_TIME.match(fold(cell)) for cell in self._filled):
            return _Aside.TIME
        column = self._truths() or self._versions() or self._numbers() or self._amounts()
        column = column or self._categories()
        is_constant = isinstance(column, FeatureColumn) and len(column.values) == 1
        return _Aside.CONSTANT if is_constant else column

    def _truths(self) -> FeatureColumn | None:
        are_truths = self._filled and all(fold(cell) in TRUTHS for cell in self._filled)
        if not (are_truths or are_ticks(self._filled)):
            return None
        truths: dict[str, Value] = {cell: TRUTHS.get(fold(cell), True) for cell in self._filled}
        spellings = {truths[cell]: cell for cell in sorted(truths, key=self._counts.__getitem__)}
        has_gaps = len(truths) < len(self._counts)
        if has_gaps and False not in spellings:  # A box that was not ticked is left empty.
            return self._listed(BOOLEAN, {cell: cell in truths for cell in self._counts})
        if not has_gaps and len(spellings) == len(BOOLEAN):
            return self._listed(BOOLEAN, truths, spellings=spellings)
        values: list[Value] = [truth for truth in BOOLEAN if truth in spellings]
        return self._listed([*values, None] if has_gaps else values, truths, spellings=spellings)

    def _versions(self) -> FeatureColumn | None:
        if len(self._filled) > MAX_CATEGORIES or not _are_versions(self._title, self._filled):
            return None
        notes = [
            f"In {self._name}, {version} comes first. If a spreadsheet made it of {version}0, "
            "correct the table."
            for version in self._filled
            if _lost_its_zero(version, self._filled)
        ]
        return self._ordered({cell: cell for cell in self._filled}, version_key, notes[:1])

    def _numbers(self) -> FeatureColumn | _Aside | None:
        by_cell, doubtful_cell = _read_numbers(self._filled, self._decimal_mark)
        strays = [cell for cell in self._filled if cell not in by_cell]
        distinct = np.unique(list(by_cell.values()))
        words = [cell for cell in strays if not _INFINITE.fullmatch(cell)]
        word_count = sum(self._counts[cell] for cell in words)
        are_few = word_count <= (1 - _LEAST_SHARE_OF_NUMBERS) * len(self._cells)
        if not by_cell or (words and (not are_few or len(distinct) <= _MOST_LISTED_NUMBERS)):
            return None
        notes = []
        if doubtful_cell:
            notes.append(
                f"In {self._name}, {doubtful_cell} was read as {by_cell[doubtful_cell]:g}. "
                "If that is wrong, save the numbers without thousands separators."
            )
        if aside := self._id_or_time(distinct):
            return aside
        if any(map(_LEADING_ZERO.fullmatch, by_cell)):
            return None  # They keep their spelling, as amounts with a unit do.

        most_listed = min(_MOST_LISTED_NUMBERS, len(self._cells) // _RUNS_PER_LISTED_NUMBER)
        count_up = len(distinct) > 2 and (np.diff(distinct) == 1).all()
        if len(distinct) <= max(2, most_listed) and not count_up:
            listed: dict[str, Any] = {cell: _whole_if_it_is(by_cell[cell]) for cell in by_cell}
            listed |= {cell: "-inf" if cell.startswith("-") else "inf" for cell in strays}
            return self._ordered(listed, float, notes)
        if strays:
            stray_count = sum(self._counts[cell] for cell in strays)
            notes.append(
                f"In {self._name}, what is no finite number counts as missing: "
                f"{counted(stray_count, 'cell')}, such as {_say_cell(strays[0])}."
            )
        grid = _grid_over(distinct)
        if grid is None:
            return _Aside.ID
        in_order = np.array([by_cell.get(cell, np.nan) for cell in self._cells])
        positions = nearest_positions(grid, cells_of(in_order))
        return FeatureColumn(
            WithGap(grid) if np.isnan(in_order).any() else grid, positions, notes=notes
        )

    def _id_or_time(self, distinct: NDArray[np.float64]) -> _Aside | None:
        """Tell the numbers that only count the runs, or say when they were made."""
        title = fold(self._title)
        earliest, latest = _EPOCH_SECONDS
        for per_second in (1, 1e3, 1e6, 1e9):
            is_recent = earliest <= distinct[0] / per_second and distinct[-1] / per_second < latest
            if is_recent and (_TIME_TITLE.search(title) or len(distinct) > _MOST_LISTED_NUMBERS):
                return _Aside.TIME
        filled_count = sum(self._counts[cell] for cell in self._filled)
        never_repeat = len(distinct) == filled_count >= _FEWEST_ROWS_TO_TELL
        if not (never_repeat or title in _INDEX_TITLES) or (distinct % 1).any():
            return None
        return _Aside.ID if _ID_TITLE.fullmatch(title) else None

    def _amounts(self) -> FeatureColumn | None:
        """Read cells that all have one unit, as 5% or 512 MB has. They keep their spelling."""
        if len(self._filled) > MAX_CATEGORIES:
            return None
        matches = list(filter(None, map(_WITH_UNIT.fullmatch, self._filled)))
        numbers, _ = _read_numbers([match["number"] for match in matches], self._decimal_mark)
        amounts = {match.string: numbers.get(match["number"]) for match in matches}
        units = {match.group("before", "after") for match in matches}
        if len(units) != 1 or any(amounts.get(cell) is None for cell in self._filled):
            return None
        return self._ordered({cell: cell for cell in amounts}, amounts.get, [])

    def _categories(self) -> FeatureColumn | _Aside:
        merged, notes = _merge_spellings(self._title, self._counts)
        categories = {cell: text or None for cell, text in merged.items()}
        values = list(dict.fromkeys(categories[cell] for cell in self._counts))
        filled_count = len(self._cells) - self._counts[""]
        never_repeat = len(values) >= filled_count >= _FEWEST_ROWS_TO_TELL
        seldom_repeat = len(values) > max(_MOST_RARE_CATEGORIES, filled_count // 2)
        if never_repeat or seldom_repeat or len(values) > MAX_CATEGORIES:
            return _Aside.ID
        return self._listed(values, categories, notes)

    def _ordered(
        self, by_cell: Mapping[str, Value], order: Callable[[Any], Any], notes: Sequence[str]
    ) -> FeatureColumn:
        values = Ordered(sorted(dict.fromkeys(by_cell.values()), key=order))
        has_gaps = len(by_cell) < len(self._counts)
        return self._listed(WithGap(values) if has_gaps else values, by_cell, notes)

    def _listed(
        self,
        values: Sequence[Value],
        by_cell: Mapping[str, Value],
        notes: Sequence[str] = (),
        spellings: Mapping[Value, str] | None = None,
    ) -> FeatureColumn:
        """Return a feature with these values. A cell that stands for none of them gets the last."""
        position_of = {value: position for position, value in enumerate(values)}
        known = {cell: position_of[value] for cell, value in by_cell.items()}
        positions = np.array([known.get(cell, len(values) - 1) for cell in self._cells], np.int64)
        return FeatureColumn(values, positions, spellings or {}, notes)


def _grid_over(ascending: NDArray[np.float64]) -> range | Real | None:
    """Return a range that holds these numbers exactly if it can, or None if none can hold them."""
    low, high = float(ascending[0]), float(ascending[-1])
    if max(-low, high) < LARGEST_EXACT_WHOLE and not (ascending % 1).any():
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
    return int(number) if number.is_integer() and abs(number) < LARGEST_EXACT_WHOLE else number


def _say_cell(cell: str) -> str:
    return say_value(shorten(cell, _LONGEST_CELL_SHOWN))


def _read_numbers(
    cells: Collection[str], likely_decimal_mark: str
) -> tuple[dict[str, float], str | None]:
    """Read those of some different cells that are numbers, all with the same decimal mark.

    Also return a cell such as 1,234 if there is one, and no other cell tells how to read it.
    """
    if likely_decimal_mark == "." and _PLAIN_CHARACTERS.fullmatch("\n".join(cells)):
        with contextlib.suppress(ValueError):  # This way is many times quicker.
            return _finite({cell: float(cell) for cell in cells}), None

    readings = {cell: numbers_in(fold(cell)) for cell in cells}
    sure_cells = [cell for cell, numbers in readings.items() if len(numbers) == 1]
    shown_mark = next(filter(None, map(_decimal_mark_shown, sure_cells)), None)
    decimal_mark = shown_mark or likely_decimal_mark
    # The first reading takes the mark for a decimal one, and the last for thousands.
    by_cell = {
        cell: float(numbers[0] if decimal_mark in cell else numbers[-1])
        for cell, numbers in readings.items()
        if numbers
    }
    doubtful_cells = (cell for cell, numbers in readings.items() if len(numbers) > 1)
    return _finite(by_cell), None if shown_mark else next(doubtful_cells, None)


def _are_versions(title: str, cells: Collection[str]) -> bool:
    """Tell whether some different cells are versions, in whose order 3.10 comes after 3.9."""
    if not all(map(is_version, cells)):
        return False
    if any(_PLAINLY_A_VERSION.match(cell) for cell in cells):
        # Two points also stand between thousands, as in 1.000.000.
        return not all(re.fullmatch(r"\d{1,3}(\.\d{3})*", cell) for cell in cells)
    if _VERSION_TITLE.search(fold(title)):
        return any("." in cell for cell in cells)
    if len(cells) > _MOST_VERSIONS_UNANNOUNCED or not all(map(_MAJOR_AND_MINOR.fullmatch, cells)):
        return False
    # Beside 16.2, the zero of 18.10 is no padding. It can be kept if both orders agree.
    minors = [cell.partition(".")[2] for cell in cells]
    has_own_zero = min(map(len, minors)) == 1 and any(m[1:].endswith("0") for m in minors)
    if has_own_zero and sorted(cells, key=float) == sorted(cells, key=version_key):
        return True
    # Nobody would write 3.9, 3.10, 3.11 for numbers.
    majors = [cell.removesuffix(".9") for cell in cells if cell.endswith(".9")]
    return any(f"{major}.10" in cells or f"{major}.11" in cells for major in majors)


def _lost_its_zero(version: str, versions: Collection[str]) -> bool:
    """Tell whether the neighbours of a version such as 3.1 suggest that it was 3.10."""
    major, _, minor = version.partition(".")
    if minor != "1" or f"{major}.10" in versions or f"{major}.2" in versions:
        return False
    return f"{major}.9" in versions or f"{major}.11" in versions


def _decimal_mark_shown(cell: str) -> str | None:
    """Return the decimal mark that a cell with one reading has, or implies by its thousands."""
    marks = re.findall(r"[.,]", cell)
    if marks and marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1] if marks else None


def _finite(numbers: dict[str, float]) -> dict[str, float]:
    return {cell: number for cell, number in numbers.items() if math.isfinite(number)}
