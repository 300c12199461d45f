"""Turn the columns of a table into features, and its rows into labelled runs."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from samcal.errors import UsageError, suggest
from samcal.formats.cells import Written, fold, matching
from samcal.formats.past_runs.kinds import Aside, FeatureColumn, merge_spellings, read_column
from samcal.formats.past_runs.sheet import Sheet, read_sheet
from samcal.space.features.space import BOOLEAN
from samcal.space.trees.tables import IS_MISSING
from samcal.space.trees.translation import Numbering
from samcal.space.values import Label
from samcal.space.wording import counted, say_name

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
_MOST_NAMED = 8  # columns in a note


@dataclass(frozen=True)
class PastRuns:
    """A table as runs. A label is known by its number, which is its index in `labels`."""

    label_title: str
    columns: dict[str, FeatureColumn]  # the features
    label_numbers: NDArray[np.int64]  # one for each run
    labels: list[Label]
    notes: list[str]

    def features(self) -> dict[str, Any]:
        """Return the values of each feature. A column with gaps in its order has a second one."""
        features: dict[str, Any] = {}
        for title, column in self.columns.items():
            features[title] = column.values
            if column.gaps is not None:
                features[title + IS_MISSING] = BOOLEAN
        return features

    def rows(self) -> NDArray[np.int64]:
        """Return the position of each run's value of each of the `features`."""
        arrays: list[Any] = []
        for column in self.columns.values():
            arrays.append(column.positions)
            if column.gaps is not None:
                arrays.append(column.gaps)
        return np.column_stack(arrays)

    def success(self) -> int | None:
        """Return the number of the label that seems to mean "it worked", if one does."""
        meanings = [_means_success(label, self.label_title) for label in self.labels]
        return meanings.index(True) if any(meanings) else None


def read_past_runs(table: Any, label: str | None, ignore: Iterable[str]) -> PastRuns:
    """Read a table, leaving out the columns in `ignore`. Notes say what else was left out."""
    sheet = read_sheet(table, label)
    notes = list(sheet.notes)
    labelled = _labelled_rows(sheet)
    if unlabelled := len(sheet.label_cells) - len(labelled):
        notes.append(f"Left out: {counted(unlabelled, 'row')} with no label.")
    elif not all(sheet.label_cells):
        notes.append(f"An empty {say_name(sheet.label_title)} was taken for the label None.")
    numbering = Numbering()
    label_numbers = np.array([numbering(label) for label in _labels_of(sheet, labelled)])
    _check_few_labels(sheet.label_title, len(numbering.labels), len(labelled))

    columns: dict[str, FeatureColumn] = {}
    titles_set_aside: defaultdict[str, list[str]] = defaultdict(list)
    for title in _titles_besides(sheet, ignore):
        cells = sheet.columns[title]
        if unlabelled:
            cells = [cells[index] for index in labelled]
        column = read_column(title, cells, sheet.decimal_mark)
        if isinstance(column, Aside):
            titles_set_aside[column.value].append(title)
        elif _is_second_label(title, column, label_numbers):
            titles_set_aside[f"as merely restating {say_name(sheet.label_title)}"].append(title)
        elif _holds_messages(column, label_numbers):
            titles_set_aside["as messages that come with a result"].append(title)
        else:
            columns[title] = column
            notes += column.notes
    asides = [f"Set aside {why}: {_some_of(titles)}." for why, titles in titles_set_aside.items()]
    if not columns:
        problem = f"no column is left that could explain {sheet.label_title!r}."
        raise UsageError(" ".join([problem, *asides]))
    for title, column in columns.items():
        if column.gaps is not None and title + IS_MISSING in columns:
            raise UsageError(f"{title!r} has empty cells, so rename {title + IS_MISSING!r}")
    return PastRuns(sheet.label_title, columns, label_numbers, numbering.labels, notes + asides)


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


def _labelled_rows(sheet: Sheet) -> Sequence[int]:
    """Return the rows that have a label. In a column of errors, an empty cell is the label None."""
    cells = sheet.label_cells
    filled = [index for index, cell in enumerate(cells) if cell]
    if not filled:
        raise UsageError(f"the column {sheet.label_title!r} is empty in every row")
    names_a_success = any(_means_success(cell, sheet.label_title) for cell in set(cells))
    if len(filled) <= _MOST_FILLED_IF_ERRORS * len(cells) and not names_a_success:
        return range(len(cells))
    return filled


def _labels_of(sheet: Sheet, row_indices: Sequence[int]) -> list[Label]:
    if sheet.typed_labels is not None:
        return [sheet.typed_labels[index] for index in row_indices]
    cells = [sheet.label_cells[index] for index in row_indices]
    texts = merge_spellings(Counter(cells))
    by_cell = {cell: Written(text).read(None) for cell, text in texts.items()}
    return [by_cell[cell] for cell in cells]


def _check_few_labels(title: str, label_count: int, run_count: int) -> None:
    if label_count > max(_MOST_RARE_LABELS, run_count // 2):
        raise UsageError(
            f"the column {title!r} has {label_count:,} different values in {run_count:,} runs, and "
            "a label must have few. If it is a measurement or a message, add a column such as "
            "slow or failed, and name that"
        )


def _titles_besides(sheet: Sheet, ignore: Iterable[str]) -> list[str]:
    ignored = set()
    for name in [ignore] if isinstance(ignore, str) else map(str, ignore):
        titles = matching(name, ((title, title) for title in sheet.columns))
        if not titles:
            raise UsageError(f"there is no column {name!r} to ignore{suggest(name, sheet.columns)}")
        ignored.update(titles)
    return [title for title in sheet.columns if title not in ignored]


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
    if column.gaps is not None:
        positions = np.where(column.gaps, -1, positions)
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


def _some_of(titles: list[str]) -> str:
    listing = ", ".join(map(say_name, titles[:_MOST_NAMED]))
    if len(titles) > _MOST_NAMED:
        return f"{listing} and {len(titles) - _MOST_NAMED:,} more"
    return listing
