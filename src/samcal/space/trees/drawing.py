"""This module draws a tree or a rule list, as SVG or as text.

Each leaf has a line of its own, so that many leaves stay legible. In SVG, "yes" leads right and
"no" leads down, so a chain of tests reads like a list.
"""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from samcal.space.trees.branches import Branch, Listed, say_all
from samcal.space.values import Label
from samcal.space.wording import say_test, say_value, shorten

# These lengths are in pixels, and suit a monospace font of size 13.
_LINE_HEIGHT = 30
_BOX_HEIGHT = 22
_CHARACTER_WIDTH = 7.9
_PADDING = 8  # between a box and its text
_MARGIN = 8  # around the picture
_GAP = 44  # between a test and what follows it, with room for the word "yes"
_YES_INDENT = 11  # from the right side of a test to the word "yes"
_NO_INDENT = 20  # from the left side of a test to the word "no"
_STEM_INDENT = 12  # from the left side of a test to the edge that leads down
_TEST_RADIUS = 3
_LEAF_RADIUS = 11

_TEST_FILL = "#ffffff"
_MOST_CHARACTERS = 40  # Longer text is cut, and is shown whole in a tooltip.
MOST_DRAWN = 200  # leaves; a larger tree that has rules is clearer as those
_LEAF_FILLS = (
    "#d6e6f7",
    "#fbdcc0",
    "#d3eed6",
    "#f3d5e6",
    "#f7efb9",
    "#ddd8f3",
    "#cdeeee",
    "#e4e0da",
)


class _Box(NamedTuple):
    """A box frames a test or a label. `x` is its left side, and `y` is its middle."""

    text: str
    x: float
    y: int

    @property
    def width(self) -> float:
        """Return the width in pixels, in which East Asian characters count double."""
        shown = shorten(self.text, _MOST_CHARACTERS)
        wide_characters = sum(
            unicodedata.east_asian_width(character) in "WF" for character in shown
        )
        return round((len(shown) + wide_characters) * _CHARACTER_WIDTH + 2 * _PADDING)

    def svg(self, fill: str, radius: int) -> str:
        """Return the box as an SVG group, with its whole text as a tooltip."""
        return (
            f"<g><title>{html.escape(self.text)}</title>"
            f'<rect x="{self.x}" y="{self.y - _BOX_HEIGHT // 2}" '
            f'width="{self.width}" height="{_BOX_HEIGHT}" '
            f'rx="{radius}" fill="{fill}" stroke="#66707a"/>'
            f'<text x="{self.x + _PADDING}" y="{self.y + 4}" fill="#17202a">'
            f"{html.escape(shorten(self.text, _MOST_CHARACTERS))}</text></g>"
        )


class _Picture:
    """A picture collects SVG elements while nodes are placed on it, from top to bottom."""

    def __init__(self, say_label: Callable[[Label], str]) -> None:
        self._say_label = say_label
        self._elements: list[str] = []
        self._fill_by_label: dict[str, str] = {}
        self._leaves: list[_Box] = []

    def place_rules(self, listed: Listed) -> None:
        """Place each rule on a line, with its label to the right."""
        for conditions, label in listed.rules:
            box = _Box(say_all(conditions), _MARGIN, self._next_y())
            self.place_node(label, box.x + box.width + _GAP)
            self._add_yes_edge(box)
            down = f"M{box.x + _STEM_INDENT} {box.y}v{_LINE_HEIGHT}"
            self._elements.append(_edge(down, "", 0, box.y))
            self._elements.append(box.svg(_TEST_FILL, _TEST_RADIUS))
        self.place_node(listed.otherwise, _MARGIN)

    def place_node(self, node: Branch | Label, x: float) -> _Box:
        """Place a subtree from the next free line on, and return the box of its root."""
        if not isinstance(node, Branch):
            return self._place_leaf(node, x)
        box = _Box(say_test(node.feature, node.op, node.value), x, self._next_y())
        self.place_node(node.then, x + box.width + _GAP)
        below = self.place_node(node.otherwise, x + _GAP)
        self._add_yes_edge(box)
        down = f"M{x + _STEM_INDENT} {box.y}V{below.y}H{below.x}"
        self._elements.append(_edge(down, "no", x + _NO_INDENT, below.y))
        self._elements.append(box.svg(_TEST_FILL, _TEST_RADIUS))
        return box

    def svg(self) -> str:
        """Return all that was placed as one SVG document."""
        width = max(box.x + box.width for box in self._leaves) + _MARGIN
        height = len(self._leaves) * _LINE_HEIGHT + _MARGIN
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" aria-label="decision tree" '
            'font-family="ui-monospace, Menlo, Consolas, monospace" font-size="13">'
            f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(self._elements)}</svg>'
        )

    def _place_leaf(self, label: Label, x: float) -> _Box:
        box = _Box(self._say_label(label), x, self._next_y())
        self._leaves.append(box)
        next_fill = _LEAF_FILLS[len(self._fill_by_label) % len(_LEAF_FILLS)]
        fill = self._fill_by_label.setdefault(box.text, next_fill)
        self._elements.append(box.svg(fill, _LEAF_RADIUS))
        return box

    def _add_yes_edge(self, box: _Box) -> None:
        right = box.x + box.width
        self._elements.append(_edge(f"M{right} {box.y}h{_GAP}", "yes", right + _YES_INDENT, box.y))

    def _next_y(self) -> int:
        """Return the middle of the first line that has no leaf yet."""
        return _MARGIN // 2 + len(self._leaves) * _LINE_HEIGHT + _LINE_HEIGHT // 2


def draw(root: Branch | Label | Listed, say_label: Callable[[Label], str] = say_value) -> str:
    """Return a tree or a rule list as an SVG document."""
    picture = _Picture(say_label)
    if isinstance(root, Listed):
        picture.place_rules(root)
    else:
        picture.place_node(root, _MARGIN)
    return picture.svg()


def _edge(path: str, word: str, x: float, y: int) -> str:
    """Return the SVG of a line along `path`, with a word just above the place `x`, `y`."""
    return (
        f'<path d="{path}" fill="none" stroke="#66707a"/>'
        f'<text x="{x}" y="{y - 4}" font-size="11" fill="#4d5761">{word}</text>'
    )


def outline(
    node: Branch | Label | Listed, say_label: Callable[[Label], str] = say_value
) -> list[str]:
    """Return a tree or a rule list as lines of text."""
    if isinstance(node, Listed):
        lines = [f"if {say_all(when)}: {say_label(label)}" for when, label in node.rules]
        return [
            *lines[:1],
            *(f"else {line}" for line in lines[1:]),
            f"else: {say_label(node.otherwise)}",
        ]
    if not isinstance(node, Branch):
        return [say_label(node)]
    yes, *under_yes = outline(node.then, say_label)
    no, *under_no = outline(node.otherwise, say_label)
    return [
        f"{say_test(node.feature, node.op, node.value)}?",
        f"├─ yes: {yes}",
        *(f"│  {line}" for line in under_yes),
        f"└─ no: {no}",
        *(f"   {line}" for line in under_no),
    ]
