"""INI as `configparser` reads it, also with bare keys, repeated keys and keys above any section.

`configparser` itself keeps neither comments nor positions.
"""

from __future__ import annotations

import re

from samcal.sides.files.keys.entries import Key, KeyEntry, document, section
from samcal.textfiles import LineProblem

_HEADER = re.compile(r"\[(.+?)\]\s*(?:[#;].*)?")
_SETTING = re.compile(r"([^=:\[][^=:]*)[=:](.*)|([\w.-]+|!include.*)\s*(?:[#;].*)?")


def read(text: str) -> KeyEntry:
    found: list[tuple[Key, int, int, list[KeyEntry]]] = []
    last: KeyEntry | None = None
    end = -1
    for number, line in enumerate(text.split("\n"), 1):
        words, indent = line.strip(), len(line) - len(line.lstrip())
        start, end = end + 1 + indent, end + 1 + len(line)
        if not words or words[0] in "#;":
            continue
        if last and indent > last.column:
            last.end, last.value = end, slice(last.value.start, end)
            last.word += f"\n{words}"
        elif header := _HEADER.fullmatch(words):
            found.append(((header[1],), start, end, []))
            last = None
        elif setting := _SETTING.fullmatch(words):
            bare = setting[3] is not None
            value = slice(start if bare else start + setting.start(2), end)
            last = KeyEntry(text, start, end, value, key=((setting[1] or setting[3]).strip(),))
            last.word, last.any_case = f"{last.key[0]}={last.spelt}", True
            if not found:
                found.append(((), start, end, []))
            found[-1][3].append(last)
        else:
            raise LineProblem(number, "this is not valid INI: expected [section] or key = value")
    return document(text, [section(text, *each) for each in found])
