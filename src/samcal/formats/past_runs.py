"""Turn the columns of a table into features, and its rows into labelled runs."""

from __future__ import annotations

import re
import reprlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samcal.errors import UsageError, suggest
from samcal.formats.cells import Written, fold, matching
from samcal.formats.columns import Aside, FeatureColumn, merge_spellings, read_column
from samcal.formats.table import LABEL_TITLES, Table, as_cell, read_table
from samcal.space.features.space import Ordered, WithGap
from samcal.space.trees.translation import Numbering
from samcal.space.values import Label, plain
from samcal.space.wording import counted, say_name, say_names

_SUCCESS_WORDS = re.compile(r"pass(ed|es)?|ok(ay)?|succe(ss|ssful|eded)|good|green|works?|exit 0")
_OUTCOME_TITLE = re.compile(
    r"(^|[^a-z])(result|label|outcome|status|verdict|conclusion|exit|exitcode|rc|returncode|"
    r"return code|errors?|err|exception|stderr|message|msg|reason|signal|pass(ed)?|ok|success|"
    r"fail(ed|ures?|s)?|crash(ed)?|duration|elapsed|runtime|seconds)($|[^a-z])"
)
_SENTENCE = re.compile(r"[^-\s]\S*( \S+){2}")  # of three words or more, and no list of options
_MOST_RARE_LABELS = 20  # More, and most of them in one row alone, are measurements or messages.
_LEAST_AGREEMENT_TO_RESTATE = 0.98
_MOST_FILLED_IF_ERRORS = 0.8  # Fewer empty labels are likelier to be unfinished runs, or totals.
_MOST_EXCEPTIONS_IF_MEASURED = 0.2  # as a share of the empty cells
_FEWEST_AMOUNTS_IF_MEASURED = 13  # A setting has fewer, as a rule.
# Among past runs, a column named "label" is often the name of a run, so a result goes first.
_LABEL_TITLES = ("result", *LABEL_TITLES)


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
        labels = _read_labels([label_cells[index] for index in labelled])
    else:
        labels = [_as_label(table.objects[label_column][index]) for index in labelled]
    numbering = Numbering()
    label_numbers = np.array(list(map(numbering, labels)))
    _check_few_labels(label_title, len(numbering.labels), len(labelled))

    columns: dict[str, FeatureColumn] = {}
    titles_set_aside: defaultdict[str, list[str]] = defaultdict(list)
    for title in _titles_besides(list(cells_by_title), ignore):
        cells = cells_by_title[title]
        if unlabelled:
            cells = [cells[index] for index in labelled]
        column = read_column(title, cells, table.decimal_mark)
        if isinstance(column, Aside):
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
    if _SUCCESS_WORDS.fullmatch(word):
        return True
    if _SUCCESS_WORDS.fullmatch(fold(label_title).rstrip("?")):
        return word in ("true", "yes", "1")
    return word in ("false", "no", "none", "0", "200")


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


def _read_labels(cells: Sequence[str]) -> list[Label]:
    texts = merge_spellings(Counter(cells))
    by_cell = {cell: Written(text).read(None) for cell, text in texts.items()}
    return [by_cell[cell] for cell in cells]


def _as_label(value: Any) -> Label:
    """Return an object as a label. A frame holds whole numbers as floats once they have a gap."""
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int) else as_cell(value).strip() or None


def _check_few_labels(title: str, label_count: int, run_count: int) -> None:
    if label_count > max(_MOST_RARE_LABELS, run_count // 2):
        raise UsageError(
            f"the column {title!r} has {label_count:,} different values in {run_count:,} runs, and "
            "a label must have few. If it is a measurement or a message, add a column such as "
            "slow or failed, and name that"
        )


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
    positions = column.positions
    # Whether a run has the column's commonest value must tell whether it has some one label.
    ((commonest, _),) = Counter(positions.tolist()).most_common(1)
    has_commonest = positions == commonest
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
