"""Write the difference between two files as a patch that `git apply` and `patch` take."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from samcal.sides.lists import gaps, matches

_CONTEXT_LINES = 3  # as git and diff write
# Only LF ends a line in a patch. A CR before it is part of the line.
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_NEEDS_ESCAPE = re.compile(rb'[\x00-\x1f"\\\x7f]')


def unified_diff(path: str, old: bytes | None, new: bytes | None, old_path: str = "") -> bytes:
    """Return the patch from one text to another. None stands for a file that does not exist.

    The patch is empty if no line differs. So adding or removing an empty file needs git's own
    header, which is left to the caller, as are modes and binary files.
    """
    old_lines, new_lines = _LINE.findall(old or b""), _LINE.findall(new or b"")
    hunks = [
        _hunk(differences, old_lines, new_lines) for differences in _nearby(old_lines, new_lines)
    ]
    if not hunks:
        return b""
    old_name = b"/dev/null" if old is None else _in_header(f"a/{old_path or path}")
    new_name = b"/dev/null" if new is None else _in_header(f"b/{path}")
    return b"--- %s\n+++ %s\n%s" % (old_name, new_name, b"".join(hunks))


def quoted(path: str) -> bytes:
    """Spell a path as git reads it in a line of text."""
    name = os.fsencode(path)
    escaped = _NEEDS_ESCAPE.sub(lambda byte: b"\\%03o" % ord(byte[0]), name)
    return name if escaped == name else b'"%s"' % escaped


def _in_header(path: str) -> bytes:
    return quoted(path) + b"\t" * (" " in path)  # The tab shows that the rest is no date.


def _nearby(old: list[bytes], new: list[bytes]) -> Iterator[list[tuple[range, range]]]:
    """Yield the ranges of lines that differ, grouped where their contexts would touch."""
    group: list[tuple[range, range]] = []
    for removed, added in gaps(matches(old, new), len(old), len(new)):
        if not removed and not added:
            continue
        if group and removed.start - group[-1][0].stop > 2 * _CONTEXT_LINES:
            yield group
            group = []
        group.append((removed, added))
    if group:
        yield group


def _hunk(differences: list[tuple[range, range]], old: list[bytes], new: list[bytes]) -> bytes:
    first_removed, first_added = differences[0]
    last_removed, last_added = differences[-1]
    before = min(_CONTEXT_LINES, first_removed.start)
    after = min(_CONTEXT_LINES, len(old) - last_removed.stop)
    old_span = range(first_removed.start - before, last_removed.stop + after)
    new_span = range(first_added.start - before, last_added.stop + after)
    lines = [b"@@ -%s +%s @@\n" % (_spelt_span(old_span), _spelt_span(new_span))]
    position = old_span.start
    for removed, added in differences:
        lines += _marked(b" ", old[position : removed.start])
        lines += _marked(b"-", old[removed.start : removed.stop])
        lines += _marked(b"+", new[added.start : added.stop])
        position = removed.stop
    lines += _marked(b" ", old[position : old_span.stop])
    return b"".join(lines)


def _spelt_span(span: range) -> bytes:
    """Spell a range of lines. An empty one is placed by the line before it."""
    first_line = span.start + 1 if span else span.start
    return b"%d,%d" % (first_line, len(span))


def _marked(mark: bytes, lines: list[bytes]) -> Iterator[bytes]:
    for line in lines:
        yield mark + line
        if not line.endswith(b"\n"):
            yield b"\n\\ No newline at end of file\n"
