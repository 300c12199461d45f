"""Read JSON, INI, XML and the lock files of yarn and pnpm as `documents`.

Where the standard library has a parser, that judges the text, and these only find where its keys
stand. Each raises `LineProblem` for a text that is not in its format.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from xml.parsers import expat

from samcal.sides.files.documents import (
    Key,
    KeyEntry,
    ValueStyle,
    check_depth,
    document,
    entry_at,
    matched,
)
from samcal.textfiles import LineProblem


@dataclass(frozen=True)
class Syntax:
    """Finds the places of values in brackets, as JSON and TOML write them, in a valid text."""

    blank: re.Pattern[str]  # white space and comments
    key: re.Pattern[str]  # with its separator; its first group is given to `read_key`
    scalar: re.Pattern[str]
    read_key: Callable[[str], Key]

    def skip(self, text: str, position: int) -> int:
        """Return the first position from here on that is neither blank nor in a comment."""
        return matched(self.blank, text, position).end()

    def member(self, text: str, start: int, depth: int = 0) -> KeyEntry:
        """Return the key that starts here, with its value."""
        key = matched(self.key, text, start)
        entry = self.value(text, self.skip(text, key.end()), depth)
        entry.start = start
        entry.key = self.read_key(key[1])
        return entry

    def value(self, text: str, start: int, depth: int = 0) -> KeyEntry:
        """Return the value that starts here."""
        check_depth(depth, text, start)
        if text[start] not in "[{":
            scalar = matched(self.scalar, text, start)
            return KeyEntry(text, start, scalar.end(), slice(*scalar.span()), literal=scalar[0])
        style = ValueStyle.FLOW_TABLE if text[start] == "{" else ValueStyle.FLOW_LIST
        members: list[KeyEntry] = []
        position = self.skip(text, start + 1)
        while text[position] not in "]}":
            if style is ValueStyle.FLOW_TABLE:
                member = self.member(text, position, depth + 1)
            else:
                member = self.value(text, position, depth + 1)
                member.key = (len(members),)
            members.append(member)
            position = self.skip(text, member.end)
            if text[position] == ",":
                position = self.skip(text, position + 1)
        # Dotted keys could clash with the keys of the other file.
        is_dotted = any(len(member.key) > 1 for member in members)
        return entry_at(text, start, position + 1, style, members=members, indivisible=is_dotted)


# JSON, also with the comments and last commas that editors' settings have.

_STRING = r'"(?:[^"\\\n]++|\\.)*+"'
_COMMENT = r"//[^\n]*|/\*(?s:.*?)\*/"
_BLANK = rf"(?:\s++|{_COMMENT})*+"
# What is kept is matched too, so that nothing inside it is taken for a comment or a last comma.
_EXTENSION = re.compile(rf"(?P<kept>{_STRING}|[\[{{]\s*,)|{_COMMENT}|,(?={_BLANK}[\]}}])")


@functools.lru_cache(maxsize=1024)  # Keys repeat, and sharing them saves memory too.
def _read_key(written: str) -> Key:
    return (json.loads(written),)


_JSON = Syntax(
    blank=re.compile(_BLANK),
    key=re.compile(rf"({_STRING}){_BLANK}:"),
    scalar=re.compile(rf"{_STRING}|[\w.+-]+"),
    read_key=_read_key,
)


def read_json(text: str) -> KeyEntry:
    plain = _EXTENSION.sub(lambda match: match["kept"] or re.sub(r"[^\n]", " ", match[0]), text)
    try:
        # Python refuses to convert a very long integer, which JSON allows.
        json.loads(plain, parse_int=str)
    except json.JSONDecodeError as error:
        raise LineProblem(error.lineno, f"this is not valid JSON: {error.msg}") from None
    root = _JSON.value(text, _JSON.skip(text, 0))
    root.start, root.end = 0, len(text)
    return root


# INI, also with bare keys, repeated keys and keys above any section. In the dialect of Python's
# `configparser`, a line that is indented more than a key goes on with its value. In the *flat* one
# of git and systemd, indentation means nothing, and only a backslash joins lines. `configparser`
# itself is of no use here, as it keeps no positions.

_HEADER = re.compile(r"\[(.+?)\]\s*(?:[#;].*)?")
_SETTING = re.compile(r"(?P<key>[^=:\[][^=:]*)[=:](?P<value>.*)")
_BARE_KEY = re.compile(r"(?P<key>[\w.-]+|!include.*)\s*(?:[#;].*)?")
_SIMPLE_SETTING = re.compile(r"[A-Za-z][\w.-]*\s*=(?!=)")
_FLAT_HEADER = re.compile(
    r'^\s*\[(?:\w+ "[^"\n]*"|core|user|alias|Unit|Service|Install|Socket|Timer)\]', re.MULTILINE
)


def seems_flat(text: str) -> bool:
    """Tell whether a text is more likely in the flat dialect.

    It is if it has a section of git or systemd, or an indented `key = value` below a whole setting.
    But `key =` with nothing after it starts a list of lines, which only the other dialect has.
    """
    try:
        sections = read_ini(text).members
    except LineProblem:
        return True
    values = [key.source[key.value].split("\n") for table in sections for key in table.members]
    continued = [lines for lines in values if len(lines) > 1]
    if any(not lines[0].strip() for lines in continued):
        return False
    return bool(_FLAT_HEADER.search(text)) or any(
        "=" not in lines[0] and _SIMPLE_SETTING.match(lines[1].strip()) for lines in continued
    )


def read_ini(text: str, is_flat: bool = False) -> KeyEntry:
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
            last_key.extend_to(end)
            last_key.literal += f"\n{words}"
        elif header := _HEADER.fullmatch(words):
            sections.append(entry_at(text, start, end, ValueStyle.INI_SECTION, key=(header[1],)))
            last_key = None
        else:
            last_key = _ini_key(text, start, end, number)
            sections = sections or [entry_at(text, start, end, ValueStyle.INI_SECTION)]
            sections[-1].members.append(last_key)
        sections[-1].extend_to(end)
    return document(text, sections, ValueStyle.SECTION)


def _continues(key: KeyEntry, words: str, indent: int, is_flat: bool) -> bool:
    """Tell whether a line is more of the value of the key before it."""
    if is_flat:
        return key.literal.endswith("\\")
    # A Windows path may end with a backslash too, and then a setting or a header follows.
    starts_anew = _SIMPLE_SETTING.match(words) or words.startswith("[")
    return indent > key.column or (key.literal.endswith(" \\") and not starts_anew)


def _ini_key(text: str, start: int, end: int, line_number: int) -> KeyEntry:
    words = text[start:end].rstrip()
    setting = _SETTING.fullmatch(words) or _BARE_KEY.fullmatch(words)
    if setting is None:
        raise LineProblem(line_number, "this is not valid INI: expected [section] or key = value")
    value_start = start + setting.start("value") if setting.re is _SETTING else start
    name = setting["key"].strip()
    entry = KeyEntry(text, start, end, slice(value_start, end), key=(name,), any_case=True)
    entry.literal = f"{name}={entry.spelt}"
    return entry


# XML. An element that holds only elements has them as members, and one that holds any text is a
# plain value. No entity is expanded, and nothing outside the text is read.

_QUOTED = r""""[^"]*"|'[^']*'"""
_IGNORED = r"<!--.*?-->|<\?.*?\?>"
_DEFINITIONS = rf"\[(?:{_IGNORED}|{_QUOTED}|[^\]])*+\]"
_XML_TOKEN = re.compile(
    rf"<(?P<declaration>\?xml(?=\s)|!DOCTYPE)(?:{_QUOTED}|{_DEFINITIONS}|[^>])*+>"
    rf"|{_IGNORED}|(?P<text><!\[CDATA\[.*?\]\]>|[^<\s][^<]*)"
    rf"|(?P<end_tag></[^>]*>)|<(?P<name>[^\s/>]+)(?:{_QUOTED}|[^>])*+>",
    re.DOTALL,
)
# The attributes that identify an element, the surest first. Include is that of .NET's projects.
_LABEL_ATTRIBUTES = ("id", "name", "key", "Include", "android:name", "Name", "Id", "Key")
_ATTRIBUTE = re.compile(rf"([^\s=]+)\s*=\s*({_QUOTED})")


