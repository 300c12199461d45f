"""Trees as diagrams: Graphviz DOT and Mermaid."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from samcal.report.rules import rules_to_export
from samcal.search.results import Result, result_workings
from samcal.space.rule_lists.listed import Listed, say_all
from samcal.space.trees.branches import Branch, leaf_labels, walk
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.tree import root_of
from samcal.space.values import Label
from samcal.space.wording import counted, say_test, shorten

Titled: TypeAlias = Sequence[tuple[str, Result]]  # the title is empty when there is one output

_LONGEST_TEXT = 1_000
# Mermaid refuses a larger diagram, and a diagram cannot raise these limits for itself.
_MERMAID_EDGES, _MERMAID_CHARACTERS = 499, 50_000


class _Shape(NamedTuple):
    number: int
    kind: Literal["title", "test", "leaf"]
    text: str
    parent: int | None
    edge: str


def _shapes(trees: Titled, most: int | None = None) -> Iterator[_Shape]:
    """A large tree is drawn as its rules, if it has any. What is past `most` edges is summed up."""
    numbers, each = itertools.count(), most and max(1, most // max(len(trees), 1) - 1)
    for title, result in trees[:most]:
        say, top = (
            result_workings(result).origin.box.label_meaning.say,
            next(numbers) if title else None,
        )
        if top is not None:
            yield _Shape(top, "title", title, None, "")
        listed = rules_to_export(result, min(MOST_DRAWN, each // 2) if each else MOST_DRAWN)
        root = _as_branches(listed) if listed else root_of(result.tree)
        opened = _opened(root, each // 2 if each else None)
        ahead: list[tuple[Branch | Label, int | None, str]] = [(root, top, "")]
        while ahead:
            (node, parent, edge), number = ahead.pop(), next(numbers)
            if not isinstance(node, Branch):
                yield _Shape(number, "leaf", say(node), parent, edge)
            elif node not in opened:
                more = counted(len(leaf_labels(node)), "more leaf", "more leaves")
                yield _Shape(number, "title", f"{more}, not drawn", parent, edge)
            else:
                text = say_test(node.feature, node.op, node.value) if node.op else node.feature
                yield _Shape(number, "test", text, parent, edge)
                ahead += [(node.otherwise, number, "no"), (node.then, number, "yes")]


def _as_branches(listed: Listed) -> Branch | Label:
    """One branch for each rule, with no op, and the rule's words in place of a feature."""
    rest: Branch | Label = listed.otherwise
    for when, label in reversed(listed.rules):
        rest = Branch(say_all(when), "", None, label, rest)
    return rest


def _opened(root: Branch | Label, most: int | None) -> set[Branch]:
    """The branches nearest to the root."""
    by_depth = sorted(walk(root), key=lambda pair: pair[1])
    return set([node for node, _ in by_depth if isinstance(node, Branch)][:most])


def as_dot(trees: Titled) -> str:
    styles = {"title": ", shape=plaintext", "test": "", "leaf": ', style="rounded,filled"'}
    lines = ["digraph tree {", "  node [shape=box];"]
    for number, kind, text, parent, edge in _shapes(trees):
        text = (
            shorten(text, _LONGEST_TEXT)
            .replace("\\", "\\\\")
            .replace('"', '\\"')
            .replace("&", "&amp;")
        )
        lines.append(f'  n{number} [label="{text}"{styles[kind]}];')
        if parent is not None:
            lines.append(f'  n{parent} -> n{number} [label="{edge}"];')
    return "\n".join([*lines, "}", ""])


def as_mermaid(trees: Titled) -> str:
    edges = _MERMAID_EDGES
    while len(text := _mermaid(trees, edges)) > _MERMAID_CHARACTERS and edges > 4:
        edges = edges * 3 // 4
    return text


def _mermaid(trees: Titled, edges: int) -> str:
    brackets = {"title": ("[[", "]]"), "test": ("[", "]"), "leaf": ("([", "])")}
    lines = ["flowchart TD"]
    for number, kind, text, parent, edge in _shapes(trees, edges):
        # Everything that Mermaid, Markdown or HTML could read is an entity code.
        text = "".join(
            c if c.isalnum() or c in " ,=" else f"#{ord(c)};" for c in shorten(text, _LONGEST_TEXT)
        )
        text = text.replace("direction ", "direction#32;")  # a statement, even inside quotes
        lines.append(f'  n{number}{brackets[kind][0]}"{text}"{brackets[kind][1]}')
        if parent is not None:
            lines.append(f"  n{parent} -->{edge and f'|{edge}|'} n{number}")
    if len(trees) > edges:
        lines.append(f'  more[["{len(trees) - edges} more trees, not drawn"]]')
    return "\n".join([*lines, ""])
