"""A small line chart as SVG, with runs along the bottom."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

_LEFT, _TOP, _WIDTH = 64, 30, 520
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


class Line(NamedTuple):
    points: Sequence[tuple[int, float]]
    name: str = ""  # lines of one name share a colour
    dotted: bool = False


def chart(lines: Sequence[Line], title: str, *, logarithmic: bool = False, tall: int = 160) -> str:
    scale = math.log10 if logarithmic else float
    heights = [scale(y) for line in lines for _, y in line.points]
    runs = max(1, *(x for line in lines for x, _ in line.points))
    low = math.floor(min(heights)) if logarithmic else 0
    high = max(low + 1, math.ceil(max(heights)))

    def place(x: float, y: float) -> tuple[float, float]:
        return round(_LEFT + _WIDTH * x / runs, 1), round(
            _TOP + tall * (high - y) / (high - low), 1
        )

    parts = [_text(_LEFT, 16, title, "start"), _text(_LEFT + _WIDTH / 2, _TOP + tall + 36, "runs")]
    for y in range(low, high + 1, _step(high - low)):
        level = place(0, y)[1]
        parts.append(f'<path d="M{_LEFT} {level}h{_WIDTH}" stroke="#dde1e5"/>')
        parts.append(_text(_LEFT - 6, level + 4, f"1e{y}" if logarithmic else str(y), "end"))
    parts += [
        _text(place(x, 0)[0], _TOP + tall + 18, str(x)) for x in range(0, runs + 1, _step(runs))
    ]
    colours = dict(zip(dict.fromkeys(line.name for line in lines), _COLOURS, strict=False))
    for points, name, dotted in lines:
        path = " ".join("{},{}".format(*place(x, scale(y))) for x, y in points)
        dashes = ' stroke-dasharray="2 4"' * dotted
        parts.append(
            f'<polyline points="{path}" fill="none" stroke="{colours[name]}" stroke-width="2"'
            f"{dashes}/>"
        )
    for row, (name, colour) in enumerate(colours.items()):
        parts.append(_text(_LEFT + _WIDTH + 12, _TOP + 10 + 18 * row, name, "start", colour))
    width, height = _LEFT + _WIDTH + 90, _TOP + tall + 44
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" class="chart" viewBox="0 0 {width} {height}" '
        f'width="{width}" role="img" font-family="sans-serif" font-size="13">'
        f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(parts)}</svg>'
    )


def _step(span: int) -> int:
    """A round distance between at most seven ticks."""
    steps = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
    return int(next(step for step in steps if span <= 6 * step))


def _text(x: float, y: float, text: str, anchor: str = "middle", colour: str = "#17202a") -> str:
    return (
        f'<text x="{x}" y="{y}" text-anchor="{anchor}" fill="{colour}">{html.escape(text)}</text>'
    )
