"""Find the *companion* of an error: a second line, without which the first says too little.

It says how a test failed, where a bare exception came from, or what a wrapping error wraps.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

from samcal.search.messages import LineKind, is_error_member, kind_of, words_in

CAUSE_MARK = "(cause) "
_HANDLED_MARK = "(handled) "
_LONGEST_EXCEPTION = 5  # lines
PYTEST_SUMMARY = re.compile(r"(FAILED|ERROR) (.+?)(?: - .*)?")
_DIFF_LEGEND = re.compile(r"([+-] (actual|expected) ?){2}")  # above the values, in Node
_CAUSED_BY = "Caused by:"  # below an error that wraps another, in Java and Rust
_PYTEST_HEADING = re.compile(r"_+ .+ _+")


def with_chains_marked(lines: Sequence[str]) -> list[str]:
    """Mark each Python exception that led to a later one, so that it is not taken for the last."""
    marked = list(lines)
    for index, line in enumerate(lines):
        if line.startswith(("During handling of the above", "The above exception was the direct")):
            above = range(index - 1, max(index - 1 - _LONGEST_EXCEPTION, -1), -1)
            exceptions = (n for n in above if kind_of(lines[n]) is LineKind.EXCEPTION)
            if (exception := next(exceptions, None)) is not None:
                mark = CAUSE_MARK if "direct cause" in line else _HANDLED_MARK
                marked[exception] = mark + lines[exception]
    return marked


def companion_indexes(lines: Sequence[str], index: int) -> list[int]:
    """Return the lines that lead from an error to its companion, which is the last of them.

    A journal must keep them all, so that the companion can be found again.
    """
    line, kind = lines[index], kind_of(lines[index])
    if kind is LineKind.FAILED_TEST:
        return _how_a_test_failed(lines, index)
    if kind < LineKind.ERROR:
        is_a_heading = kind is LineKind.COMPLAINT and line.endswith(":")
        return _below_a_heading(lines, index) if is_a_heading else []
    if is_error_member(line):
        members = (n for n, text in enumerate(lines) if n != index and is_error_member(text))
        return list(itertools.islice(members, 1))
    if kind is LineKind.EXCEPTION and len(words_in(line)) == 1:
        # The statement that raised stands above it, perhaps with carets in between.
        for above in range(index - 1, max(index - 3, -1), -1):
            if lines[above].startswith("    ") and kind_of(lines[above]) > LineKind.BOILERPLATE:
                return [above]
    if line.endswith(":"):
        return _below_a_heading(lines, index)
    return _innermost_cause(lines, index)


def _below_a_heading(lines: Sequence[str], heading: int) -> list[int]:
    below = range(heading + 1, min(heading + 1 + _LONGEST_EXCEPTION, len(lines)))
    telling = (n for n in below if not _DIFF_LEGEND.fullmatch(lines[n].strip()))
    return [n for n in itertools.islice(telling, 1) if kind_of(lines[n]) > LineKind.BOILERPLATE]


def _innermost_cause(lines: Sequence[str], index: int) -> list[int]:
    """Return the lines that say what happened, if an error only wraps them."""
    below = [n for n in range(index + 1, len(lines)) if lines[n].lstrip().startswith(_CAUSED_BY)]
    if below and lines[below[-1]].strip() == _CAUSED_BY:
        return [below[-1], *_below_a_heading(lines, below[-1])]
    above = [n for n in range(index) if lines[n].startswith(CAUSE_MARK)]
    return below[-1:] or above[-1:]


def _how_a_test_failed(lines: Sequence[str], index: int) -> list[int]:
    line = lines[index]
    heading = index  # of the part of the output that is about this test
    if summary := PYTEST_SUMMARY.fullmatch(line):
        test = summary[2].partition("::")[2].replace("::", ".")
        headings = (n for n, text in enumerate(lines) if _PYTEST_HEADING.fullmatch(text))
        heading = next((n for n in headings if f" {test} " in lines[n]), len(lines))
    for later in range(heading + 1, len(lines)):
        kind = kind_of(lines[later])
        if kind is LineKind.EXCEPTION:
            return [heading, later]
        if kind is LineKind.FAILED_TEST or _PYTEST_HEADING.fullmatch(lines[later]):
            break
    return []
