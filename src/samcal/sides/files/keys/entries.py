"""Where each key stands in a text, and the splice of two such texts, whatever their format."""

from __future__ import annotations

import json
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from samcal.sides.files.splice import Choice, Edit, Piece, PieceSequence
from samcal.textfiles import LineProblem, line_at

Key: TypeAlias = tuple[str | int, ...]
Style: TypeAlias = Literal["value", "flow", "block", "section", "flow list", "block list"]
MAX_DEPTH = 100
_TABLES = ("flow", "block", "section")


@dataclass
class KeyEntry:
    """A key with its value. Flow tables have commas; blocks and sections have a line for a key.

    `word` is what a plain value is compared by, or the tag and anchor of a table.
    """

    source: str = field(repr=False)
    start: int
    end: int
    value: slice
    style: Style = "value"
    word: str = ""
    members: list[KeyEntry] = field(default_factory=list)
    key: Key = ()
    any_case: bool = False  # whether keys that differ only in letter case are one

    @property
    def spelt(self) -> str:
        return self.source[self.value].strip()

    @property
    def column(self) -> int:
        return self.start - self.source.rfind("\n", 0, self.start) - 1

    def cut(self, start: int, end: int, shift: int) -> str:
        """Part of the source, with its later lines moved `shift` columns to the right."""
        text = self.source[start:end]
        if shift > 0:
            return re.sub(r"\n(?!\r?\n)", "\n" + " " * shift, text)
        return re.sub(rf"\n[ \t]{{0,{-shift}}}", "\n", text) if shift else text

    def whole(self, shift: int) -> str:
        return self.cut(self.start, self.end, shift)

    def keyed(self) -> dict[tuple[Key, int], KeyEntry]:
        """The members by key and occurrence, as some formats let a key be repeated."""
        seen: Counter[Key] = Counter()
        found = {}
        for member in self.members:
            key = (str(member.key[0]).lower(),) if member.any_case else member.key
            seen[key] += 1
            found[key, seen[key]] = member
        return found

    def meaning(self) -> object:
        kind = self.style in _TABLES, self.style == "value", self.word
        return kind, {key: member.meaning() for key, member in self.keyed().items()}


def check_depth(depth: int, text: str, at: int) -> None:
    if depth > MAX_DEPTH:
        raise LineProblem(line_at(text, at), f"this is nested more than {MAX_DEPTH} deep")


def line_end(text: str, at: int) -> int:
    end = text.find("\n", at)
    return len(text) if end < 0 else end


def section(text: str, key: Key, start: int, end: int, members: list[KeyEntry]) -> KeyEntry:
    """A header from `start` to `end`, with the members below it."""
    end = members[-1].end if members else end
    return KeyEntry(text, start, end, slice(start, end), "section", "", members, key)


def document(text: str, members: list[KeyEntry]) -> KeyEntry:
    return KeyEntry(text, 0, len(text), slice(None), "section", "", members)


def dotted(path: Key) -> str:
    name = ""
    for part in path:
        if isinstance(part, int):
            name += f"[{part}]"
        else:
            plain = part and part.isprintable() and part == part.strip()
            name += "." * bool(name) + (part if plain else json.dumps(part))
    return name or "(whole file)"


def compare_entries(good: KeyEntry, bad: KeyEntry) -> tuple[Piece, list[Edit]]:
    changes: list[Edit] = []
    return _piece(changes, (), good, bad, 0), changes


def _piece(
    changes: list[Edit], path: Key, good: KeyEntry | None, bad: KeyEntry | None, shift: int
) -> Piece:
    """`shift` moves the bad file's lines to the indentation that they have in the good one."""
    if good and bad and good.meaning() == bad.meaning():
        return good.whole(0)
    texts = good.whole(0) if good else None, bad.whole(shift) if bad else None
    if not _divisible(good, bad):
        changes.append(
            Edit(
                dotted(path), good.spelt if good else None, bad.spelt if bad else None, dotted(path)
            )
        )
        return Choice(changes[-1], *texts)
    if good and good.members:
        if bad and bad.members:
            return _group(changes, path, good, good, bad, 0, _emptied(good))
        return _group(changes, path, good, good, None, 0, texts[1])
    assert bad
    return _group(changes, path, bad, None, bad, shift, texts[0])


def _divisible(good: KeyEntry | None, bad: KeyEntry | None) -> bool:
    """Lists are divided only if both have as many tables: else their items cannot be paired."""
    sides = [side for side in (good, bad) if side]
    filled = {side.style for side in sides if side.members}
    if len(filled) != 1 or len({side.word for side in sides}) != 1:
        return False
    if all(side.style in _TABLES for side in sides):
        return True
    return bool(
        good
        and bad
        and len(good.members) == len(bad.members)
        and all(item.style in _TABLES for item in good.members + bad.members)
    )


def _group(
    changes: list[Edit],
    path: Key,
    frame: KeyEntry,
    good: KeyEntry | None,
    bad: KeyEntry | None,
    shift: int,
    when_empty: str | None,
) -> PieceSequence:
    """The members of both sides, inside the brackets and gaps of `frame`."""
    ours, theirs = (side.keyed() if side else {} for side in (good, bad))
    first, last = frame.members[0], frame.members[-1]
    gaps = {
        key: frame.cut(before.end, member.start, shift)
        for before, (key, member) in zip(frame.members, [*frame.keyed().items()][1:], strict=False)
    }
    by_lines = not frame.style.startswith("flow")
    lead = frame.source[frame.source.rfind("\n", 0, first.start) + 1 : first.start]
    new_line = "\n" + re.sub(r"[^\t]", " ", lead)[: max(len(lead) + shift, 0)] + " " * shift
    usual = new_line if by_lines else "," + (" " if lead.strip() else new_line)
    pieces = []
    for key in _merged(ours, theirs):
        one, other = ours.get(key), theirs.get(key)
        moved = (one or first).column - other.column if good and other and by_lines else shift
        piece = _piece(changes, path + (one or theirs[key]).key, one, other, moved)
        pieces.append((gaps.get(key, usual), piece))
    head, tail = frame.cut(frame.start, first.start, shift), frame.cut(last.end, frame.end, shift)
    return PieceSequence(head, pieces, tail, when_empty)


def _merged(
    ours: dict[tuple[Key, int], KeyEntry], theirs: dict[tuple[Key, int], KeyEntry]
) -> list[tuple[Key, int]]:
    """Our keys in order, with each new one before the shared key that follows it in theirs."""
    before: dict[tuple[Key, int], list[tuple[Key, int]]] = {}
    new: list[tuple[Key, int]] = []
    for key in theirs:
        if key in ours:
            before[key], new = new, []
        else:
            new.append(key)
    merged = [each for key in ours for each in (*before.get(key, ()), key)] + new
    # Keys outside any section must stay above the first header, and a table's above its subtables.
    return sorted(merged, key=lambda key: _rank(ours.get(key) or theirs[key]))


def _rank(entry: KeyEntry) -> bool:
    return entry.style == "section" and bool(entry.key)


def _emptied(table: KeyEntry) -> str:
    head = table.source[table.start : table.members[0].start]
    tail = table.source[table.members[-1].end : table.end]
    if table.style == "flow":
        return head + re.sub(r"^\s*,", "", tail)
    return head + "{}" + tail if table.style == "block" else head.rstrip() + tail
