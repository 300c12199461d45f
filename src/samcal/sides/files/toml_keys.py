"""Read TOML. `tomllib` judges the text and reads the keys, and this finds where they stand."""

from __future__ import annotations

import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping

from samcal.sides.changes import Change
from samcal.sides.files.documents import (
    Key,
    KeyEntry,
    ValueStyle,
    check_depth,
    document,
    dotted,
    entry_at,
    line_end,
)
from samcal.sides.files.readers import Syntax
from samcal.textfiles import LineProblem, line_at

_STRING = r""""(?:[^"\\\n]++|\\.)*+"|'[^'\n]*'"""
_LONG_STRING = r'"""(?:[^\\]|\\[\s\S])*?"{3,5}|' + r"'''[\s\S]*?'{3,5}"
_BLANK = r"(?:\s++|#[^\n]*)*+"
_KEY = rf"(?:{_STRING}|[\w. \t-])++"
_HEADER = re.compile(rf"(?P<brackets>\[\[?)(?P<key>{_KEY})")
_TOKEN = re.compile(
    rf"{_LONG_STRING}|{_STRING}|(?P<blank>#[^\n]*|\n|,(?={_BLANK}\}}))|(?P<bracket>[\[\]{{}}])"
)


def _read_key(written: str) -> Key:
    if re.fullmatch(r"[\w-]+\s*", written):
        return (written.strip(),)
    table = tomllib.loads(f"{written} = 0")
    names = []
    while table:
        ((name, table),) = table.items()
        names.append(name)
    return tuple(names)


_SYNTAX = Syntax(
    blank=re.compile(_BLANK),
    key=re.compile(rf"({_KEY})="),
    scalar=re.compile(rf"{_LONG_STRING}|{_STRING}|[\w.:+-]+(?: \d[\w.:+-]+)?"),
    read_key=_read_key,
)


def read(text: str) -> KeyEntry:
    """Return the entry of a TOML document, whose members are its sections."""
    _validate(text)
    root = document(text, [], ValueStyle.SECTION)
    # A subtable of an item of an array of tables lies inside it, as it means nothing without it.
    open_entries: list[tuple[Key, KeyEntry]] = [((), root)]
    for table in _tables(text):
        path = table.key
        while not _lies_in(path, *open_entries[-1]):
            open_entries.pop()
        if path and isinstance(path[-1], int) and open_entries[-1][0] != path[:-1]:
            items = entry_at(text, table.start, table.end, ValueStyle.SECTION_LIST, key=path[:-1])
            _append(items, open_entries)
            open_entries.append((path[:-1], items))
        _append(table, open_entries)
        if path and isinstance(path[-1], int):
            open_entries.append((path, table))
    return root


def _lies_in(path: Key, outer_path: Key, outer: KeyEntry) -> bool:
    if outer.style is ValueStyle.SECTION_LIST:
        return path[:-1] == outer_path
    return path[: len(outer_path)] == outer_path


def _append(table: KeyEntry, open_entries: list[tuple[Key, KeyEntry]]) -> None:
    """Make a table the last member of the innermost open entry, with a key relative to that."""
    outer_path, outer = open_entries[-1]
    table.key = table.key[len(outer_path) :]
    outer.members.append(table)
    for _, entry in open_entries[1:]:
        entry.extend_to(table.end)


def _validate(text: str) -> None:
    try:
        tomllib.loads(text)
    except ValueError as error:
        try:
            tomllib.loads(_with_inline_tables_on_one_line(text))
        except ValueError:
            message, _, place = str(error).partition(" (at ")
            line = re.match(r"line (\d+)", place)
            number = int(line[1]) if line else line_at(text, len(text.rstrip()))
            raise LineProblem(number, f"this is not valid TOML: {message}") from None


def _with_inline_tables_on_one_line(text: str) -> str:
    """Take out the line ends and last commas that TOML 1.1 allows in braces, and `tomllib` not."""
    open_brackets: list[str] = []

    def rewritten(token: re.Match[str]) -> str:
        if token["bracket"] in ("[", "{"):
            open_brackets.append(token["bracket"])
        elif token["bracket"] and open_brackets:
            open_brackets.pop()
        elif token["blank"] and open_brackets[-1:] == ["{"]:
            return " "
        return token[0]

    return _TOKEN.sub(rewritten, text)


def _tables(text: str) -> Iterator[KeyEntry]:
    """Yield each section. Its key is its whole path, with the index of every array on it."""
    lengths: Counter[Key] = Counter()  # of the arrays of tables so far
    position = _SYNTAX.skip(text, 0)
    while position < len(text):
        path: Key = ()
        start = end = position
        if header := _HEADER.match(text, position):
            names = _read_key(header["key"].strip())
            check_depth(len(names), text, position)
            for count, name in enumerate(names, 1):
                path += (name,)
                if header["brackets"] == "[[" and count == len(names):
                    lengths[path] += 1
                if lengths[path]:
                    path += (lengths[path] - 1,)
            end = line_end(text, position)
        table = entry_at(text, start, end, ValueStyle.SECTION, key=path)
        position = _SYNTAX.skip(text, end)
        while position < len(text) and text[position] != "[":
            member = _SYNTAX.member(text, position)
            member.end = line_end(text, member.end)
            table.members.append(member)
            table.extend_to(member.end)
            position = _SYNTAX.skip(text, member.end)
        yield table


def tied_by_tables(
    paths: Mapping[Change, Key], good: KeyEntry, bad: KeyEntry
) -> Iterable[list[Change]]:
    """Group the changes in each table that a mixture could define twice.

    That is so if one file has a header for it, and the other dotted keys.
    """
    in_good, in_bad = _ways_defined(good), _ways_defined(bad)
    tables = {p for p in in_good.keys() & in_bad.keys() if len(in_good[p] | in_bad[p]) > 1}
    # Where another table stands between an item of an array and its subtable, they cannot part.
    for entry in (*good.members, *bad.members):
        if 0 in (path := _with_any_index(entry.key)):
            tables.add(path[: path.index(0)])
    by_table = defaultdict(list)
    for change in paths if tables else ():
        path = _with_any_index(paths[change])
        if ends := [end for end in range(len(path) + 1) if path[:end] in tables]:
            by_table[dotted(path[: ends[0]])].append(change)
    return by_table.values()


def _with_any_index(path: Key) -> Key:
    """Return a path with 0 for each item on it, since any two items may be matched."""
    return tuple(step if isinstance(step, str) else 0 for step in path)


def _ways_defined(root: KeyEntry) -> dict[Key, set[Hashable]]:
    """Return how each path comes to exist."""
    ways: dict[Key, set[Hashable]] = defaultdict(set)
    for path, way in dict(_definitions(root, ())).items():
        ways[_with_any_index(path)].add(way)
    return ways


def _definitions(table: KeyEntry, path: Key) -> Iterator[tuple[Key, Hashable]]:
    """Yield each path and its way. Headers come first, so that a dotted key overrides them."""
    has_header = (ValueStyle.SECTION, ValueStyle.SECTION_LIST)
    for entry in sorted(table.members, key=lambda e: (e.style not in has_header, -len(e.key))):
        full_path = path + entry.key
        for length in range(len(path) + 1, len(full_path) + 1):
            is_last = length == len(full_path)
            if entry.style not in has_header:
                yield full_path[:length], (len(path), is_last)
            else:
                yield full_path[:length], entry.style if is_last else ValueStyle.SECTION
        if entry.style is ValueStyle.SECTION:
            yield from _definitions(entry, full_path)
        elif entry.style is ValueStyle.SECTION_LIST:
            for item in entry.members:
                yield from _definitions(item, full_path + item.key)
