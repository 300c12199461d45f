"""The tree of changes, which is all that the rest of samcal knows of two ends.

A *change* is one difference between the ends: an argument, a variable, a key, a file. It has a
name and two texts. It may have *parts*, which are changes too, such as the hunks of a file or the
entries of a list. A *path* is the name of a change, followed by the names of parts.

A *mixture* is the good end with some changes applied, less any parts that are left out.

Two texts are held as one tree of *pieces*. A mixture is spliced from those and never written anew
from parsed values, so whatever is not changed stays as it was spelt. One change may have several
places in that tree, as a line that moved has two, or none, as a hunk that only groups its parts.
"""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, TypeAlias, TypeVar

from samcal.errors import UsageError, suggest
from samcal.search.why.parts import PartPath

GOOD, BAD = 0, 1  # as indices into whatever has one thing for each end
MOVED = " (moved)"

_Member = TypeVar("_Member")
_LONGEST_NAME = 200
_WORD = re.compile(r"\w+")
_OPENING = threading.RLock()  # so that the threads of several runs all get the same parts


class Edit(Enum):
    """What a change does to the good end."""

    ADDED = "added"
    REMOVED = "removed"
    CHANGED = "changed"


_VERBS = {
    Edit.ADDED: ("add", "remove"),
    Edit.REMOVED: ("remove", "restore"),
    Edit.CHANGED: ("change", "revert"),
}


class Package(NamedTuple):
    """The package that a change takes from one version to another."""

    name: str
    good_version: str
    bad_version: str
    obstacle: str = ""  # a clause that says why no other version can be written, if none can
    is_plain_value: bool = False  # whether it is just some setting, which may or may not be one
    # With these around a version, the change's text asks for exactly that version.
    before: str = ""
    after: str = ""


class Lines(NamedTuple):
    """Where a change lies in two files. A range counts from 1, and is empty if a file has none."""

    good: range
    bad: range
    function: str = ""  # around it, as in "Parser.read"


class Inside(NamedTuple):
    """What a change is seen to hold when it is opened."""

    parts: Sequence[Change] = ()
    piece: Piece = None  # the change's text, as it depends on those parts
    ordered: bool = False  # whether the parts are steps, each made only after those before it
    package: Package | None = None
    are_hunks: bool = False  # of a source file in a folder


@dataclass(eq=False, slots=True)
class Change:
    """A change or a part. Its texts are for showing, and None where an end has nothing."""

    name: str  # unique among its neighbours
    good: str | None
    bad: str | None
    subject: str | None = None  # what a verb such as "add" takes, if that is not the name
    enclosing: str = ""  # the names of the blocks or keys around it
    records: tuple[str, ...] = ()  # those of them that are tried whole first
    lines: Lines | None = None
    is_a_move: bool = False  # whether something only goes to another place
    is_a_frame: bool = False  # whether it is the first part of a new block: that block, empty
    is_a_remark: bool = False  # whether its name says what it does, as "(new mode)" does
    is_version: bool = False  # whether the texts are versions, which stay text even if like 1.5
    has_values: bool = True  # False if the texts only stand in for values that are not at hand
    followers: Sequence[Change] = ()  # no changes of their own, but made whenever this one is
    prerequisites: Sequence[Change] = ()  # without all of which it does nothing
    # Most changes are never opened, and that may mean parsing a file. So it is put off.
    opener: Callable[[], Inside] | None = field(default=None, repr=False)
    opened: Inside | None = field(default=None, repr=False)
    _parts: dict[str, Change] | None = field(default=None, repr=False)

    @property
    def edit(self) -> Edit:
        if self.good is None:
            return Edit.ADDED
        return Edit.REMOVED if self.bad is None else Edit.CHANGED

    def verb(self, to_bad: bool) -> str:
        """Return the word for making this change, or else for undoing it."""
        if self.is_a_move:
            return "move"
        making, undoing = _VERBS[self.edit]
        return making if to_bad else undoing

    @property
    def inside(self) -> Inside:
        with _OPENING:
            if self.opened is None:
                self.opened = self.opener() if self.opener else Inside()
        return self.opened

    @property
    def parts(self) -> dict[str, Change]:
        if self._parts is None:
            self._parts = by_name(self.inside.parts)
        return self._parts

    @property
    def words(self) -> frozenset[str]:
        """Return the identifiers that it removes or adds, and those of what encloses it."""
        return frozenset() if self.is_a_remark else identifiers(self.enclosing, self.good, self.bad)


@dataclass(frozen=True)
class Mixture:
    """A choice among the changes of one side, by their names."""

    applied: frozenset[str] = frozenset()
    left_out: frozenset[PartPath] = frozenset()  # each begins with an applied change
    # For some changes or parts that have a `Package`, the version to write in place of the bad one.
    versions: Mapping[PartPath, str] = field(default_factory=dict)
    # The commit that takes the place of the good end. Paths that are left out then begin with the
    # name of a `Step`, and are undone in it. For a patch, it is itself the name of that step.
    revision: str | None = None


