"""This module has decision trees in the numbered form that searches and engines hold.

A *node* is a `Split` or a leaf, and a leaf is just the number of its label. A tree is its root
node. A leaf's *path* is the cube of conditions that lead to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from samcal.space.features.space import Cube, Row, Test


class Split(NamedTuple):
    """A split sends a row to `then` if `test` holds for it, and else to `otherwise`."""

    test: Test
    then: Node
    otherwise: Node


Node: TypeAlias = Split | int


def predict(node: Node, row: Row) -> int:
    """Return the number of the label that a tree gives to a row."""
    while isinstance(node, Split):
        node = node.then if node.test.holds(row) else node.otherwise
    return node


def leaves(node: Node, path: Cube = ()) -> Iterator[tuple[Cube, int]]:
    """Yield each leaf's path and label, with the `then` side of each split first."""
    if isinstance(node, Split):
        yield from leaves(node.then, (*path, (node.test, True)))
        yield from leaves(node.otherwise, (*path, (node.test, False)))
    else:
        yield path, node


def from_leaves(paths: Sequence[tuple[Cube, int]]) -> Node:
    """Rebuild a tree from all that `leaves` yielded, in the same order."""
    remaining = list(reversed(paths))

    def build(depth: int) -> Node:
        path, _ = remaining[-1]
        if len(path) == depth:
            _, label = remaining.pop()
            return label
        test, _ = path[depth]
        return Split(test, build(depth + 1), build(depth + 1))

    return build(0)


def pruned(node: Node, rows: Sequence[Row]) -> Node:
    """Return the tree without the splits that do not divide `rows`, or whose sides are equal."""
    if not rows:
        return 0  # No row gets here, so any label will do.
    if not isinstance(node, Split):
        return node
    then_rows = [row for row in rows if node.test.holds(row)]
    otherwise_rows = [row for row in rows if not node.test.holds(row)]
    then = pruned(node.then, then_rows)
    otherwise = pruned(node.otherwise, otherwise_rows)
    if then_rows and otherwise_rows and then != otherwise:
        return Split(node.test, then, otherwise)
    return then if then_rows else otherwise


def leaf_count(node: Node) -> int:
    """Return the number of leaves in a tree."""
    if isinstance(node, Split):
        return leaf_count(node.then) + leaf_count(node.otherwise)
    return 1


def height(node: Node) -> int:
    """Return the number of tests on the longest path of a tree."""
    if isinstance(node, Split):
        return 1 + max(height(node.then), height(node.otherwise))
    return 0


def tests_in(node: Node) -> set[Test]:
    """Return every test that a tree makes."""
    if isinstance(node, Split):
        return {node.test} | tests_in(node.then) | tests_in(node.otherwise)
    return set()
