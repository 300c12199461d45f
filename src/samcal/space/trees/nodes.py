"""Trees as the engines hold them: tests on rows, and labels as numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from samcal.space.features.space import Cube, Row, Test


class Split(NamedTuple):
    test: Test
    then: Node
    otherwise: Node


Node: TypeAlias = Split | int


def predict(node: Node, row: Row) -> int:
    while isinstance(node, Split):
        node = node.then if node.test.holds(row) else node.otherwise
    return node


def leaves(node: Node, path: Cube = ()) -> Iterator[tuple[Cube, int]]:
    """Each leaf's path and label, the `then` side first."""
    if isinstance(node, Split):
        yield from leaves(node.then, (*path, (node.test, True)))
        yield from leaves(node.otherwise, (*path, (node.test, False)))
    else:
        yield path, node


def from_leaves(paths: Sequence[tuple[Cube, int]]) -> Node:
    """The inverse of `leaves`."""
    ahead = list(reversed(paths))

    def build(depth: int) -> Node:
        path, _ = ahead[-1]
        if len(path) == depth:
            return ahead.pop()[1]
        return Split(path[depth][0], build(depth + 1), build(depth + 1))

    return build(0)


def pruned(node: Node, rows: Sequence[Row]) -> Node:
    """The tree without the branches that none of `rows` reaches, or that change nothing."""
    if not rows or not isinstance(node, Split):
        return node if rows else 0
    holding = [row for row in rows if node.test.holds(row)]
    failing = [row for row in rows if not node.test.holds(row)]
    then, otherwise = pruned(node.then, holding), pruned(node.otherwise, failing)
    if holding and failing and then != otherwise:
        return Split(node.test, then, otherwise)
    return then if holding else otherwise


def leaf_count(node: Node) -> int:
    return leaf_count(node.then) + leaf_count(node.otherwise) if isinstance(node, Split) else 1


def height(node: Node) -> int:
    return 1 + max(height(node.then), height(node.otherwise)) if isinstance(node, Split) else 0


def tests_in(node: Node) -> set[Test]:
    if isinstance(node, Split):
        return {node.test} | tests_in(node.then) | tests_in(node.otherwise)
    return set()
