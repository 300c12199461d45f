"""TOML: `tomllib` judges the text and reads the keys, and this finds where they stand."""

from __future__ import annotations

import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from typing import Any

from samcal.sides.files.keys.brackets import Syntax
from samcal.sides.files.keys.entries import Key, KeyEntry, check_depth, document, line_end, section
from samcal.textfiles import LineProblem, line_at

_STRING = r""""(?>(?:[^"\\\n]|\\.)*)"|'[^'\n]*'"""
_LONG_STRING = r'"""(?:[^\\]|\\[\s\S])*?"{3,5}|' + r"'''[\s\S]*?'{3,5}"
_KEY = rf"(?>(?:{_STRING}|[\w. \t-])+)"
_HEADER = re.compile(rf"(\[\[?)({_KEY})")


def _read_key(written: str) -> Key:
    if re.fullmatch(r"[\w-]+\s*", written):
        return (written.strip(),)
    table, parts = tomllib.loads(f"{written} = 0"), []
    while table:
        ((part, table),) = table.items()
        parts.append(part)
    return tuple(parts)


_SYNTAX = Syntax(
    re.compile(r"(?>(?:\s|#[^\n]*)*)"),
    re.compile(rf"({_KEY})="),
    re.compile(rf"{_LONG_STRING}|{_STRING}|[\w.:+-]+(?: \d[\w.:+-]+)?"),
    _read_key,
)


def read(text: str) -> KeyEntry:
    try:
        tomllib.loads(text)
    except ValueError as error:
        place = re.search(r" \(at (?:line (\d+))?.*", str(error))
        line = int(place[1]) if place and place[1] else line_at(text, len(text.rstrip()))
        reason = str(error).removesuffix(place[0] if place else "")
        raise LineProblem(line, f"this is not valid TOML: {reason}") from None
    sections: list[KeyEntry] = []
    # A subtable of an item of an array of tables lies inside it, as it means nothing without it.
    items: list[tuple[Key, KeyEntry]] = []
    for path, start, end, members in _tables(text):
        while items and path[: len(items[-1][0])] != items[-1][0]:
            items.pop()
        table = section(text, path[len(items[-1][0]) :] if items else path, start, end, members)
        (items[-1][1].members if items else sections).append(table)
        for _, item in items:
            item.end = table.end
        if path and isinstance(path[-1], int):
            items.append((path, table))
    return document(text, sections)


def _tables(text: str) -> Iterator[tuple[Key, int, int, list[KeyEntry]]]:
    """Each header's path, with the index of every array in it, its span, and its keys."""
    lengths: Counter[Key] = Counter()
    at = _SYNTAX.skip(text, 0)
    while at < len(text):
        path: Key = ()
        start = end = at
        if header := _HEADER.match(text, at):
            parts = _read_key(header[2].strip())
            check_depth(len(parts), text, at)
            for count, part in enumerate(parts, 1):
                path += (part,)
                lengths[path] += header[1] == "[[" and count == len(parts)
                path += (lengths[path] - 1,) if lengths[path] else ()
            end = line_end(text, at)
        members = []
        at = _SYNTAX.skip(text, end)
        while at < len(text) and text[at] != "[":
            members.append(_SYNTAX.member(text, at))
            members[-1].end = line_end(text, members[-1].end)
            at = _SYNTAX.skip(text, members[-1].end)
        yield path, start, end, members


def can_splice(good: KeyEntry, bad: KeyEntry) -> bool:
    """Whether no mixture defines a table twice, as a header and a dotted key for it would."""
    ours, theirs = (dict(_definitions(root, ())) for root in (good, bad))
    astray = any(
        isinstance(part, int) for root in (good, bad) for e in root.members for part in e.key[:-1]
    )
    return not astray and all(theirs.get(path, how) == how for path, how in ours.items())


def _definitions(table: KeyEntry, path: Key) -> Iterator[tuple[Key, object]]:
    """How each path comes to exist. Headers come first, so that a dotted key overrides them."""
    for entry in sorted(table.members, key=lambda e: (e.style != "section", -len(e.key))):
        full = path + entry.key
        for length in range(len(path) + 1, len(full) + 1):
            if entry.style == "section":
                yield full[:length], [type(part) is int for part in full[length:]][:1] == [True]
            else:
                yield full[:length], (path, length == len(full))
        if entry.style == "section":
            yield from _definitions(entry, full)


def inline(root: KeyEntry) -> str:
    """The same document with every table inline, and every value as it was spelt."""
    top: dict[Any, Any] = {}
    _gather(root, top)
    return "".join(f"{pair}\n" for pair in _pairs(top))


def _gather(table: KeyEntry, found: dict[Any, Any]) -> None:
    for entry in table.members:
        is_table, inner = entry.style in ("section", "flow"), found
        for part in entry.key if is_table else entry.key[:-1]:
            inner = inner.setdefault(part, {})
        if is_table:
            _gather(entry, inner)
        else:
            inner[entry.key[-1]] = entry.spelt


def _pairs(table: dict[Any, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else json.dumps(key, ensure_ascii=False)}"
        f" = {_written(value)}"
        for key, value in table.items()
    ]


def _written(value: str | dict[Any, Any]) -> str:
    if isinstance(value, str):
        return value
    if 0 in value:
        return f"[{', '.join(map(_written, value.values()))}]"
    return f"{{{', '.join(_pairs(value))}}}"
