"""This module has decision trees.

A *node* is a `Split` or a leaf, and a leaf is just its label. A tree is its root node. A leaf's
*path* is the cube of conditions that lead to it.

Searches and engines hold *numbered* trees, whose tests are `Test`s of a row, and whose labels are
numbers. That is what `Node` and `Split` mean by themselves. For users, `named.py` puts other tests
and labels into the same nodes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from samcal.space.features.space import Cube, Row, Test
from samcal.space.values import Label

MAX_DEPTH = 200  # keeps every recursive walk, and JSON, within Python's stack


class _Question(Protocol):
    def holds(self, point: Any, /) -> bool:
        """Check whether the answer is yes for a row, or for a point."""


if TYPE_CHECKING:  # Before Python 3.13, only a type checker knows of these defaults.
    import typing_extensions

    T = typing_extensions.TypeVar("T", bound=_Question, default=Test)
    L = typing_extensions.TypeVar("L", bound=Label, default=int)
else:
    T, L = TypeVar("T"), TypeVar("L")


class Split(NamedTuple, Generic[T, L]):
    """A split sends a row to `then` if `test` holds for it, and else to `otherwise`."""

    test: T
    then: Node[T, L]
    otherwise: Node[T, L]


Node: TypeAlias = Split[T, L] | L


def predict(node: Node[T, L], row: Any) -> L:
    """Return the label that a tree gives to a row, or a named tree to a point."""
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


def split_on(cube: Sequence[tuple[T, bool]], inside: Node[T, L], outside: Node[T, L]) -> Node[T, L]:
    """Return a tree that leads to `inside` where a cube holds, and elsewhere to `outside`."""
    node = inside
    for test, holds in reversed(cube):
        node = Split(test, node, outside) if holds else Split(test, outside, node)
    return node


def from_leaves(paths: Sequence[tuple[Cube, int]]) -> Node:
    """Rebuild a tree from all that `leaves` yielded, in the same order."""
    remaining = list(reversed(paths))

    def build(depth: int) -> Node:
        path, _ = remaining[-1]
        if len(path) == depth:
            return remaining.pop()[1]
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


def leaf_count(node: Node[T, L]) -> int:
    """Return the number of leaves in a tree."""
    if isinstance(node, Split):
        return leaf_count(node.then) + leaf_count(node.otherwise)
    return 1


def height(node: Node[T, L]) -> int:
    """Return the number of tests on the longest path of a tree."""
    if isinstance(node, Split):
        return 1 + max(height(node.then), height(node.otherwise))
    return 0
