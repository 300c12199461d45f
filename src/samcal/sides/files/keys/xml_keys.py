"""Read XML. `expat` judges the text, and this finds where its elements stand.

An element that holds only elements has them as members. One that holds any text is a plain value.
No entity is expanded, and nothing outside the text is read.
"""

from __future__ import annotations

import re
from xml.parsers import expat

from samcal.sides.files.keys.entries import KeyEntry, ValueStyle, check_depth, document
from samcal.textfiles import LineProblem

_QUOTED = r""""[^"]*"|'[^']*'"""
_IGNORED = r"<!--.*?-->|<\?.*?\?>"
_DEFINITIONS = rf"\[(?:{_IGNORED}|{_QUOTED}|[^\]])*+\]"
_TOKEN = re.compile(
    rf"<(?P<declaration>\?xml(?=\s)|!DOCTYPE)(?:{_QUOTED}|{_DEFINITIONS}|[^>])*+>"
    rf"|{_IGNORED}|(?P<text><!\[CDATA\[.*?\]\]>|[^<\s][^<]*)"
    rf"|(?P<end_tag></[^>]*>)|<(?P<name>[^\s/>]+)(?:{_QUOTED}|[^>])*+>",
    re.DOTALL,
)
# The attributes that identify an element, the surest first. Include is that of .NET's projects.
_LABEL_ATTRIBUTES = ("id", "name", "key", "Include", "android:name", "Name", "Id", "Key")
_ATTRIBUTE = re.compile(rf"([^\s=]+)\s*=\s*({_QUOTED})")


def read(text: str) -> KeyEntry:
    """Return the entry of an XML document, whose members are its declarations and its root."""
    _validate(text)
    root = document(text, [], ValueStyle.ELEMENT)
    open_elements = [root]
    for token in _TOKEN.finditer(text):
        if token["name"]:
            check_depth(len(open_elements), text, token.start())
            element = _element(text, token)
            open_elements[-1].members.append(element)
            if not token[0].endswith("/>"):
                open_elements.append(element)
        elif token["end_tag"]:
            _close(open_elements.pop(), token)
        elif token["text"]:
            open_elements[-1].style = ValueStyle.VALUE
        elif token["declaration"]:
            declaration = KeyEntry(text, *token.span(), slice(*token.span()), literal=token[0])
            declaration.key = (token["declaration"],)
            root.members.append(declaration)
    root.members[-1].label = ""  # There is only one, whatever it is called.
    return root


def attributes(element: KeyEntry) -> dict[str, str]:
    """Return the attributes of an element, as they are spelt."""
    return {name: value[1:-1] for name, value in _ATTRIBUTE.findall(element.heading)}


def _validate(text: str) -> None:
    parser = expat.ParserCreate("utf-8")
    parser.UseForeignDTD(True)  # So an entity such as &nbsp; need not be declared.
    parser.DefaultHandler = lambda _: None  # With this handler, entities are not expanded.
    try:
        parser.Parse(text.encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        reason = expat.ErrorString(error.code)
        raise LineProblem(error.lineno, f"this is not valid XML: {reason}") from None


def _element(text: str, tag: re.Match[str]) -> KeyEntry:
    element = KeyEntry(
        text, tag.start(), tag.end(), slice(tag.end(), tag.end()), ValueStyle.ELEMENT
    )
    element.key = (tag["name"],)
    element.heading = tag[0].rstrip("/> \t\r\n")
    values = attributes(element)
    element.label = next((values[name] for name in _LABEL_ATTRIBUTES if name in values), None)
    return element


def _close(element: KeyEntry, end_tag: re.Match[str]) -> None:
    element.end = end_tag.end()
    element.value = slice(element.value.start, end_tag.start())
    if element.style is ValueStyle.VALUE:
        element.members = []
        element.literal = element.source[element.value]
