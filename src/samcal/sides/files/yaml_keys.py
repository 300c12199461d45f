"""Read YAML from the positions of ruamel.yaml's events. No tag is ever constructed."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from samcal.sides.changes import Change
from samcal.sides.files.documents import (
    Key,
    KeyEntry,
    ValueStyle,
    check_depth,
    document,
    entry_at,
    line_end,
    matched,
)
from samcal.textfiles import LineProblem, line_at

# YAML allows these, and ruamel.yaml does not: a later version, and a tab after a line's start.
_LATER_VERSION = re.compile(r"^%YAML[ \t]+1\.[3-9]", re.MULTILINE)
_TAB_AFTER_TEXT = re.compile(r"(?<=\S)[ \t]++")
# A plain key that looks like this is no text, so it is another key than the same in quotes.
_TYPED_SCALAR = re.compile(r"[-+.]?\d[\w.:+-]*|true|false|yes|no|on|off|null|~", re.IGNORECASE)
_KEEPS_BLANK_LINES = re.compile(r"[^|>]*.\d?\+")
_UP_TO_DASH = re.compile(r"(?:\s|#[^\n]*|[&!]\S*)*+-")
_COLON = re.compile(r"[ \t]*:?")
_NEXT_COMMENT = re.compile(r"(?:\n[ \t\r]*(?=\n))*\n(?P<indent>[ \t]*)#[^\n]*")
_STYLES = {
    ("MappingStart", True): ValueStyle.FLOW_TABLE,
    ("MappingStart", False): ValueStyle.BLOCK_TABLE,
    ("SequenceStart", True): ValueStyle.FLOW_LIST,
    ("SequenceStart", False): ValueStyle.BLOCK_LIST,
}


def read(text: str) -> KeyEntry:
    """Return the entry of a YAML document, or of the list of them if there are several."""
    events = iter(_events(text))
    roots: list[KeyEntry] = []
    for event in events:
        if _kind(event) == "DocumentStart":
            root = _node(text, next(events), events, 0)
            if root.spelt:
                root.end = line_end(text, root.end)
                root.key = (len(roots),)
                roots.append(root)
    if len(roots) != 1:
        return document(text, roots, ValueStyle.DOCUMENTS if roots else ValueStyle.BLOCK_TABLE)
    roots[0].start, roots[0].end, roots[0].key = 0, len(text), ()
    return roots[0]


def as_list_of_documents(root: KeyEntry) -> KeyEntry:
    """Return a lone document as a list of one, to compare it with a file that has several."""
    if root.style is ValueStyle.DOCUMENTS or not root.is_table or not root.members:
        return root
    text = root.source
    end = line_end(text, max(root.value.stop, root.members[-1].end))
    lone = dataclasses.replace(root, start=root.value.start, end=end, key=(0,))
    return document(text, [lone], ValueStyle.DOCUMENTS)


def _events(text: str) -> list[Any]:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    # Each replacement is as long as what it replaces, so the positions hold for the real text.
    readable = _LATER_VERSION.sub(lambda version: f"{version[0][:-1]}2", text)
    readable = _TAB_AFTER_TEXT.sub(lambda blanks: " " * len(blanks[0]), readable)
    readable = re.sub("[\udc80-\udcff\x7f-\x9f]", "?", readable)  # of an unknown code page
    try:
        return list(YAML(typ="safe", pure=True).parse(readable))
    except (YAMLError, AssertionError) as error:  # It asserts that it knows the version.
        mark = getattr(error, "problem_mark", None)
        position = mark.index if mark else getattr(error, "position", 0)
        reason = getattr(error, "problem", None) or getattr(error, "reason", error)
        line = line_at(text, min(position, len(text.rstrip())))
        raise LineProblem(line, f"this is not valid YAML: {reason}") from None


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _node(text: str, event: Any, events: Iterator[Any], depth: int) -> KeyEntry:
    """Return the value that starts with this event, taking the rest of it from `events`."""
    start, end, kind = event.start_mark.index, event.end_mark.index, _kind(event)
    check_depth(depth, text, start)
    if kind == "Alias":
        return entry_at(text, start, end, literal=f"*{event.anchor}")
    if kind == "Scalar":
        return _scalar(text, event)
    members: list[KeyEntry] = []
    inner = next(events)
    while not _kind(inner).endswith("End"):
        member = _node(text, inner, events, depth + 1)
        if kind == "MappingStart":
            member = _keyed(_node(text, next(events), events, depth + 1), member, inner)
        else:
            member.key = (len(members),)
            if not event.flow_style:
                dash = matched(_UP_TO_DASH, text, members[-1].end if members else start)
                member.start = dash.end() - 1
        if not event.flow_style:
            _take_comments(member)
        members.append(member)
        inner = next(events)
    end = inner.end_mark.index if event.flow_style else members[-1].end
    style = _STYLES[kind, bool(event.flow_style)]
    entry = KeyEntry(text, start, end, slice(start, end), style, _properties(event), members)
    # In [a: 1], a table has no braces of its own, and no room for another key.
    entry.indivisible = style is ValueStyle.FLOW_TABLE and text[end - 1] != "}"
    return entry


def _properties(event: Any) -> str:
    anchor = f"&{event.anchor} " if event.anchor else ""
    tag = f"!{event.tag} " if event.tag else ""
    return anchor + tag


def _scalar(text: str, event: Any) -> KeyEntry:
    start, end = event.start_mark.index, event.end_mark.index
    spelt = text[start:end]
    is_block = event.style in ("|", ">")
    if is_block and _KEEPS_BLANK_LINES.match(spelt):
        end = start + len(spelt.removesuffix("\n"))
    elif is_block:
        end = start + len(spelt.rstrip("\r\n"))
    quoting = "quoted" if event.style else "plain"
    unseen = "".join(re.findall("[\t\udc80-\udcff\x7f-\x9f]", spelt))  # The parser got others.
    literal = f"{_properties(event)}{quoting} {event.value}{unseen}"
    return entry_at(text, start, end, literal=literal)


def _keyed(value: KeyEntry, key: KeyEntry, key_event: Any) -> KeyEntry:
    """Return a value's entry, widened to hold its key."""
    text = key.source
    if not value.spelt:  # An empty value is placed at whatever comes next.
        value.end = matched(_COLON, text, key.end).end()
        value.value = slice(value.end, value.end)
    before = text[max(0, key.start - 20) : key.start].rstrip(" ")
    is_explicit = before.endswith("?")  # as in "? key"
    value.start = text.rindex("?", 0, key.start) if is_explicit else key.start
    name = getattr(key_event, "value", key.spelt)
    value.key = (name,)
    if _TYPED_SCALAR.fullmatch(name):
        value.heading = key.spelt
    return value


def _take_comments(member: KeyEntry) -> None:
    """Widen a member to the end of its line, and over the comments that are indented below it.

    If a mixture put a block of text before such a comment, it would become part of that text.
    """
    text = member.source
    member.end = line_end(text, member.end)
    column = member.column
    while (comment := _NEXT_COMMENT.match(text, member.end)) and len(comment["indent"]) > column:
        member.end = comment.end()


def tied_by_anchors(changes: list[Change], good: KeyEntry, bad: KeyEntry) -> Iterator[list[Change]]:
    """Yield the changes that add, move or remove an anchor and its aliases."""
    for anchor in sorted({name for name, _ in set(_anchors(good, ())) ^ set(_anchors(bad, ()))}):
        mention = re.compile(rf"[&*]{re.escape(anchor)}(?![^\s,;\]}}])")
        yield [change for change in changes if mention.search(f"{change.good} {change.bad}")]


def _anchors(entry: KeyEntry, path: Key) -> Iterator[tuple[str, Key]]:
    if entry.literal.startswith("&"):
        yield entry.literal[1:].split()[0], path
    for member in entry.members:
        yield from _anchors(member, path + member.key)
