"""Hold two texts as one tree of pieces, from which any mixture of them can be written.

A mixture is spliced from the two texts and never written anew from parsed values, so whatever is
not changed stays as it was spelt. One change may have several places in the tree, as a line that
moved has two, or none, as a hunk that only groups its parts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from samcal.sides.changes import Change, Made

# A list stands for its pieces with nothing between them.
Piece: TypeAlias = "str | Choice | Placement | Listing | list[Piece]"

GOOD, BAD = ENDS = 0, 1  # as indices into whatever has one thing for each end


class Choice(NamedTuple):
    """A place that has the bad text if its change is made. None is no text, and no gap either."""

    change: Change
    good: str | None
    bad: str | None
    partly: Piece | None = None  # for when only some parts are made, if not the change's own piece


class Placement(NamedTuple):
    """One of the two places of a piece that a change moves."""

    change: Change
    piece: Piece
    if_made: bool  # whether this is where it is moved to


class Item(NamedTuple):
    """A piece of a listing."""

    gap: str  # goes before it, unless it is the first that a mixture has
    piece: Piece
    above: str = ""  # the comments before it, which stay if it goes
    remark: str = ""  # the comment that ends its line, after any comma of the next gap


class Listing(NamedTuple):
    """Items that may come and go, between a head and a tail."""

    head: Piece
    items: list[Item]
    tail: str
    when_empty: str | None


class Splice(NamedTuple):
    """The changes between two texts, and how to write their mixtures."""

    changes: list[Change]
    piece_like: Callable[[int], Piece]  # with the comments, order and layout of that end
    complete: Callable[[str], str] | None = None  # adds what a mixture needs to be valid
    are_hunks: bool = False


def written(piece: Piece, made: Made) -> str | None:
    """Return the text of a piece, or None if this mixture does not have it."""
    if isinstance(piece, Choice):
        change = piece.change
        if change not in made.changes:
            return piece.good
        if change in made.partly and (partly := piece.partly or change.inside.piece):
            return written(partly, made)
        if change in made.versions and piece.bad is not None and change.inside.package:
            package = change.inside.package
            return package.before + made.versions[change] + package.after
        return piece.bad
    if isinstance(piece, str):
        return piece
    if isinstance(piece, Placement):
        return written(piece.piece, made) if (piece.change in made) == piece.if_made else None
    if isinstance(piece, Listing):
        return _listed(piece, made)
    return "".join([written(inner, made) or "" for inner in piece])


def _listed(listing: Listing, made: Made) -> str | None:
    texts: list[str] = []
    remarks = leading_comments = ""
    for gap, piece, above, remark in listing.items:
        text = written(piece, made)
        if text is not None:
            texts += (_with_remark(gap, remarks) if remarks else gap, above, text)
            remarks = remark
        elif above and texts:
            remarks += gap.replace(",", "") + above.rstrip()
        else:
            leading_comments += above
    if not texts:
        return listing.when_empty
    texts[0] = (written(listing.head, made) or "") + leading_comments
    return "".join(texts) + (_with_remark(listing.tail, remarks) or remarks)


def _with_remark(gap: str, remark: str) -> str:
    """Put a comment at the end of a gap's first line, if nothing but a comma stands there."""
    first_line, line_end, rest = gap.partition("\n")
    has_room = line_end and not first_line.strip(" \t,")
    return f"{first_line}{remark}\n{rest}" if has_room else gap
