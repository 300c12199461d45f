"""This module has the public `Tree`, which wraps a theory in the user's names.

A `Tree` is shown and stored as its *root*: splits within splits or, if those would be too many, a
rule list. One that was learned as rules keeps those as well.

The functions after the class are not methods, so that they stay out of the public interface.
"""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from samcal.space.features import Space
from samcal.space.named import NamedNode, NamedTheory, from_json, named, numbered, say_all, to_json
from samcal.space.theories import (
    Node,
    RuleList,
    Split,
    Theory,
    as_tree,
    height,
    label_at,
    labels_in_order,
    leaf_count,
    tests_in_order,
)
from samcal.space.values import Label, Numbering, label_key
from samcal.space.wording import say_value, shorten


@dataclass(eq=False, repr=False)
class Tree:
    """A tree gives a label to each point. Get one from a `Result`, or from `Tree.from_dict`."""

    _root: NamedTheory
    _columns: Sequence[str] | None = None  # the features, in order
    _rules: NamedTheory | None = None  # the same function as a rule list, if the root is a tree

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Tree:
        """Build a tree from what `to_dict` returned."""
        return cls(from_json(data))

    def to_dict(self) -> dict[str, Any]:
        """Return the tree as a dict that is ready for JSON.

        It is `{"label": L}`, or has the keys `feature`, `op`, `value`, `then` and `else`. Past
        10,000 leaves it is `{"rules": [{"when", "label"}, ...], "otherwise": L}`.
        """
        return to_json(self._root)

    def predict(self, point: Any, *, columns: Sequence[str] | None = None) -> Any:
        """Return the label of a point, or an array of labels for a data frame or 2-D array.

        An array's columns are the features in the order they were learned, or else `columns`.
        """
        if hasattr(point, "keys") and not hasattr(point, "columns"):
            return label_at(self._root, point)
        from samcal.space.tables import predict_rows  # late, as it loads NumPy

        return predict_rows(self._root, point, self._columns if columns is None else columns)

    @property
    def depth(self) -> int:
        """Return the number of tests on the longest path."""
        if isinstance(self._root, RuleList):
            return len(tests_in_order(self._root))
        return height(self._root)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"Tree.from_dict({self.to_dict()!r})"

    def __str__(self) -> str:
        return "\n".join(outline(self._root))

    def _repr_svg_(self) -> str:
        return draw(rules_if_larger(self, MOST_DRAWN) or self._root)

    def _key(self) -> tuple[object, ...]:
        """Return what trees are compared by. The root alone would take the label True for 1."""
        return self._root, *map(label_key, labels_in_order(self._root))


def tree_of(
    theory: Theory, space: Space, labels: Sequence[Label], nested: Node | None = None
) -> Tree:
    """Return a numbered theory as a `Tree`, in which label number n becomes `labels[n]`.

    `nested` is the same function as a numbered tree, if the caller already has that.
    """
    if nested is None:
        nested = as_tree(theory, space)
    if nested is None:
        return Tree(named(theory, space, labels), space.names)
    rules = named(theory, space, labels) if isinstance(theory, RuleList) else None
    return Tree(named(nested, space, labels), space.names, rules)


def theory_of(tree: Tree, space: Space, numbering: Numbering) -> Theory:
    """Return a `Tree` as a numbered theory, which is a rule list if it has rules."""
    return numbered(tree._rules or tree._root, space, numbering)


def root_of(tree: Tree) -> NamedTheory:
    return tree._root


def rules_beside(tree: Tree) -> NamedTheory | None:
    """Return the rule list that a tree has beside its root, unless that list has no rule."""
    return tree._rules if isinstance(tree._rules, RuleList) and tree._rules.cases else None


def rules_if_larger(tree: Tree, leaves: int) -> NamedTheory | None:
    """Return a tree's rules if it has any and nesting takes more than `leaves`, and else None."""
    if isinstance(tree._root, RuleList):
        return tree._root
    return tree._rules if tree._rules and leaf_count(tree._root) > leaves else None


