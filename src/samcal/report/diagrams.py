"""Trees as diagrams: Graphviz DOT and Mermaid."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from samcal.learning.results import Result
from samcal.model.branches import Branch
from samcal.model.values import Label
from samcal.model.wording import say_test, shorten
from samcal.report.rules import label_words

Titled: TypeAlias = Sequence[tuple[str, Result]]  # the title is empty when there is one output

_LONGEST_TEXT = 1_000


class _Shape(NamedTuple):
    number: int
    kind: Literal["title", "test", "leaf"]
    text: str
    parent: int | None
    edge: str


def _shapes(trees: Titled) -> Iterator[_Shape]:
    numbers = itertools.count()
    for title, result in trees:
        say, top = label_words(result), next(numbers) if title else None
        if top is not None:
            yield _Shape(top, "title", title, None, "")
        ahead: list[tuple[Branch | Label, int | None, str]] = [(result.tree._root, top, "")]
        while ahead:
            (node, parent, edge), number = ahead.pop(), next(numbers)
            if isinstance(node, Branch):
                yield _Shape(
                    number, "test", say_test(node.feature, node.op, node.value), parent, edge
                )
                ahead += [(node.otherwise, number, "no"), (node.then, number, "yes")]
            else:
                yield _Shape(number, "leaf", say(node), parent, edge)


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
    brackets = {"title": ("[[", "]]"), "test": ("[", "]"), "leaf": ("([", "])")}
    lines = ["flowchart TD"]
    for number, kind, text, parent, edge in _shapes(trees):
        # Everything that Mermaid, Markdown or HTML could read is an entity code.
        text = "".join(
            c if c.isalnum() or c in " ,=" else f"#{ord(c)};" for c in shorten(text, _LONGEST_TEXT)
        )
        lines.append(f'  n{number}{brackets[kind][0]}"{text}"{brackets[kind][1]}')
        if parent is not None:
            lines.append(f"  n{parent} -->{edge and f'|{edge}|'} n{number}")
    return "\n".join([*lines, ""])
