"""Read the numbers or the versions in a column, where one cell alone may be read in two ways."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Collection
from typing import NamedTuple

from samcal.formats.cells import fold, numbers_in
from samcal.space.versions import is_version

_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE\n]*")
_PLAINLY_A_VERSION = re.compile(r"[vV]\d|\d+\.\d+\.\d|\d+\.\d+[-+.]?(a|b|rc|alpha|beta|dev)\d*$")
_MAJOR_AND_MINOR = re.compile(r"(?P<major>\d+)\.(?P<minor>0|[1-9]\d?)")
_VERSION_TITLE = re.compile(r"version|(^|[^a-z])(ver|release|python)($|[^a-z])")
_WITH_UNIT = re.compile(r"(?P<before>[$€£]?)(?P<number>[-+\d.,' ]+?) ?(?P<after>[^\d\s.,]{0,5})")
_MOST_VERSIONS_UNANNOUNCED = 30  # More values of the form 3.10 are measurements.


class Numbers(NamedTuple):
    """The cells of a column that are numbers."""

    by_cell: dict[str, float]
    doubtful_cell: str | None = None  # one such as 1,234, if no other cell tells how to read it


def read_numbers(cells: Collection[str], likely_decimal_mark: str) -> Numbers:
    """Read those of some different cells that are numbers, all with the same decimal mark."""
    if likely_decimal_mark == "." and _PLAIN_CHARACTERS.fullmatch("\n".join(cells)):
        with contextlib.suppress(ValueError):  # This way is many times quicker.
            return Numbers(_finite({cell: float(cell) for cell in cells}))

    readings = {cell: numbers_in(fold(cell)) for cell in cells}
    sure_cells = [cell for cell, numbers in readings.items() if len(numbers) == 1]
    shown_mark = next(filter(None, map(_decimal_mark_shown, sure_cells)), None)
    decimal_mark = shown_mark or likely_decimal_mark
    by_cell = {}
    doubtful_cell = None
    for cell, numbers in readings.items():
        if len(numbers) > 1 and not shown_mark:
            doubtful_cell = doubtful_cell or cell
        if numbers:
            # The first reading takes the mark for a decimal one, and the last for thousands.
            by_cell[cell] = float(numbers[0] if decimal_mark in cell else numbers[-1])
    return Numbers(_finite(by_cell), doubtful_cell)


def read_amounts(cells: Collection[str], likely_decimal_mark: str) -> dict[str, float] | None:
    """Return the numbers of cells that all have one unit, as in 5% or 512 MB, and else None."""
    matches = [match for cell in cells if (match := _WITH_UNIT.fullmatch(cell))]
    if len(matches) < len(cells) or len({match.group("before", "after") for match in matches}) > 1:
        return None
    numbers = read_numbers([match["number"] for match in matches], likely_decimal_mark).by_cell
    if any(match["number"] not in numbers for match in matches):
        return None
    return {match.string: numbers[match["number"]] for match in matches}


def are_versions(title: str, cells: Collection[str]) -> bool:
    """Tell whether some different cells are versions, in whose order 3.10 comes after 3.9."""
    if not all(map(is_version, cells)):
        return False
    if any(_PLAINLY_A_VERSION.match(cell) for cell in cells):
        # Two points also stand between thousands, as in 1.000.000.
        return not all(_could_be_grouped(cell) for cell in cells)
    if not any("." in cell for cell in cells):
        return False
    if _VERSION_TITLE.search(fold(title)):
        return True
    return len(cells) <= _MOST_VERSIONS_UNANNOUNCED and _count_on_past_nine(cells)


def lost_its_zero(versions: Collection[str]) -> str | None:
    """Return a version such as 3.1, if its neighbours suggest that it was 3.10 before saving."""
    for version in versions:
        major, _, minor = version.partition(".")
        has_neighbours = f"{major}.9" in versions or f"{major}.11" in versions
        lacks_others = f"{major}.10" not in versions and f"{major}.2" not in versions
        if minor == "1" and has_neighbours and lacks_others:
            return version
    return None


def _count_on_past_nine(cells: Collection[str]) -> bool:
    """Tell whether cells go as 3.9, 3.10, 3.11 do, which nobody would write for numbers."""
    if not all(map(_MAJOR_AND_MINOR.fullmatch, cells)):
        return False
    majors = {cell.partition(".")[0] for cell in cells}
    return any(
        f"{major}.9" in cells and (f"{major}.10" in cells or f"{major}.11" in cells)
        for major in majors
    )


def _could_be_grouped(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{1,3}(\.\d{3})*", cell))


def _decimal_mark_shown(cell: str) -> str | None:
    """Return the decimal mark that a cell with one reading has, or implies by its thousands."""
    marks = re.findall(r"[.,]", cell)
    if not marks:
        return None
    if marks.count(marks[-1]) == 1:
        return str(marks[-1])
    return "," if marks[-1] == "." else "."


def _finite(numbers: dict[str, float]) -> dict[str, float]:
    return {cell: number for cell, number in numbers.items() if math.isfinite(number)}
