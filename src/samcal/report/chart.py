"""This module draws a small line chart as SVG, with runs along the bottom."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# These lengths are in pixels. The first four are the margins around the plot.
_LEFT = 64
_TOP = 30
_RIGHT = 90
_BOTTOM = 44
_PLOT_WIDTH = 520
_LINE_HEIGHT = 18
_MOST_STEPS = 6  # between the ticks of an axis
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


class _Axes(NamedTuple):
    """The plot spans 0 to `runs` from left to right, and `low` to `high` upwards."""

    runs: int
    low: int
    high: int
    plot_height: int

    def x(self, runs: float) -> float:
        return round(_LEFT + _PLOT_WIDTH * runs / self.runs, 1)

    def y(self, height: float) -> float:
        return round(_TOP + self.plot_height * (self.high - height) / (self.high - self.low), 1)


def chart(
    lines: Sequence[ChartLine], title: str, *, logarithmic: bool = False, plot_height: int = 160
) -> str:
    """Return lines as an SVG document, with a legend of their names."""
    scale = math.log10 if logarithmic else float
    points = [point for line in lines for point in line.points]
    heights = [scale(value) for _, value in points]
    low = math.floor(min(heights)) if logarithmic else 0
    high = max(low + 1, math.ceil(max(heights)))
    axes = _Axes(max(1, *(runs for runs, _ in points)), low, high, plot_height)

    elements = [_text(_LEFT, 16, title, "start"), *_ticks(axes, logarithmic)]
    colours = dict(zip(dict.fromkeys(line.name for line in lines), _COLOURS, strict=False))
    for line in lines:
        path = " ".join(f"{axes.x(runs)},{axes.y(scale(value))}" for runs, value in line.points)
        dashes = ' stroke-dasharray="2 4"' if line.dotted else ""
        stroke = f'stroke="{colours[line.name]}" stroke-width="2"{dashes}'
        elements.append(f'<polyline points="{path}" fill="none" {stroke}/>')
    for row, (name, colour) in enumerate(colours.items()):
        y = _TOP + 10 + _LINE_HEIGHT * row
        elements.append(_text(_LEFT + _PLOT_WIDTH + 12, y, name, "start", colour))
    width = _LEFT + _PLOT_WIDTH + _RIGHT
    height = _TOP + plot_height + _BOTTOM
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="chart" viewBox="0 0 {width} {height}" '
        f'width="{width}" role="img" font-family="sans-serif" font-size="13">'
        f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(elements)}</svg>'
    )


def _ticks(axes: _Axes, logarithmic: bool) -> Iterator[str]:
    """Yield the numbers along both axes, and the level lines."""
    bottom = _TOP + axes.plot_height
    yield _text(_LEFT + _PLOT_WIDTH / 2, bottom + 2 * _LINE_HEIGHT, "runs")
    for height in range(axes.low, axes.high + 1, _step(axes.high - axes.low)):
        y = axes.y(height)
        yield f'<path d="M{_LEFT} {y}h{_PLOT_WIDTH}" stroke="#dde1e5"/>'
        yield _text(_LEFT - 6, y + 4, f"1e{height}" if logarithmic else str(height), "end")
    for runs in range(0, axes.runs + 1, _step(axes.runs)):
        yield _text(axes.x(runs), bottom + _LINE_HEIGHT, str(runs))


def _step(span: int) -> int:
    """Return a round distance between the ticks of an axis."""
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    return int(next(step for step in steps if span <= _MOST_STEPS * step))


def _text(x: float, y: float, text: str, anchor: str = "middle", colour: str = "#17202a") -> str:
    return (
        f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{html.escape(text)}</text>'
    )
