"""`search/learn` imports these two names from here."""

from samcal.space.trees.tree import tree_of
from samcal.space.values import Numbering

__all__ = ["Numbering", "tree_of"]
