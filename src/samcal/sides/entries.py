"""Cut two values into entries, such as the folders of a `PATH` or the words of a statement.

The coarsest separator that fits is taken, and an entry that was edited is cut again in its turn.
Nothing is cut inside quotes or brackets.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from samcal.sides import lists
from samcal.sides.arguments import stem, units_of
from samcal.sides.changes import (
    BAD,
    GOOD,
    Change,
    Choice,
    Inside,
    Item,
    Listing,
    numbered,
    shortened,
)

_FEWEST_WORDS_TO_POINT_AT = 5
_WIDEST_OPENING = 60  # characters

_BLANK = r"(?:\\\r?\n(?:[ \t]*#.*\n)*|\s)"  # A Dockerfile may have comments among continued lines.
_LINES = r"(?<!\\)\n\s*"
_COMMANDS = rf"(?<![\s\\]){_BLANK}*+(?:&&|;){_BLANK}++"
_WORDS = rf"{_BLANK}++"
_SEMICOLONS, _COLONS, _COMMAS = "; ?", ":", ", ?"
_UNCUT = r"""(?<!\w)(?:"(?:[^"\\]|\\.)*+"|'[^']*+')|\\["'; ]|&#?\w+;|(?<=\\\n)(?:[ \t]*#.*\n)+"""

_OPTION = r"-[\w.-]+(?:=| (?=[^\s-]\S*\s*\Z))"  # with one value
_SETTING_START = r"(?:export\s+)?[\w.-]+[ \t]*[:+?]?=[ \t]*"
_QUOTED = r"""(?P<quote>["'])(?P<quoted>(?:(?!(?P=quote))[^\\]|\\.)*+)(?P=quote)"""
_PLAIN = r"(?P<plain>(?:\s*+\S)*?(?:\s++)??)"  # It never ends among blanks, which keeps it linear.
_REMARK_AND_BLANKS = r'(?:[ \t]++#[^\n"]*+)?\s*+'
_NAME_OF_A_PATH = re.compile(r"(?:path|dirs|preload)\W*$", re.IGNORECASE)
_PATHS = re.compile(r"(?:(?:[~$.][^:]*+|[^:/]*+/[^:]*+)?(?::|\Z))*+")
_NO_PATHS = re.compile(r"://|(?:^|[;:])[A-Za-z]:\\")


class _Entry(NamedTuple):
    gap: str
    text: str


