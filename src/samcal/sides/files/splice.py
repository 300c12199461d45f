"""A text in pieces, some of which depend on whether a change is applied."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

from samcal.errors import UsageError

Piece: TypeAlias = "str | Choice | PieceSequence"


@dataclass(frozen=True)
class FileChange:
    """The two values are as their files spell them, and None where a file has none."""

    name: str
    good: str | None
    bad: str | None


@dataclass
class Choice:
    name: str
    good: str | None
    bad: str | None


@dataclass
class PieceSequence:
    """Each piece has the gap that goes before it, unless it comes first."""

    head: str
    pieces: list[tuple[str, Piece]]
    tail: str
    when_empty: str | None


@dataclass
class Splice:
    root: Piece = ""
    changes: list[FileChange] = field(default_factory=list)
    _choices: dict[str, list[str]] = field(default_factory=dict)
    _repeats: Counter[str] = field(default_factory=Counter)

    def add(self, name: str, good: str | None, bad: str | None) -> str:
        """Record a change, and give the name under which it is the only one."""
        unique = name
        while unique in self._choices:
            self._repeats[name] += 1
            unique = f"{name} ({self._repeats[name] + 1})"
        self._choices[unique] = [unique]
        self.changes.append(FileChange(unique, good, bad))
        return unique

    def join(self, groups: Iterable[Collection[str]]) -> None:
        """Make one change of each group, whose members are only valid together."""
        for names in groups:
            joined = [change for change in self.changes if change.name in names]
            self.changes = [change for change in self.changes if change.name not in names]
            good = "; ".join(change.good for change in joined if change.good is not None)
            bad = "; ".join(change.bad for change in joined if change.bad is not None)
            choices = [choice for change in joined for choice in self._choices.pop(change.name)]
            name = self.add(" + ".join(change.name for change in joined), good or None, bad or None)
            self._choices[name] = choices

    def text(self, applied: Collection[str]) -> str:
        if unknown := [name for name in applied if name not in self._choices]:
            raise UsageError(f"the files have no change named {unknown[0]!r}")
        chosen = {choice for name in applied for choice in self._choices[name]}
        return _text(self.root, chosen) or ""


def _text(piece: Piece, chosen: set[str]) -> str | None:
    if isinstance(piece, str):
        return piece
    if isinstance(piece, Choice):
        return piece.bad if piece.name in chosen else piece.good
    parts: list[str] = []
    for gap, inner in piece.pieces:
        if (text := _text(inner, chosen)) is not None:
            parts += (gap if parts else piece.head, text)
    return "".join(parts) + piece.tail if parts else piece.when_empty
