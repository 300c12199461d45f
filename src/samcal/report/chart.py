"""This module draws small line charts as SVG, with runs along the bottom.

The paper's experiments have three. A page has one, the *curve* of how uncertainty fell, run by run.
"""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

from samcal.engines.exact.limits import deepest
from samcal.report.markup import quiet
from samcal.search.results import Result, ResultWorkings, result_workings
from samcal.space.features import Test
from samcal.space.regions import Region
from samcal.space.row_sets import RowSet, members
from samcal.space.theories import RuleList, height, leaves, predict, tests_of
from samcal.space.tree import MOST_DRAWN, rules_if_larger

# These lengths are in pixels. The first four are the margins around the plot.
_LEFT = 64
_TOP = 30
_RIGHT = 90
_BOTTOM = 44
_PLOT_WIDTH = 520
_LINE_HEIGHT = 18
_MOST_STEPS = 6  # between the ticks of an axis
_CURVE_STEPS = 120  # More could not be told apart.
_COLOURS = (
    "#1f63a8",
    "#d9701a",
    "#2b8a3e",
    "#c92a2a",
    "#7048b8",
    "#8a5a44",
    "#d6479f",
    "#5c6770",
    "#1098ad",
)


class ChartLine(NamedTuple):
    """A line joins points, each of which is a number of runs and a value."""

    points: Sequence[tuple[int, float]]
    name: str = ""  # lines of one name share a colour
    dotted: bool = False


def chart(
    lines: Sequence[ChartLine], title: str, *, logarithmic: bool = False, plot_height: int = 160
) -> str:
    """Return lines as an SVG document, with a legend of their names."""
    scale = math.log10 if logarithmic else float
    points = [point for line in lines for point in line.points]
    levels = [scale(value) for _, value in points]
    # The plot spans 0 to `most_runs` from left to right, and the levels `low` to `high` upwards.
    most_runs = max(1, *(runs for runs, _ in points))
    low = math.floor(min(levels)) if logarithmic else 0
    high = max(low + 1, math.ceil(max(levels)))
    right, bottom = _LEFT + _PLOT_WIDTH, _TOP + plot_height

    def x(runs: float) -> float:
        return round(_LEFT + _PLOT_WIDTH * runs / most_runs, 1)

    def y(level: float) -> float:
        return round(_TOP + plot_height * (high - level) / (high - low), 1)

    elements = [
        _text(_LEFT, 16, title, "start"),
        _text(_LEFT + _PLOT_WIDTH / 2, bottom + 2 * _LINE_HEIGHT, "runs"),
    ]
    for level in range(low, high + 1, _step(high - low)):
        elements += [
            f'<path d="M{_LEFT} {y(level)}h{_PLOT_WIDTH}" stroke="#dde1e5"/>',
            _text(_LEFT - 6, y(level) + 4, f"1e{level}" if logarithmic else str(level), "end"),
        ]
    for runs in range(0, most_runs + 1, _step(most_runs)):
        elements.append(_text(x(runs), bottom + _LINE_HEIGHT, str(runs)))
    colours = dict(zip(dict.fromkeys(line.name for line in lines), _COLOURS, strict=False))
    for line in lines:
        path = " ".join(f"{x(runs)},{y(scale(value))}" for runs, value in line.points)
        dashes = ' stroke-dasharray="2 4"' if line.dotted else ""
        stroke = f'stroke="{colours[line.name]}" stroke-width="2"{dashes}'
        elements.append(f'<polyline points="{path}" fill="none" {stroke}/>')
    for row, (name, colour) in enumerate(colours.items()):
        elements.append(_text(right + 12, _TOP + 10 + _LINE_HEIGHT * row, name, "start", colour))
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" class="chart" '
        f'viewBox="0 0 {right + _RIGHT} {bottom + _BOTTOM}" '
        f'width="{right + _RIGHT}" role="img" font-family="sans-serif" font-size="13">'
        f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(elements)}</svg>'
    )


def _step(span: int) -> int:
    """Return a round distance between the ticks of an axis."""
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    return int(next(step for step in steps if span <= _MOST_STEPS * step))


def _text(x: float, y: float, text: str, anchor: str = "middle", colour: str = "#17202a") -> str:
    return (
        f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{html.escape(text)}</text>'
    )


def uncertainty(result: Result, most_cubes: int) -> str:
    """Return a chart of how much was still unknown after each run, with its caption.

    It is in bits if an exact engine of `most_cubes` can tell those, and else in rules unseen.
    """
    return _curve_in_bits(result, most_cubes) or _curve_of_unreached_parts(result_workings(result))


def _curve_in_bits(result: Result, most_cubes: int) -> str | None:
    """Measure among the trees over all tests, or if those are too many, over the final tree's."""
    workings = result_workings(result)
    if rules_if_larger(result.tree, MOST_DRAWN):
        return None
    tree = workings.nested_tree()
    is_noisy = workings.origin.settings.noise > 0
    is_wrong = [predict(tree, row) != label for row, label in workings.numbered.answers]
    if any(is_wrong) and not is_noisy:
        return None
    wanted_depth = max(height(tree), result.depth or 0)
    for tests, scope in ((None, "all features"), (tests_of(tree), "the tests of the final tree")):
        test_count = workings.domain.space.test_count if tests is None else len(tests)
        depth = min(deepest(test_count, most_cubes, is_noisy), wanted_depth)
        if depth >= height(tree):
            caption = (
                "Bits still to be learned, in hindsight, among trees of depth at most "
                f"{depth} over {scope}."
            )
            return chart([_bits_left(workings, is_wrong, depth, tests)], "bits") + quiet(caption)
    return None


def _bits_left(
    workings: ResultWorkings, is_wrong: list[bool], depth: int, tests: set[Test] | None
) -> ChartLine:
    """Return what all answers told, less what the first ones had. Wrong answers tell nothing."""
    from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

    answers = workings.numbered.answers
    noise = workings.origin.settings.noise
    label_count = 1 + max((label for _, label in answers), default=0)
    engine = ExactEngine(workings.domain, depth, noise, tests, labels=label_count)
    bits_per_error = math.log2((1 - noise) / noise) if noise else 0.0
    bits_told = {}
    for count in _run_counts(len(answers)):
        engine.load(answers[:count])
        bits_told[count] = engine.surprise() - bits_per_error * sum(is_wrong[:count])
    total = bits_told[len(answers)]
    return ChartLine([(count, max(0.0, total - bits)) for count, bits in bits_told.items()])


def _curve_of_unreached_parts(workings: ResultWorkings) -> str:
    """Count the final rules, or leaves, that the first runs had not reached."""
    theory = workings.numbered.theory
    runs = RowSet(workings.domain.space, workings.runs.rows)
    unit = "rules" if isinstance(theory, RuleList) else "leaves"
    first_runs = []
    for cube, _ in theory.cases if isinstance(theory, RuleList) else leaves(theory):
        if region := Region(runs.space).within(cube):
            inside = runs.inside(region)
            first_runs.append(int(members(inside)[0]) if inside else len(runs.rows))
    points = [
        (count, float(sum(first_run >= count for first_run in first_runs)))
        for count in _run_counts(len(runs.rows))
    ]
    return chart([ChartLine(points)], unit) + quiet(
        f"The final {unit} that no run had reached yet."
    )


def _run_counts(total: int) -> list[int]:
    """Return evenly spread numbers of runs, from none to all."""
    return sorted({round(total * step / _CURVE_STEPS) for step in range(_CURVE_STEPS + 1)})