def read_xml(text: str) -> KeyEntry:
    """Return the entry of an XML document, whose members are its declarations and its root."""
    _validate_xml(text)
    root = document(text, [], ValueStyle.ELEMENT)
    open_elements = [root]
    for token in _XML_TOKEN.finditer(text):
        if token["name"]:
            check_depth(len(open_elements), text, token.start())
            element = _element(text, token)
            open_elements[-1].members.append(element)
            if not token[0].endswith("/>"):
                open_elements.append(element)
        elif token["end_tag"]:
            element = open_elements.pop()
            element.end, element.value = token.end(), slice(element.value.start, token.start())
            if element.style is ValueStyle.VALUE:
                element.members, element.literal = [], text[element.value]
        elif token["text"]:
            open_elements[-1].style = ValueStyle.VALUE
        elif token["declaration"]:
            key = (token["declaration"],)
            root.members.append(entry_at(text, *token.span(), literal=token[0], key=key))
    root.members[-1].label = ""  # There is only one, whatever it is called.
    return root


def attributes(element: KeyEntry) -> dict[str, str]:
    """Return the attributes of an element, as they are spelt."""
    return {name: value[1:-1] for name, value in _ATTRIBUTE.findall(element.heading)}


def _validate_xml(text: str) -> None:
    parser = expat.ParserCreate("utf-8")
    parser.UseForeignDTD(True)  # So an entity such as &nbsp; need not be declared.
    parser.DefaultHandler = lambda _: None  # With this handler, entities are not expanded.
    try:
        parser.Parse(text.encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise LineProblem(error.lineno, f"this is not valid XML: {reason}") from None


def _element(text: str, tag: re.Match[str]) -> KeyEntry:
    element = entry_at(text, tag.end(), tag.end(), ValueStyle.ELEMENT, key=(tag["name"],))
    element.start, element.heading = tag.start(), tag[0].rstrip("/> \t\r\n")
    values = attributes(element)
    element.label = next((values[name] for name in _LABEL_ATTRIBUTES if name in values), None)
    return element


# The lock files of yarn and pnpm, by their indentation alone. That of yarn 1 is not YAML. The
# others are, but programs write them with one key on each line, and a full parser would take many
# seconds for a large one.

_LINE = re.compile(r"^(?P<indent> *)(?P<words>[^\s#][^\n]*)", re.MULTILINE)
_KEY = re.compile(
    r"""(?P<of_table>.*):\s*$|(?P<of_value>"[^"]*"|'[^']*'|\S+?(?=:?(?:\s|$))):?\s*"""
)


def read_outline(text: str) -> KeyEntry:
    """Return the entry of a file in which a key's members are the lines indented below it."""
    root = document(text, [], ValueStyle.BLOCK_TABLE)
    open_entries = [(-1, root)]  # each with its indentation
    for line in _LINE.finditer(text):
        indent = len(line["indent"])
        while open_entries[-1][0] >= indent:
            open_entries.pop()
        check_depth(len(open_entries), text, line.start())
        start, key = line.start("words"), matched(_KEY, line["words"])  # Any first word is a key.
        name = (key["of_table"] or key["of_value"] or "").strip("\"'")
        entry = KeyEntry(text, start, line.end(), slice(start + key.end(), line.end()), key=(name,))
        entry.literal = entry.spelt
        open_entries[-1][1].members.append(entry)
        for _, outer in open_entries[1:]:
            outer.extend_to(entry.end)
            outer.style = ValueStyle.BLOCK_TABLE
        open_entries.append((indent, entry))
    return root
