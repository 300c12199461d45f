"""This module words what a table of past runs shows, and the command that would test it."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from samcal.boxes.command.template import text_of
from samcal.formats.past_runs import FeatureColumn, PastRuns, sounds_like_an_outcome
from samcal.report.rules import say_region
from samcal.search.learn.guess_table import Integers, RunTable, predictions
from samcal.search.learn.guesses import Associations, hint_in, twins_of
from samcal.space.features import BOOLEAN, Ordered, WithGap
from samcal.space.reals import Real
from samcal.space.regions import Region
from samcal.space.theories import RuleList
from samcal.space.wording import counted, say_name, say_names, say_value

_MOST_COLUMNS_TO_VARY = 30  # With more, the command has only those in the rules, to stay readable.
_MOST_TWINS_NOTED = 3
_MOST_TENDENCIES_NOTED = 5
_MOST_WRONG_IF_RESTATING = 0.02  # of the runs that lack the commonest label

PROGRAM = "PROGRAM"
_FLAG = re.compile(r"--?\w[\w=.,:/+-]*")
_NAMES_OF_SAMCAL = ("flags", "tmp", "file", "dir")  # In braces these have a meaning already.
_MOST_VALUES_LISTED = 100  # of a range with steps; `--features` has no way to write one


class Findings:
    """These are the rules that were fitted to some past runs, with the words to go beside them."""

    def __init__(
        self, past: PastRuns, rows: Integers, table: RunTable, associations: Associations
    ) -> None:
        """Take every run in `rows`, where `table` may have only a sample."""
        self._past = past
        self._table = table
        self._rules, self._tendencies = associations
        self._rows = rows
        self._wrong_count = int((predictions(self._rules, rows) != past.label_numbers).sum())
        self._disputed_count = _count_disputed(rows, past.label_numbers)
        cases = (*self._rules.cases, *self._tendencies)
        features = sorted({test.feature for cube, _ in cases for test, _ in cube})
        self._titles_in_rules = [table.space.names[feature] for feature in features]

    def summary(self) -> str:
        """Say what may be concluded, beginning with the word of the claim."""
        runs = counted(len(self._rows), "past run")
        if len(self._past.labels) == 1:
            label = say_value(self._past.labels[0])
            return f"Unconfirmed: the only label in {runs} is {label}, so nothing can be compared."
        if not self._rules.cases and not self._tendencies:
            return (
                f"Unconfirmed: nothing stands out from chance in {runs}. The cause may be in no "
                "column, or show in too few runs."
            )
        return (
            f"Unconfirmed: these are associations in {runs}, and nothing was run. A setting in a "
            "rule may only have gone together with the cause."
        )

    def notes(self) -> Iterator[str]:
        """Yield how the table was read, what speaks against the rules, and how to test them."""
        yield from self._past.notes
        if self._disputed_count:
            points = counted(self._disputed_count, "configuration")
            yield (
                f"{points} gave more than one label, so the runs are flaky, or something that "
                "matters is in no column."
            )
        if self._rules.cases:
            if self._wrong_count:
                runs = counted(len(self._rows), "run")
                yield f"The rules contradict {self._wrong_count:,} of the {runs}."
            yield from self._on_outcomes()
            yield from self._on_twins()
        else:
            yield from self._on_hint()
        yield from self._on_tendencies()
        yield from self._how_to_test()

    def _on_outcomes(self) -> Iterator[str]:
        """Warn of columns in the rules that may be effects of a run, and so no cause of it."""
        advice = "leave it out with --ignore (ignore= in Python)"
        unusual_count = len(self._rows) - np.bincount(self._past.label_numbers).max()
        is_exact = self._wrong_count <= _MOST_WRONG_IF_RESTATING * unusual_count
        if is_exact and len(self._titles_in_rules) == 1 and len(self._past.columns) > 1:
            name = say_name(self._titles_in_rules[0])
            yield (
                f"{name} alone tells {say_name(self._past.label_title)}. "
                f"If it is no setting, and merely restates the label, {advice}."
            )
            return
        for title in filter(sounds_like_an_outcome, self._titles_in_rules):
            yield f"If {say_name(title)} is an outcome of each run, and not a setting, {advice}."

    def _on_twins(self) -> Iterator[str]:
        names = self._table.space.names
        for feature, others in list(twins_of(self._rules, self._table).items())[:_MOST_TWINS_NOTED]:
            yield (
                f"These runs cannot tell {say_name(names[feature])} from "
                f"{say_names([names[other] for other in others])}, which could stand in its place."
            )

    def _on_tendencies(self) -> Iterator[str]:
        """Tell of causes that work too seldom to be rules, as those of flaky failures do."""
        for cube, label in self._tendencies[:_MOST_TENDENCIES_NOTED]:
            region = Region(self._table.space).within(cube)
            assert region is not None
            is_inside = predictions(RuleList(((cube, 1),), 0), self._rows) == 1
            has_label = self._past.label_numbers == label
            yield (
                f"No rule, but {say_value(self._past.labels[label])} is commoner when "
                f"{say_region(region)}: {has_label[is_inside].sum():,} of "
                f"{counted(int(is_inside.sum()), 'run')}, against {has_label[~is_inside].sum():,} "
                f"of the other {(~is_inside).sum():,}."
            )

    def _on_hint(self) -> Iterator[str]:
        hint = hint_in(self._table, self._past.success())
        if hint is None:
            return
        sentences = [
            f"{say_value(self._past.labels[label])} when {say_region(region)}"
            for cube, label in hint.cases
            if (region := Region(self._table.space).within(cube))
        ]
        yield f"This fits every run, but among so few it may by chance: {'; '.join(sentences)}."

    def _how_to_test(self) -> Iterator[str]:
        columns = {
            title: column
            for title, column in self._past.columns.items()
            if title in self._titles_in_rules or not sounds_like_an_outcome(title)
        }
        if len(columns) > _MOST_COLUMNS_TO_VARY:
            columns = {title: columns[title] for title in self._titles_in_rules}
        if not columns:
            return
        left_out = [title for title in self._past.columns if title not in columns]
        if outcomes := list(filter(sounds_like_an_outcome, left_out)):
            yield f"Left out of the command below, as probably no setting: {say_names(outcomes)}."
        if others := [title for title in left_out if title not in outcomes]:
            yield f"Left out of the command below, to keep it short: {say_names(others)}."
        line, incomplete = _learn_line(
            columns, flaky=bool(self._disputed_count or self._tendencies)
        )
        purpose = "test the rules" if self._rules.cases else "look for a cause"
        advice = f"To {purpose} by new runs, put your program and its arguments at {PROGRAM}"
        if incomplete:
            advice += (
                f" (values of {say_names(incomplete)} that hold a comma or a line break are "
                "left out; a model file can list them)"
            )
        yield f"{advice}:"
        yield line


def _count_disputed(rows: Integers, labels: Integers) -> int:
    """Count the different rows that have more than one label."""
    different_runs = set(zip((row.tobytes() for row in rows), labels.tolist(), strict=True))
    return sum(count > 1 for count in Counter(row for row, _ in different_runs).values())


def _learn_line(columns: Mapping[str, FeatureColumn], flaky: bool) -> tuple[str, list[str]]:
    """Return a line for the shell, and the columns of which it cannot give every value.

    A Boolean column with a title such as `--fast` becomes a flag, and any other an argument.
    """
    flags = []
    values_by_name: dict[str, str] = {}
    incomplete = []
    for title, column in columns.items():
        if _FLAG.fullmatch(title) and column.values is BOOLEAN:
            flags.append(title)
            continue
        values, is_complete = _values_of(column)
        if not is_complete:
            incomplete.append(title)
        if values:
            values_by_name[_new_name(title, values_by_name)] = values

    options = ["--flags", " ".join(flags)] if flags else []
    if values_by_name:
        words = (_quoted(f"{name}={values}") for name, values in values_by_name.items())
        options += ["--features", " ".join(words)]
    if flaky:
        options.append("--flaky")
    names = ["flags", *values_by_name] if flags else values_by_name
    line = shlex.join(["samcal", "learn", *options, "--", PROGRAM])
    return " ".join([line, *(f"{{{name}}}" for name in names)]), incomplete


def _values_of(column: FeatureColumn) -> tuple[str, bool]:
    """Return a column's values as `--features` takes them, and whether those are all of them."""
    values = column.values.present if isinstance(column.values, WithGap) else column.values
    if isinstance(values, Real):
        return f"{values.low!r}..{values.high!r}:tolerance={values.tolerance!r}", True
    if isinstance(values, range) and (values.step == 1 or len(values) > _MOST_VALUES_LISTED):
        return f"{values[0]}..{values[-1]}", True
    # A program is likeliest to take a truth as the table spells it.
    texts = [column.spellings.get(value, text_of(value)) for value in values]
    listable = [text for text in texts if "," not in text and text.isprintable()]
    listing = ",".join(listable)
    if listing and isinstance(values, Ordered | range):
        listing += ":ordered"
    return listing, len(listable) == len(texts)


def _new_name(title: str, taken: Mapping[str, str]) -> str:
    """Return a name like the title that needs no quotes, in a word or between braces."""
    name = re.sub(r"\W+", "_", title).strip("_") or "column"
    while name in taken or name in _NAMES_OF_SAMCAL:
        name += "_"
    return name


def _quoted(word: str) -> str:
    """Quote one word of `--features`, in double quotes since the whole will be in single ones."""
    if not re.search(r"""[\s"'\\]""", word):
        return word
    escaped = word.replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'
