"""A tree as a picture, in SVG or in text. Each leaf has a row, so many leaves stay legible."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from samcal.space.rule_lists.listed import Listed, say_all
from samcal.space.trees.branches import Branch
from samcal.space.values import Label
from samcal.space.wording import say_test, say_value, shorten

_ROW, _BOX, _CHARACTER, _PAD, _GAP = 30, 22, 7.9, 8, 44
_MOST_CHARACTERS = 40
MOST_DRAWN = 200  # leaves; a larger tree that has rules is clearer as those
_FILLS = ("#d6e6f7", "#fbdcc0", "#d3eed6", "#f3d5e6", "#f7efb9", "#ddd8f3", "#cdeeee", "#e4e0da")


class _Box(NamedTuple):
    text: str
    x: float
    y: int

    @property
    def width(self) -> float:
        shown = shorten(self.text, _MOST_CHARACTERS)
        wide = sum(unicodedata.east_asian_width(c) in "WF" for c in shown)
        return round((len(shown) + wide) * _CHARACTER + 2 * _PAD)

    def svg(self, fill: str, radius: int) -> str:
        return (
            f"<g><title>{html.escape(self.text)}</title>"
            f'<rect x="{self.x}" y="{self.y - _BOX // 2}" width="{self.width}" height="{_BOX}" '
            f'rx="{radius}" fill="{fill}" stroke="#66707a"/>'
            f'<text x="{self.x + _PAD}" y="{self.y + 4}" fill="#17202a">'
            f"{html.escape(shorten(self.text, _MOST_CHARACTERS))}</text></g>"
        )


def draw(root: Branch | Label | Listed, say_label: Callable[[Label], str] = say_value) -> str:
    """`yes` leads right and `no` leads down, so a chain of tests reads like a list."""
    parts: list[str] = []
    fills: dict[str, str] = {}
    leaves: list[_Box] = []

    def place_rules(listed: Listed) -> None:
        for when, label in listed.rules:
            box = _Box(say_all(when), 8, len(leaves) * _ROW + _ROW // 2 + 4)
            place(label, box.x + box.width + _GAP)
            parts.append(_edge(f"M{8 + box.width} {box.y}h{_GAP}", "yes", box.width + 19, box.y))
            parts.append(_edge(f"M20 {box.y}v{_ROW}", "", 0, box.y))
            parts.append(box.svg("#ffffff", 3))
        place(listed.otherwise, 8)

    def place(node: Branch | Label, x: float) -> _Box:
        y = len(leaves) * _ROW + _ROW // 2 + 4
        if not isinstance(node, Branch):
            leaves.append(box := _Box(say_label(node), x, y))
            parts.append(box.svg(fills.setdefault(box.text, _FILLS[len(fills) % len(_FILLS)]), 11))
            return box
        box = _Box(say_test(node.feature, node.op, node.value), x, y)
        place(node.then, x + box.width + _GAP)
        other = place(node.otherwise, x + _GAP)
        parts.append(_edge(f"M{x + box.width} {y}h{_GAP}", "yes", x + box.width + 11, y))
        parts.append(_edge(f"M{x + 12} {y}V{other.y}H{other.x}", "no", x + 20, other.y))
        parts.append(box.svg("#ffffff", 3))
        return box

    if isinstance(root, Listed):
        place_rules(root)
    else:
        place(root, 8)
    width, height = max(box.x + box.width for box in leaves) + 8, len(leaves) * _ROW + 8
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" aria-label="decision tree" '
        'font-family="ui-monospace, Menlo, Consolas, monospace" font-size="13">'
        f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(parts)}</svg>'
    )


def _edge(path: str, word: str, x: float, y: int) -> str:
    return (
        f'<path d="{path}" fill="none" stroke="#66707a"/>'
        f'<text x="{x}" y="{y - 4}" font-size="11" fill="#4d5761">{word}</text>'
    )


def outline(
    node: Branch | Label | Listed, say_label: Callable[[Label], str] = say_value
) -> list[str]:
    """The tree as lines of text."""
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