class Made:
    """The changes and parts that a mixture makes. One with all its parts left out is not made."""

    def __init__(self, changes: Mapping[str, Change], mixture: Mixture) -> None:
        self.changes: set[Change] = set()
        self.partly: set[Change] = set()  # those with a part left out, or at another version
        self.versions = {self._at(changes, path): text for path, text in mixture.versions.items()}
        self._left_out = {self._at(changes, path) for path in mixture.left_out}
        applied = set(map(changes.__getitem__, mixture.applied))
        waiting = [change for change in applied if change.prerequisites]
        while idle := [each for each in waiting if not applied.issuperset(each.prerequisites)]:
            applied.difference_update(idle)
            waiting = [change for change in waiting if change in applied]
        self._make(applied)

    def _at(self, changes: Mapping[str, Change], path: PartPath) -> Change:
        change = changes[path[0]]
        for name in path[1:]:
            self.partly.add(change)
            change = part_of(change, name)
        return change

    def _make(self, changes: Iterable[Change]) -> None:
        for change in changes:
            if change in self._left_out:
                continue
            if change.opened and change.opened.parts:
                self._make(change.opened.parts)
                if self.changes.isdisjoint(change.opened.parts):
                    continue
            self.changes.add(change)
            if change.followers:
                self._make(change.followers)


def part_of(change: Change, name: str) -> Change:
    if name not in (parts := change.parts):
        raise UsageError(f"{change.name} has no part {name!r}{suggest(name, parts)}")
    return parts[name]


def by_name(changes: Iterable[Change]) -> dict[str, Change]:
    return {change.name: change for change in changes}


def numbered(changes: list[Change]) -> list[Change]:
    """Put a number after each name that repeats an earlier one, and return the changes."""
    counts: Counter[str] = Counter()
    for change in changes:
        name = change.name
        while counts[change.name]:
            counts[name] += 1
            change.name = f"{name} ({counts[name]})"
        counts[change.name] += 1
    return changes


def unique_name(name: str, taken: Container[str]) -> str:
    """Return a name as it is, or with the first number after it that makes it new."""
    unique = name
    count = 1
    while unique in taken:
        count += 1
        unique = f"{name} ({count})"
    return unique


def joined_groups(groups: Iterable[Iterable[_Member]]) -> dict[_Member, tuple[_Member, ...]]:
    """Join the groups that overlap, and return the whole group of each member."""
    joined: dict[_Member, tuple[_Member, ...]] = {}
    for group in groups:
        members = (each for member in group for each in joined.get(member, [member]))
        together = tuple(dict.fromkeys(members))
        joined.update(dict.fromkeys(together, together))
    return joined


def shortened(text: str) -> str:
    """Return a user's text as a name: on one line, and not too long."""
    name = " ".join(text.split())
    return f"{name[:_LONGEST_NAME]}..." if len(name) > _LONGEST_NAME else name


def normal_package_name(name: str) -> str:
    """Return a Python package's name in the form that is the same for all its spellings."""
    return re.sub(r"[-_.]+", "-", name).lower()


def frame_of(block: Change) -> Change:
    """Return the first part of an added block, which may be at fault whatever it holds."""
    return Change(
        "(without its contents)", None, "", lines=block.lines, is_a_frame=True, is_a_remark=True
    )


def identifiers(*texts: str | None) -> frozenset[str]:
    """Return the words of some texts, as they are written."""
    return frozenset(_WORD.findall(" ".join(filter(None, texts))))


# A list stands for its pieces with nothing between them. None is no text, and no gap either.
Piece: TypeAlias = "str | Choice | Listing | list[Piece] | None"


class Choice(NamedTuple):
    """A place that has the bad piece if its change is made."""

    change: Change
    good: Piece
    bad: Piece
    partly: Piece = None  # for when only some parts are made, if not the change's own piece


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


def written(piece: Piece, made: Made) -> str | None:
    """Return the text of a piece, or None if this mixture does not have it."""
    if isinstance(piece, Choice):
        change = piece.change
        if change not in made.changes:
            piece = piece.good
        elif change in made.partly and (partly := piece.partly or change.inside.piece):
            piece = partly
        elif change in made.versions and piece.bad is not None and change.inside.package:
            package = change.inside.package
            piece = package.before + made.versions[change] + package.after
        else:
            piece = piece.bad
    if piece is None or isinstance(piece, str):
        return piece
    if isinstance(piece, Listing):
        return _listed(piece, made)
    if isinstance(piece, Choice):
        return written(piece, made)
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