@dataclass(frozen=True)
class Values:
    """Two values, either of which may be missing, and the text that stands around the bad one."""

    good: str | None
    bad: str | None
    name: str = ""  # of the variable, option or key
    head: str = ""
    tail: str = ""
    # Outside a file, a part's name has a verb, and a comma or a colon is enough to show a list.
    in_file: bool = True
    is_a_statement: bool = False

    def inside(self) -> Inside:
        """Return the entries that differ as parts, if these are lists."""
        if values := self._peeled():
            for separator in values._separators():
                if (inside := values._cut_at(separator)) is not None:
                    return inside
        return Inside()

    def words(self) -> Inside:
        """Return the words that differ as parts, however few they are."""
        good, bad = _entries(self.good, _WORDS), _entries(self.bad, _WORDS)
        texts = [entry.text for entry in good], [entry.text for entry in bad]
        return Inside(*self._parts(good, bad, lists.merge(*texts, str, [lists.by_key(stem)])))

    def _peeled(self) -> Values | None:
        """Move to the head and the tail what stands around the values, as in `A="...";`.

        Return None if that differs, since an entry would be blamed for it.
        """
        start = f"{_OPTION}|{_SETTING_START}" if self.is_a_statement else _OPTION
        end = ("[;,]?" * self.is_a_statement + _REMARK_AND_BLANKS) if self.in_file else ""
        pattern = rf"(?P<start>\s*+(?:{start})?)(?:{_QUOTED}|{_PLAIN})(?P<end>{end})"
        frames, bodies = set(), []
        for text in (self.good, self.bad):
            if match := text is not None and re.fullmatch(pattern, text, re.DOTALL):
                quote = match["quote"] or ""
                head, tail = match["start"] + quote, quote + match["end"]
                frames.add((head.strip(), tail.partition("#")[0].strip()))
            bodies.append(match["quoted"] or match["plain"] or "" if match else None)
        if len(frames) > 1:
            return None
        values = replace(self, good=bodies[0], bad=bodies[1])
        if head.strip(" \t\n\"'"):
            values = replace(values, name=head, is_a_statement=False)
        return replace(values, head=self.head + head, tail=tail + self.tail)

    def _separators(self) -> Iterator[str]:
        """Yield what may stand between the entries, the likeliest first."""
        both = ":".join(filter(None, (self.good, self.bad)))
        yield from (_LINES, _COMMANDS) if self.in_file else ()
        if re.search(r"\s-|\\\n", both) or (self.is_a_statement and ", " not in both):
            yield _WORDS
        yield _SEMICOLONS
        is_a_path = _NAME_OF_A_PATH.search(self.name) or _PATHS.fullmatch(both)
        if is_a_path and not _NO_PATHS.search(both):  # A colon is also in times, and before a port.
            yield _COLONS
        yield from (_COMMAS, _WORDS) if self.in_file else (_COMMAS,)

    def _cut_at(self, separator: str) -> Inside | None:
        """Return the parts, or None if nothing shows that these are lists with this separator."""
        good, bad = _entries(self.good, separator), _entries(self.bad, separator)
        if separator == _WORDS:
            good, bad = _with_their_values(good, bad)
        if len(good) < 2 and len(bad) < 2:
            return None
        texts = [entry.text for entry in good], [entry.text for entry in bad]
        anywhere = [lists.by_key(stem), lists.by_key(lists.without_versions)]
        nearby = [lists.by_traits(str.split, 2)] if separator in (_LINES, _COMMANDS) else []
        slots = lists.merge(*texts, str, anywhere, nearby)
        if separator == _WORDS:
            needs_no_pair = all(text.startswith("-") for text in texts[GOOD] + texts[BAD])
        else:
            needs_no_pair = not (good and bad) or not self.in_file
        if not needs_no_pair and all(None in (slot.good, slot.bad) for slot in slots):
            return None
        if separator == _WORDS:  # A word in the place of another is its new value.
            in_step: lists.Pairer[str] = lists.in_step(lambda word: word.startswith("-"))
            slots = lists.merge(*texts, str, anywhere, [] if needs_no_pair else [in_step])
        parts, listing = self._parts(good, bad, slots)
        if len(parts) == 1 and parts[0].opener:
            # The only entry that differs gives way to its own parts. A lone word says nothing new.
            parts_inside, piece, *_ = parts[0].inside
            if piece:
                items = [
                    i if isinstance(i.piece, str) else i._replace(piece=piece)
                    for i in listing.items
                ]
                return Inside(parts_inside, listing._replace(items=items))
            if separator == _WORDS and len(bad) < _FEWEST_WORDS_TO_POINT_AT:
                return Inside()
        return Inside(parts, listing) if parts else Inside()

    def _parts(
        self, good: list[_Entry], bad: list[_Entry], slots: list[lists.Slot]
    ) -> tuple[list[Change], Listing]:
        """Make a part of each entry that is added, removed, edited or moved."""
        usual_gap = next((entry.gap for entry in bad[1:] + good[1:]), " ")
        parts: dict[tuple[int | None, int | None], Change] = {}
        items = []
        for i, j, only_at in slots:
            old_gap, old = ("", None) if i is None else good[i]
            new_gap, new = ("", None) if j is None else bad[j]
            gap = new_gap or old_gap or usual_gap
            if old is not None and old == new and only_at is None:
                items.append(Item(gap, old))
                continue
            if (i, j) not in parts:
                parts[i, j] = self._part(old, new, has_moved=only_at is not None)
            here = None if only_at == BAD else old, None if only_at == GOOD else new
            items.append(Item(gap, Choice(parts[i, j], *here)))
        listing = Listing(self.head, items, self.tail, self.head + self.tail)
        return numbered(list(parts.values())), listing

    def _part(self, good: str | None, bad: str | None, has_moved: bool) -> Change:
        text = re.sub(_WORDS, " ", (good or "") if bad is None else bad).strip("\"' ")
        is_edited = None not in (good, bad) and good != bad
        name = (opening_words(text) if is_edited else shortened(text)) or "an empty entry"
        part = Change(name, good, bad, subject=name, is_a_move=good == bad)
        if not self.in_file:
            part.name = f"{part.verb(to_bad=True)} {name}"
        if good is not None and bad is not None and not has_moved:
            part.opener = Values(good, bad, in_file=self.in_file, is_a_statement=True).inside
        return part


def opening_words(text: str) -> str:
    """Return the start of a long command. It names a change whose parts say what differs."""
    words = re.split(_WORDS, text.strip())
    lengths = itertools.accumulate(len(word) + 1 for word in words)
    count = max(1, sum(length <= _WIDEST_OPENING for length in lengths))
    return shortened(" ".join(words[:count])) + " ..." * (count < len(words))


def _entries(value: str | None, separator: str) -> list[_Entry]:
    entries = []
    gap, start, depth = "", 0, 0
    for token in re.finditer(rf"(?P<gap>{separator})|{_UNCUT}|[(\[{{}}\])]", value or ""):
        if token["gap"] and depth == 0:
            entries.append(_Entry(gap, token.string[start : token.start()]))
            gap, start = token[0], token.end()
        elif not token["gap"] and len(token[0]) == 1:
            depth = max(0, depth + (1 if token[0] in "([{" else -1))
    return [*entries, _Entry(gap, value[start:])] if value else []


def _with_their_values(good: list[_Entry], bad: list[_Entry]) -> tuple[list[_Entry], list[_Entry]]:
    """Join each option and its values into one entry."""
    all_units = units_of([word.text for word in good], [word.text for word in bad])
    joined: tuple[list[_Entry], list[_Entry]] = [], []
    for words, units, entries in zip((iter(good), iter(bad)), all_units, joined, strict=True):
        for unit in units:
            first, *others = (next(words) for _ in unit)
            entries.append(_Entry(first.gap, first.text + "".join(map("".join, others))))
    return joined
