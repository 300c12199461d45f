"""Write the `samcal learn` command that varies the columns of a table."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from samcal.boxes.command.passing import text_of
from samcal.formats.past_runs.kinds import FeatureColumn
from samcal.space.features.reals import Real
from samcal.space.features.space import BOOLEAN, Ordered, WithGap

PROGRAM = "PROGRAM"
_FLAG = re.compile(r"--?\w[\w=.,:/+-]*")
_NAMES_OF_SAMCAL = ("flags", "tmp", "file", "dir")  # In braces these have a meaning already.
_MOST_VALUES_LISTED = 100  # of a range with steps; `--features` has no way to write one


class LearnLine(NamedTuple):
    """A line for the shell, and the columns of which it cannot give every value."""

    text: str
    incomplete: list[str]


def learn_line(columns: Mapping[str, FeatureColumn], flaky: bool) -> LearnLine:
    """Return the line, in which `PROGRAM` stands for the user's program.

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

    options = []
    arguments = [f"{{{name}}}" for name in values_by_name]
    if flags:
        options += ["--flags", " ".join(flags)]
        arguments.insert(0, "{flags}")
    if values_by_name:
        words = (_quoted(f"{name}={values}") for name, values in values_by_name.items())
        options += ["--features", " ".join(words)]
    if flaky:
        options.append("--flaky")
    text = " ".join([shlex.join(["samcal", "learn", *options, "--", PROGRAM]), *arguments])
    return LearnLine(text, incomplete)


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
