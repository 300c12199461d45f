"""Read INI, also with bare keys, repeated keys and keys above any section.

There are two dialects. In that of Python's `configparser`, a line that is indented more than a key
goes on with its value. In the *flat* one of git and systemd, indentation means nothing, and only a
backslash joins lines. `configparser` itself is of no use here, as it keeps no positions.
"""

from __future__ import annotations

import re

from samcal.sides.files.keys.entries import KeyEntry, ValueStyle, document, section
from samcal.textfiles import LineProblem

_HEADER = re.compile(r"\[(.+?)\]\s*(?:[#;].*)?")
_SETTING = re.compile(r"(?P<key>[^=:\[][^=:]*)[=:](?P<value>.*)")
_BARE_KEY = re.compile(r"(?P<key>[\w.-]+|!include.*)\s*(?:[#;].*)?")
_SIMPLE_SETTING = re.compile(r"[A-Za-z][\w.-]*\s*=(?!=)")
_FLAT_HEADER = re.compile(
    r'^\s*\[(?:\w+ "[^"\n]*"|core|user|alias|Unit|Service|Install|Socket|Timer)\]', re.MULTILINE
)


def read(text: str) -> KeyEntry:
    """Return the entry of a file in which indentation continues a value."""
    return _read(text, is_flat=False)


def read_flat(text: str) -> KeyEntry:
    """Return the entry of a file in which indentation means nothing."""
    return _read(text, is_flat=True)


def seems_flat(text: str) -> bool:
    """Tell whether a text is more likely in the flat dialect.

    It is if it has a section of git or systemd, or an indented `key = value` below a whole setting.
    But `key =` with nothing after it starts a list of lines, which only the other dialect has.
    """
    try:
        sections = read(text).members
    except LineProblem:
        return True
    values = [key.source[key.value].split("\n") for table in sections for key in table.members]
    continued = [lines for lines in values if len(lines) > 1]
    if any(not lines[0].strip() for lines in continued):
        return False
    return bool(_FLAT_HEADER.search(text)) or any(
        "=" not in lines[0] and _SIMPLE_SETTING.match(lines[1].strip()) for lines in continued
    )


def _read(text: str, is_flat: bool) -> KeyEntry:
    sections: list[KeyEntry] = []
    last_key: KeyEntry | None = None
    end = -1
    for number, line in enumerate(text.split("\n"), 1):
        words = line.strip()
        indent = len(line) - len(line.lstrip())
        start = end + 1 + indent
        end += 1 + len(line)
        if not words or words[0] in "#;":
            continue
        if last_key and _continues(last_key, words, indent, is_flat):
            last_key.end = end
            last_key.value = slice(last_key.value.start, end)
            last_key.literal += f"\n{words}"
        elif header := _HEADER.fullmatch(words):
            sections.append(section(text, (header[1],), start, end, []))
            last_key = None
        else:
            last_key = _key(text, start, end, number)
            if not sections:
                sections.append(section(text, (), start, end, []))
            sections[-1].members.append(last_key)
        sections[-1].end, sections[-1].style = end, ValueStyle.INI_SECTION
        sections[-1].value = slice(sections[-1].start, end)
    return document(text, sections)


def _continues(key: KeyEntry, words: str, indent: int, is_flat: bool) -> bool:
    """Tell whether a line is more of the value of the key before it."""
    has_backslash = key.literal.endswith("\\")
    if is_flat:
        return has_backslash
    # A Windows path may end with a backslash too, and then a setting or a header follows.
    starts_anew = _SIMPLE_SETTING.match(words) or words.startswith("[")
    return indent > key.column or (key.literal.endswith(" \\") and not starts_anew)


def _key(text: str, start: int, end: int, line_number: int) -> KeyEntry:
    words = text[start:end].rstrip()
    if setting := _SETTING.fullmatch(words):
        value_start = start + setting.start("value")
    elif setting := _BARE_KEY.fullmatch(words):
        value_start = start
    else:
        raise LineProblem(line_number, "this is not valid INI: expected [section] or key = value")
    name = setting["key"].strip()
    entry = KeyEntry(text, start, end, slice(value_start, end), key=(name,), any_case=True)
    entry.literal = f"{name}={entry.spelt}"
    return entry