# Drawings of a tree or a rule list, as SVG or as text.
#
# Each leaf has a line of its own, so that many leaves stay legible. In SVG, "yes" leads right and
# "no" leads down, so a chain of tests reads like a list.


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


def draw(theory: NamedTheory, say_label: Callable[[Label], str] = say_value) -> str:
    """Return a tree or a rule list as an SVG document."""
    elements: list[str] = []
    fill_by_label: dict[str, str] = {}
    leaves: list[_Box] = []

    def next_box(text: str, x: float) -> _Box:
        """Return a box on the first line that has no leaf yet."""
        return _Box(text, x, _MARGIN // 2 + len(leaves) * _LINE_HEIGHT + _LINE_HEIGHT // 2)

    def add_test(box: _Box, way_down: str) -> None:
        right = box.x + box.width
        yes = _edge(f"M{right} {box.y}h{_GAP}", "yes", right + _YES_INDENT, box.y)
        elements.extend([yes, way_down, box.svg(_TEST_FILL, _TEST_RADIUS)])

    def place(node: NamedNode, x: float) -> _Box:
        """Place a subtree from the next free line on, and return the box of its root."""
        if isinstance(node, Split):
            box = next_box(str(node.test), x)
            place(node.then, x + box.width + _GAP)
            below = place(node.otherwise, x + _GAP)
            down = f"M{x + _STEM_INDENT} {box.y}V{below.y}H{below.x}"
            add_test(box, _edge(down, "no", x + _NO_INDENT, below.y))
        else:
            box = next_box(say_label(node), x)
            leaves.append(box)
            next_fill = _LEAF_FILLS[len(fill_by_label) % len(_LEAF_FILLS)]
            elements.append(box.svg(fill_by_label.setdefault(box.text, next_fill), _LEAF_RADIUS))
        return box

    if isinstance(theory, RuleList):
        for cube, label in theory.cases:
            box = next_box(say_all(cube), _MARGIN)
            place(label, box.x + box.width + _GAP)
            add_test(box, _edge(f"M{box.x + _STEM_INDENT} {box.y}v{_LINE_HEIGHT}", "", 0, box.y))
    place(theory.otherwise if isinstance(theory, RuleList) else theory, _MARGIN)
    width = max(box.x + box.width for box in leaves) + _MARGIN
    height = len(leaves) * _LINE_HEIGHT + _MARGIN
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" role="img" aria-label="decision tree" '
        'font-family="ui-monospace, Menlo, Consolas, monospace" font-size="13">'
        f'<rect width="100%" height="100%" fill="#ffffff"/>{"".join(elements)}</svg>'
    )


def _edge(path: str, word: str, x: float, y: int) -> str:
    """Return the SVG of a line along `path`, with a word just above the place `x`, `y`."""
    return (
        f'<path d="{path}" fill="none" stroke="#66707a"/>'
        f'<text x="{x}" y="{y - 4}" font-size="11" fill="#4d5761">{word}</text>'
    )


def outline(node: NamedTheory, say_label: Callable[[Label], str] = say_value) -> list[str]:
    """Return a tree or a rule list as lines of text."""
    if isinstance(node, RuleList):
        lines = [f"if {say_all(when)}: {say_label(label)}" for when, label in node.cases]
        return [
            *lines[:1],
            *(f"else {line}" for line in lines[1:]),
            f"else: {say_label(node.otherwise)}",
        ]
    if not isinstance(node, Split):
        return [say_label(node)]
    yes, *under_yes = outline(node.then, say_label)
    no, *under_no = outline(node.otherwise, say_label)
    return [
        f"{node.test}?",
        f"├─ yes: {yes}",
        *(f"│  {line}" for line in under_yes),
        f"└─ no: {no}",
        *(f"   {line}" for line in under_no),
    ]
