"""Hold two texts as one tree of pieces, from which any mixture of them can be written.

An *edit* is a change, or a part of one. A *choice* is a place in the text that depends on an edit.
One edit can have several choices, as a line that moved has two, or none, as a hunk that only groups
its parts. A *splice* is the tree of plain text and choices, together with its changes.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from samcal.sides.secrets import Scrubber, masked_text

Piece: TypeAlias = "str | Choice | Placement | PieceSequence"

MOVED = " (moved)"


class FilePackage(NamedTuple):
    """The package that a change is about. A version is None where a file does not give one."""

    name: str
    good: str | None
    bad: str | None
    obstacle: str | None = None  # why no other version can be written, as a clause
    locked: bool = False  # whether it comes from a lock file
    is_plain_value: bool = False  # whether it is just some setting with a number or a version

    @property
    def writable(self) -> bool:
        """Tell whether a mixture can be given any version of this package."""
        return self.obstacle is None


class Pin(NamedTuple):
    """The text before and after a version, with which a choice asks for exactly that version."""

    before: str
    after: str


@dataclass(eq=False)
class FileEdit:
    """A change or a part. `good` and `bad` are for showing, and None where a file has nothing."""

    name: str
    good: str | None
    bad: str | None
    enclosing: str = ""  # the names of the blocks or keys around it
    parts: list[FileEdit] = field(default_factory=list)
    followers: list[FileEdit] = field(default_factory=list)  # edits that are only ever made with it
    prerequisites: list[FileEdit] = field(default_factory=list)  # without which it does nothing
    package: FilePackage | None = None
    pin: Pin | None = None
    is_a_move: bool = False  # whether it only puts something in another place
    is_a_frame: bool = False  # whether it is the first part of a block, and that block left empty
    is_a_remark: bool = False  # whether its name says what it does, as "(comments and layout)" does


def frame_of(block: FileEdit, text: str) -> FileEdit:
    """Return the first part of an added block, which is that block with nothing in it."""
    name = "(without its contents)"
    return FileEdit(name, None, text, block.enclosing, is_a_frame=True, is_a_remark=True)


def joined(edits: list[FileEdit]) -> FileEdit:
    """Return one edit in place of several that are only valid together."""
    good = "; ".join(edit.good for edit in edits if edit.good is not None)
    bad = "; ".join(edit.bad for edit in edits if edit.bad is not None)
    name = " + ".join(edit.name for edit in edits)
    enclosing = " ".join(edit.enclosing for edit in edits)
    return FileEdit(name, good or None, bad or None, enclosing, followers=edits)


@dataclass
class Choice:
    """A place that has the bad text if its edit is made. None leaves out the gap before it too."""

    edit: FileEdit
    good: str | None
    bad: str | None
    partly: Piece | None = None  # what is written if only some of the edit's parts are made


@dataclass
class Placement:
    """One of the two places of a piece that an edit moves."""

    edit: FileEdit
    piece: Piece
    if_made: bool  # whether this is where the edit moves it to


@dataclass
class PieceSequence:
    """Pieces between a head and a tail. Each has a gap that goes before it, unless it is first."""

    head: Piece
    pieces: list[tuple[str, Piece]]
    tail: Piece
    when_empty: str | None
    # By the index of a piece, the comment that ends its line, after any comma of the next gap.
    remarks: Mapping[int, str] = field(default_factory=dict)


def concatenation(pieces: Iterable[Piece]) -> PieceSequence:
    """Return a piece that is these pieces, with nothing between them."""
    return PieceSequence("", [("", piece) for piece in pieces], "", "")


@dataclass
class Splice:
    """Two texts as one tree, and the changes between them."""

    root: Piece
    changes: list[FileEdit]
    drops_last_line_end: bool = False  # whether the tree has one that the good text lacks
    complete: Callable[[str], str] | None = None  # adds what a mixture needs to be valid

    def settle_names(self, scrubber: Scrubber, changes_are_keys: bool) -> None:
        """Mask the secrets in names, which go into journals, and number the names that repeat.

        The scrubber has those that only the rest of the file shows to be so. A key is never one.
        """
        _settle_names(self.changes, scrubber, changes_are_keys)

    def text(
        self,
        applied: Iterable[FileEdit],
        left_out: Collection[FileEdit] = (),
        versions: Mapping[FileEdit, str] | None = None,
    ) -> str:
        """Return the good text with some changes made, apart from the parts that are left out."""
        writer = _Writer(set(left_out), versions or {})
        changes = set(applied)
        while idle := {each for each in changes if not changes.issuperset(each.prerequisites)}:
            changes -= idle
        for change in changes:
            writer.make(change)
        text = writer.written(self.root) or ""
        if self.complete:
            text = self.complete(text)
        return text.removesuffix("\n") if self.drops_last_line_end else text


def _settle_names(edits: list[FileEdit], scrubber: Scrubber, are_keys: bool = False) -> None:
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    for edit in edits:
        name = masked_text(edit.name)
        if not are_keys:
            name = scrubber.shown(scrubber.scrubbed(name))
        edit.name = name
        while edit.name in taken:
            repeats[name] += 1
            edit.name = f"{name} ({repeats[name] + 1})"
        taken.add(edit.name)
        _settle_names(edit.parts, scrubber)


def _with_remark(gap: str, remark: str) -> str:
    """Put a comment at the end of a gap's first line, if nothing but a comma stands there."""
    if not remark:
        return gap
    first_line, line_end, rest = gap.partition("\n")
    has_room = line_end and not first_line.strip(" \t,")
    return f"{first_line}{remark}\n{rest}" if has_room else gap


class _Writer:
    """Works out how much of each edit one mixture makes, and writes that mixture."""

    def __init__(self, left_out: set[FileEdit], versions: Mapping[FileEdit, str]) -> None:
        self._left_out = left_out
        self._versions = versions
        self._made: set[FileEdit] = set()
        self._made_partly: set[FileEdit] = set()

    def make(self, edit: FileEdit) -> None:
        """Make an edit. If all its parts are left out, so is the edit."""
        if edit in self._left_out:
            return
        for part in edit.parts:
            self.make(part)
        if edit.parts and self._made.isdisjoint(edit.parts):
            return
        self._made.add(edit)
        if not all(self._is_whole(part) for part in edit.parts):
            self._made_partly.add(edit)
        for follower in edit.followers:
            self.make(follower)

    def _is_whole(self, edit: FileEdit) -> bool:
        return edit in self._made and edit not in self._made_partly and edit not in self._versions

    def written(self, piece: Piece) -> str | None:
        """Return the text of a piece, or None if this mixture does not have it."""
        if isinstance(piece, str):
            return piece
        if isinstance(piece, Choice):
            return self._chosen(piece)
        if isinstance(piece, Placement):
            is_here = (piece.edit in self._made) == piece.if_made
            return self.written(piece.piece) if is_here else None
        texts: list[str] = []
        remark = ""
        for index, (gap, inner) in enumerate(piece.pieces):
            text = self.written(inner)
            if text is not None:
                texts += (_with_remark(gap, remark), text)
                remark = piece.remarks.get(index, "")
        if not texts:
            return piece.when_empty
        texts[0] = self.written(piece.head) or ""
        return "".join(texts) + _with_remark(self.written(piece.tail) or "", remark)

    def _chosen(self, choice: Choice) -> str | None:
        edit = choice.edit
        if edit not in self._made:
            return choice.good
        if edit in self._versions and edit.pin and choice.bad is not None:
            return edit.pin.before + self._versions[edit] + edit.pin.after
        if edit in self._made_partly and choice.partly is not None:
            return self.written(choice.partly)
        return choice.bad
