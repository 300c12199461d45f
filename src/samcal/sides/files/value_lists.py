"""Give a changed value its entries as parts, where it is a list such as `a,b,c` or a `PATH`."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable
from typing import NamedTuple

from samcal.sides.files import aligning
from samcal.sides.files.splice import Choice, FileEdit, Piece, PieceSequence
from samcal.sides.files.text import settings
from samcal.sides.secrets import looks_secret

_LONGEST_NAME = 100
_SETTING_START = re.compile(r"\s*(?:export\s+)?[\w.-]+[ \t]*[:+?]?=[ \t]*")
# A value with a quote, a bracket, an escape or a comment inside may not be cut at any separator.
_PLAIN_VALUE = re.compile(r"""(\s*(["']?))((?:[^"'\\(){}\[\]#]|\$\{\w+\}|\\\n)*?)(\2\s*)""")
_CONTINUATION = re.compile(r" ?\\\n[ \t]*")
_LONGEST_PLAIN_VALUE = 100_000
_ATTRIBUTE = re.compile(r"""[\w:.-]+\s*=\s*(?:"[^"]*"|'[^']*')""")
_START_TAG = re.compile(rf"<[\w:.-]+\s+((?:\s*{_ATTRIBUTE.pattern})++)")
# A line of a list in brackets has its own comma, and closes what it opens.
_ITEM_LINE = re.compile(r"[^\n]*,[ \t]*(?:#[^\n]*)?\r?|\s*(?:#[^\n]*)?")


class _Listing(NamedTuple):
    """A text that is cut into entries."""

    head: str
    entries: list[str]
    tail: str


def _entry_name(entry: str, position: int, key: str) -> str:
    """Name an entry of a list by its text, or by its position if the text may not be recorded."""
    text = entry.strip().strip("\"'")
    if not text or "\n" in text or len(text) > _LONGEST_NAME or looks_secret(key, text):
        return f"entry {position + 1}"
    return text


def entry_identity(entry: str) -> str:
    """Return what stays the same when an entry such as `numpy==1.26` or `level=3` is edited."""
    text = entry.strip().strip("\"'")
    return settings.identity(text) or text


def split_setting(choice: Choice) -> None:
    """Give parts to the edit of a line such as `PATH=/a:/b`, if its value is a list."""
    good, bad = _SETTING_START.match(choice.good or ""), _SETTING_START.match(choice.bad or "")
    if good and bad and good[0] == bad[0]:
        split_value(choice, slice(good.end(), None), slice(bad.end(), None))


def split_value(choice: Choice, good_value: slice, bad_value: slice) -> None:
    """Give an edit parts, if the values at these places in its two texts are lists."""
    good = _unquoted(choice.good or "", good_value)
    bad = _unquoted(choice.bad or "", bad_value)
    if good is None or bad is None or good.head.strip()[-1:] != bad.head.strip()[-1:]:
        return
    separator = _separator(good.entries[0], bad.entries[0])
    if separator is None:
        return
    good = good._replace(entries=_entries(good.entries[0], separator))
    bad = bad._replace(entries=_entries(bad.entries[0], separator))
    key = choice.edit.name
    _split(choice, good, bad, separator, lambda entry, position: _entry_name(entry, position, key))


def split_attributes(choice: Choice) -> None:
    """Give an edit parts, if its two texts differ only in the attributes of an XML tag."""
    good, bad = _attributes(choice.good or ""), _attributes(choice.bad or "")
    if good and bad and good.tail.strip() == bad.tail.strip():
        _split(choice, good, bad, " ", lambda attribute, _: attribute.partition("=")[0].strip())


def _attributes(text: str) -> _Listing | None:
    tag = _START_TAG.search(text)
    if tag is None:
        return None
    return _Listing(text[: tag.start(1)], _ATTRIBUTE.findall(tag[1]), text[tag.end(1) :])


def split_lines(choice: Choice, good_start: int, bad_start: int) -> None:
    """Give an edit parts, if all the lines that it changes are items of a list in brackets.

    The numbers are those of the lines with which its two texts start.
    """
    good = _Listing("", (choice.good or "").split("\n"), "")
    bad = _Listing("", (choice.bad or "").split("\n"), "")
    changed = set(good.entries) ^ set(bad.entries)
    if not any("," in line for line in changed):
        return
    if not all(_ITEM_LINE.fullmatch(line) and _is_balanced(line) for line in changed):
        return
    in_bad = set(bad.entries)

    def name(line: str, position: int) -> str:
        if line in in_bad:
            return f"line {bad_start + position}"
        return f"old line {good_start + position}"

    _split(choice, good, bad, "\n", name)


def _is_balanced(line: str) -> bool:
    has_whole_strings = line.count('"""') % 2 == 0 and line.count("'''") % 2 == 0
    return has_whole_strings and sum(map(line.count, "([{")) == sum(map(line.count, ")]}"))


def _unquoted(text: str, value: slice) -> _Listing | None:
    """Return a plain value as one entry, with its quotes in the head and the tail."""
    start, stop, _ = value.indices(len(text))
    if stop - start > _LONGEST_PLAIN_VALUE:
        return None
    plain = _PLAIN_VALUE.fullmatch(text, start, stop)
    if plain is None:
        return None
    return _Listing(text[: plain.start(3)], [plain[3]], text[plain.end(3) :])


def _separator(good: str, bad: str) -> str | None:
    """Return what stands between the entries of these values, if they are lists."""
    both = f"{good}\0{bad}"
    if line_break := _CONTINUATION.search(both) or re.search(r"\n[ \t]*", both):
        return line_break[0]
    if mark := re.search(r", ?", both) or re.search(r"; ?", both):
        return mark[0]
    if ":" in both and "/" in both and "://" not in both:
        return ":"
    # Words are only taken for a list if they are options, as in CFLAGS.
    if re.search(r" -", both):
        return " "
    return None


def _entries(value: str, separator: str) -> list[str]:
    if not value:
        return []
    if _CONTINUATION.fullmatch(separator):
        return _CONTINUATION.split(value)
    if separator.startswith("\n"):
        return re.split(r"\n[ \t]*", value)
    if separator == " ":
        return re.split(r" (?=-)", value)  # An option keeps the words that follow it.
    return value.split(separator)


def _split(
    choice: Choice, good: _Listing, bad: _Listing, separator: str, name: Callable[[str, int], str]
) -> None:
    """Make a part of each entry that is added, removed, edited or moved."""
    old, new = good.entries, bad.entries
    old_identities: list[Hashable] = [entry_identity(entry) for entry in old]
    new_identities: list[Hashable] = [entry_identity(entry) for entry in new]
    if set(old_identities).isdisjoint(new_identities) and old and new:
        return  # Nothing shows that these are lists, and not two different texts.
    steps = aligning.steps(aligning.matches(old_identities, new_identities), len(old), len(new))
    destinations = aligning.partners(
        ((i, old_identities[i]) for i, j in steps if i is not None and j is None),
        ((j, new_identities[j]) for i, j in steps if j is not None and i is None),
    )
    origins = {j: i for i, j in destinations.items()}
    parts: dict[aligning.Step, FileEdit] = {}
    pieces: list[tuple[str, Piece]] = []
    for i, j in steps:
        before = None if i is None else old[i]
        after = None if j is None else new[j]
        if before is not None and before == after:
            pieces.append((separator, before))
            continue
        # Both places of an entry that moved belong to one part.
        origin = i if j is None else origins.get(j, i)
        destination = j if i is None else destinations.get(i, j)
        if (origin, destination) not in parts:
            part = FileEdit("", None, None, choice.edit.enclosing)
            if origin is not None:
                part.name, part.good = name(old[origin], origin), old[origin]
            if destination is not None:
                part.name, part.bad = name(new[destination], destination), new[destination]
            part.is_a_move = part.good == part.bad
            parts[origin, destination] = part
        pieces.append((separator, Choice(parts[origin, destination], before, after)))
    choice.edit.parts = list(parts.values())
    choice.partly = PieceSequence(good.head, pieces, good.tail, good.head + good.tail)
