"""YAML, from the positions of ruamel.yaml's events. No tag is ever constructed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from samcal.sides.files.keys.entries import Key, KeyEntry, check_depth, document, line_end
from samcal.sides.files.splice import Edit, joined
from samcal.textfiles import LineProblem, line_at


def read(text: str) -> KeyEntry:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError

    try:
        events = iter(list(YAML(typ="safe", pure=True).parse(text)))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        at = mark.index if mark else getattr(error, "position", 0)
        reason = getattr(error, "problem", None) or getattr(error, "reason", "")
        line = line_at(text, min(at, len(text.rstrip())))
        raise LineProblem(line, f"this is not valid YAML: {reason}") from None
    roots = [_node(text, next(events), events, 0) for e in events if _kind(e) == "DocumentStart"]
    roots = [_to_line_end(root) for root in roots if root.spelt]
    if len(roots) == 1:
        roots[0].start, roots[0].end = 0, len(text)
        return roots[0]
    for number, root in enumerate(roots):
        root.key = (number,)
    whole = document(text, roots)
    whole.style = "block list" if roots else "block"
    return whole


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _node(text: str, event: Any, events: Iterator[Any], depth: int) -> KeyEntry:
    start, end, kind = event.start_mark.index, event.end_mark.index, _kind(event)
    check_depth(depth, text, start)
    if kind == "Alias":
        return KeyEntry(text, start, end, slice(start, end), word=f"*{event.anchor}")
    marks = f"&{event.anchor} " * bool(event.anchor) + f"!{event.tag} " * bool(event.tag)
    if kind == "Scalar":
        if event.style in ("|", ">"):
            body = text[start:end]
            kept = re.match(r"[^|>]*.\d?\+", body)
            end = start + len(body.removesuffix("\n") if kept else body.rstrip("\r\n"))
        word = f"{marks}{'quoted' if event.style else 'plain'} {event.value}"
        return KeyEntry(text, start, end, slice(start, end), word=word)
    members: list[KeyEntry] = []
    while not _kind(inner := next(events)).endswith("End"):
        member = _node(text, inner, events, depth + 1)
        if kind == "MappingStart":
            name = getattr(inner, "value", member.spelt)
            member = _pair(member, _node(text, next(events), events, depth + 1), name)
        else:
            member.key = (len(members),)
        members.append(member if event.flow_style else _to_line_end(member))
    end = inner.end_mark.index if event.flow_style else members[-1].end
    entry = KeyEntry(text, start, end, slice(start, end), "flow", marks, members)
    if kind == "SequenceStart":
        entry.style = "flow list" if event.flow_style else "block list"
    elif not event.flow_style:
        entry.style = "block"
    return entry


def _pair(key: KeyEntry, value: KeyEntry, name: str) -> KeyEntry:
    if not value.spelt:  # An empty value is placed at whatever comes next.
        colon = re.compile(r"[ \t]*:?").match(key.source, key.end)
        value.end = colon.end() if colon else key.end
    value.start, value.key = key.start, (name,)
    return value


def _to_line_end(entry: KeyEntry) -> KeyEntry:
    """A comment goes with its line: after a block of text, it would become part of that text."""
    entry.end = line_end(entry.source, entry.end)
    return entry


def joined_by_anchors(changes: list[Edit], good: KeyEntry, bad: KeyEntry) -> list[Edit]:
    """Make one change of those that add, move or remove an anchor and its aliases."""
    unshared = {anchor for anchor, _ in set(_anchors(good, ())) ^ set(_anchors(bad, ()))}
    for anchor in sorted(unshared):
        mention = re.compile(rf"[&*]{re.escape(anchor)}(?![^\s,;\]}}])")
        group = [change for change in changes if mention.search(f"{change.good} {change.bad}")]
        if len(group) > 1:
            changes = [change for change in changes if change not in group] + [joined(group)]
    return changes


def _anchors(entry: KeyEntry, path: Key) -> Iterator[tuple[str, Key]]:
    if entry.word.startswith("&"):
        yield entry.word[1:].split()[0], path
    for member in entry.members:
        yield from _anchors(member, path + member.key)
