"""`search/learn` imports this name from here."""

from samcal.space.trees.nodes import MAX_DEPTH

__all__ = ["MAX_DEPTH"]
