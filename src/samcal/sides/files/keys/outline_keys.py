"""Read the lock files of yarn and pnpm, by their indentation alone.

That of yarn 1 is not YAML. The others are, but programs write them with one key on each line, and a
full parser would take many seconds for a large one.
"""

from __future__ import annotations

import re

from samcal.sides.files.keys.entries import KeyEntry, ValueStyle, check_depth, document

_LINE = re.compile(r"^(?P<indent> *)(?P<words>[^\s#][^\n]*)", re.MULTILINE)
_KEY = re.compile(
    r"""(?P<of_table>.*):\s*$|(?P<of_value>"[^"]*"|'[^']*'|\S+?(?=:?(?:\s|$))):?\s*"""
)


def read(text: str) -> KeyEntry:
    """Return the entry of a file in which a key's members are the lines indented below it."""
    root = document(text, [], ValueStyle.BLOCK_TABLE)
    open_entries = [(-1, root)]  # each with its indentation
    for line in _LINE.finditer(text):
        indent = len(line["indent"])
        while open_entries[-1][0] >= indent:
            open_entries.pop()
        check_depth(len(open_entries), text, line.start())
        entry = _entry(text, line)
        open_entries[-1][1].members.append(entry)
        for _, outer in open_entries[1:]:
            outer.end = entry.end
            outer.value = slice(outer.value.start, entry.end)
            outer.style = ValueStyle.BLOCK_TABLE
        open_entries.append((indent, entry))
    return root


def _entry(text: str, line: re.Match[str]) -> KeyEntry:
    key = _KEY.match(line["words"])
    assert key is not None  # Any first word is a key.
    start = line.start("words")
    entry = KeyEntry(text, start, line.end(), slice(start + key.end(), line.end()))
    entry.key = ((key["of_table"] or key["of_value"] or "").strip("\"'"),)
    entry.literal = entry.spelt
    return entry
