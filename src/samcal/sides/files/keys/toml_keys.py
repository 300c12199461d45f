"""Read TOML. `tomllib` judges the text and reads the keys, and this finds where they stand."""

from __future__ import annotations

import json
import re
import tomllib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from typing import Any

from samcal.sides.files.keys.brackets import Syntax
from samcal.sides.files.keys.entries import (
    Key,
    KeyEntry,
    ValueStyle,
    check_depth,
    document,
    line_end,
    section,
)
from samcal.textfiles import LineProblem, line_at

_STRING = r""""(?:[^"\\\n]++|\\.)*+"|'[^'\n]*'"""
_LONG_STRING = r'"""(?:[^\\]|\\[\s\S])*?"{3,5}|' + r"'''[\s\S]*?'{3,5}"
_BLANK = r"(?:\s++|#[^\n]*)*+"
_KEY = rf"(?:{_STRING}|[\w. \t-])++"
_HEADER = re.compile(rf"(?P<brackets>\[\[?)(?P<key>{_KEY})")
_TOKEN = re.compile(
    rf"{_LONG_STRING}|{_STRING}|(?P<blank>#[^\n]*|\n|,(?={_BLANK}\}}))|(?P<bracket>[\[\]{{}}])"
)
_PLACE_OF_ERROR = re.compile(r" \(at (?:line (?P<line>\d+))?.*")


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
    root = document(text, [])
    # A subtable of an item of an array of tables lies inside it, as it means nothing without it.
    open_entries: list[tuple[Key, KeyEntry]] = [((), root)]
    for table in _tables(text):
        path = table.key
        while not _lies_in(path, *open_entries[-1]):
            open_entries.pop()
        if path and isinstance(path[-1], int) and open_entries[-1][0] != path[:-1]:
            items = section(text, path[:-1], table.start, table.end, [])
            items.style = ValueStyle.SECTION_LIST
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
        entry.end = table.end
        entry.value = slice(entry.start, entry.end)


def _validate(text: str) -> None:
    try:
        tomllib.loads(text)
    except ValueError as error:
        try:
            tomllib.loads(_with_inline_tables_on_one_line(text))
        except ValueError:
            raise _problem(text, str(error)) from None


def _problem(text: str, message: str) -> LineProblem:
    place = _PLACE_OF_ERROR.search(message)
    line = int(place["line"]) if place and place["line"] else line_at(text, len(text.rstrip()))
    return LineProblem(line, f"this is not valid TOML: {_PLACE_OF_ERROR.sub('', message)}")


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
        members = []
        position = _SYNTAX.skip(text, end)
        while position < len(text) and text[position] != "[":
            member = _SYNTAX.member(text, position)
            member.end = line_end(text, member.end)
            members.append(member)
            position = _SYNTAX.skip(text, member.end)
        yield section(text, path, start, end, members)


def can_splice(good: KeyEntry, bad: KeyEntry) -> bool:
    """Tell whether no mixture defines a table twice, as a header and a dotted key for it would."""
    if _has_scattered_array(good) or _has_scattered_array(bad):
        return False
    in_good, in_bad = _ways_defined(good), _ways_defined(bad)
    return all(len(in_good[path] | in_bad[path]) == 1 for path in in_good.keys() & in_bad.keys())


def _ways_defined(root: KeyEntry) -> dict[Key, set[Hashable]]:
    """Return how each path comes to exist. Any two items may be matched, so indices are all 0."""
    ways: dict[Key, set[Hashable]] = defaultdict(set)
    for path, way in dict(_definitions(root, ())).items():
        ways[tuple(0 if isinstance(step, int) else step for step in path)].add(way)
    return ways


def _has_scattered_array(root: KeyEntry) -> bool:
    """Tell whether another table stands between an item of an array and one of its subtables."""
    return any(isinstance(step, int) for entry in root.descendants() for step in entry.key[:-1])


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


def inline(root: KeyEntry) -> str:
    """Return the same document with every table inline, and every value as it was spelt."""
    top: dict[Any, Any] = {}
    _gather(root, top)
    return "".join(f"{pair}\n" for pair in _spelt_pairs(top))


def _gather(table: KeyEntry, values: dict[Any, Any]) -> None:
    """Put a table's members into nested dicts. An array of tables has its indices as keys."""
    for entry in table.members:
        is_nested = entry.is_table or entry.style is ValueStyle.SECTION_LIST
        inner = values
        for step in entry.key if is_nested else entry.key[:-1]:
            inner = inner.setdefault(step, {})
        if is_nested:
            _gather(entry, inner)
        else:
            inner[entry.key[-1]] = entry.spelt


def _spelt_pairs(table: dict[Any, Any]) -> list[str]:
    return [f"{_spelt_key(key)} = {_spelt_value(value)}" for key, value in table.items()]


def _spelt_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def _spelt_value(value: str | dict[Any, Any]) -> str:
    if isinstance(value, str):
        return value
    if 0 in value:
        return f"[{', '.join(map(_spelt_value, value.values()))}]"
    return f"{{{', '.join(_spelt_pairs(value))}}}"
