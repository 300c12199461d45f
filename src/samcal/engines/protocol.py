"""What a search needs of an engine.

An *answer* is a point with the label that a run gave there. A tree *fits* the answers if it gives
each of those points its label.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol, TypeAlias

from samcal.space.features import Row
from samcal.space.theories import Node

LabelledRow: TypeAlias = tuple[Row, int]  # labels are numbered from 0, in order of appearance


class RoundLimit(Exception):
    """The engine has asked all that it may, and more than one function is left."""


class Engine(Protocol):
    """The trees within a depth that fit some answers. Two or more labels are always assumed."""

    def load(self, answers: Sequence[LabelledRow]) -> None:
        """Make these the answers. Mostly they extend the last ones, but any may be withdrawn."""

    def fits(self) -> bool:
        """Check whether any tree fits the answers. The methods below need one that does."""

    def tree(self) -> Node:
        """Return one tree that fits."""

    def question(self, seed: int) -> Row | None:
        """Return the allowed point to run next, or None once the engine has its proof."""

    def proved(self) -> bool:
        """Check whether all fitting trees agree on every allowed point. This is no estimate."""

    def bits(self) -> float | None:
        """Return the uncertainty left, for display, or None if that would be costly to find."""

    def close(self) -> None:
        """Release any processes. The engine starts them again if it is used later."""
