"""This module writes trees as diagrams, for Graphviz and for Mermaid."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple

from samcal.report.rules import rules_to_export
from samcal.report.text import alike_outputs
from samcal.search.results import ManyResult, Result, result_workings
from samcal.space.trees.branches import Branch, Listed, leaf_labels, say_all, walk
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.tree import root_of
from samcal.space.values import Label
from samcal.space.wording import counted, say_names, say_test, shorten

_LONGEST_TEXT = 1_000  # characters
# Mermaid refuses a larger diagram, and a diagram cannot raise these limits for itself.
_MERMAID_EDGES = 499
_MERMAID_CHARACTERS = 50_000
_FEWEST_EDGES = 4  # A diagram with fewer would show nothing.
_DOT_STYLES = {"title": ", shape=plaintext", "test": "", "leaf": ', style="rounded,filled"'}
_MERMAID_BRACKETS = {"title": ("[[", "]]"), "test": ("[", "]"), "leaf": ("([", "])")}


class _TitledResult(NamedTuple):
    title: str  # the names of its outputs; empty when there is just one
    result: Result


class _Shape(NamedTuple):
    """A shape hangs from the one numbered `parent`, by an edge that bears the word `edge`."""

    number: int
    kind: Literal["title", "test", "leaf"]
    text: str
    parent: int | None
    edge: str


def as_dot(learned: Result | ManyResult) -> str:
    """Return the trees of a result in the language of Graphviz."""
    lines = ["digraph tree {", "  node [shape=box];"]
    for shape in _shapes(_titled(learned), most_edges=None):
        text = shorten(shape.text, _LONGEST_TEXT)
        text = text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
        lines.append(f'  n{shape.number} [label="{text}"{_DOT_STYLES[shape.kind]}];')
        if shape.parent is not None:
            lines.append(f'  n{shape.parent} -> n{shape.number} [label="{shape.edge}"];')
    return "\n".join([*lines, "}", ""])


def as_mermaid(learned: Result | ManyResult) -> str:
    """Return the trees of a result for Mermaid, cut down until it will draw them."""
    trees = _titled(learned)
    most_edges = _MERMAID_EDGES
    while True:
        diagram = _mermaid(trees, most_edges)
        if len(diagram) <= _MERMAID_CHARACTERS or most_edges <= _FEWEST_EDGES:
            return diagram
        most_edges = most_edges * 3 // 4


def _mermaid(trees: list[_TitledResult], most_edges: int) -> str:
    lines = ["flowchart TD"]
    for shape in _shapes(trees, most_edges):
        opening, closing = _MERMAID_BRACKETS[shape.kind]
        lines.append(f'  n{shape.number}{opening}"{_mermaid_text(shape.text)}"{closing}')
        if shape.parent is not None:
            arrow = f"-->|{shape.edge}|" if shape.edge else "-->"
            lines.append(f"  n{shape.parent} {arrow} n{shape.number}")
    if len(trees) > most_edges:
        lines.append(f'  more[["{len(trees) - most_edges} more trees, not drawn"]]')
    return "\n".join([*lines, ""])


def _mermaid_text(text: str) -> str:
    """Write as an entity code everything that Mermaid, Markdown or HTML could read."""
    coded = "".join(
        character if character.isalnum() or character in " ,=" else f"#{ord(character)};"
        for character in shorten(text, _LONGEST_TEXT)
    )
    return coded.replace("direction ", "direction#32;")  # a statement, even inside quotes


def _titled(learned: Result | ManyResult) -> list[_TitledResult]:
    if isinstance(learned, Result):
        return [_TitledResult("", learned)]
    return [_TitledResult(say_names(names), result) for names, result in alike_outputs(learned)]


def _shapes(trees: list[_TitledResult], most_edges: int | None) -> Iterator[_Shape]:
    """Yield the shapes of all trees, which share `most_edges` equally."""
    most_branches = None
    if most_edges is not None and trees:
        edges_per_tree = max(1, most_edges // len(trees) - 1)  # One edge is for the title.
        most_branches = edges_per_tree // 2
    numbers = itertools.count()
    for title, result in trees[:most_edges]:
        parent = None
        if title:
            parent = next(numbers)
            yield _Shape(parent, "title", title, None, "")
        yield from _shapes_of_tree(result, parent, numbers, most_branches)


def _shapes_of_tree(
    result: Result, title: int | None, numbers: Iterator[int], most_branches: int | None
) -> Iterator[_Shape]:
    """Yield a tree, or its rules if those read better. What is past the limit is summed up."""
    say_label = result_workings(result).origin.box.label_meaning.say
    most_leaves = MOST_DRAWN if most_branches is None else min(MOST_DRAWN, most_branches)
    listed = rules_to_export(result, most_leaves)
    root = _as_branches(listed) if listed else root_of(result.tree)
    drawn = _nearest_branches(root, most_branches)
    pending: list[tuple[Branch | Label, int | None, str]] = [(root, title, "")]
    while pending:
        node, parent, edge = pending.pop()
        number = next(numbers)
        if not isinstance(node, Branch):
            yield _Shape(number, "leaf", say_label(node), parent, edge)
        elif node not in drawn:
            more = counted(len(leaf_labels(node)), "more leaf", "more leaves")
            yield _Shape(number, "title", f"{more}, not drawn", parent, edge)
        else:
            text = node.feature if listed else say_test(node.feature, node.op, node.value)
            yield _Shape(number, "test", text, parent, edge)
            pending += [(node.otherwise, number, "no"), (node.then, number, "yes")]


def _as_branches(listed: Listed) -> Branch | Label:
    """Return one branch for each rule, with the rule's words in place of a feature."""
    later_rules: Branch | Label = listed.otherwise
    for conditions, label in reversed(listed.rules):
        later_rules = Branch(say_all(conditions), "", None, label, later_rules)
    return later_rules


def _nearest_branches(root: Branch | Label, most: int | None) -> set[Branch]:
    """Return the branches that are nearest to the root."""
    by_depth = sorted(walk(root), key=lambda node_and_depth: node_and_depth[1])
    branches = [node for node, _ in by_depth if isinstance(node, Branch)]
    return set(branches[:most])
