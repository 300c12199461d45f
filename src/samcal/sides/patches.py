"""Write the difference between two files as a patch that `git apply` and `patch` take."""

from __future__ import annotations

import base64
import os
import re
import zlib
from collections.abc import Iterator

from samcal.sides.lists import gaps, matches
from samcal.workspaces.entries import Entry, Kind, text_bytes

# Among the marks of all lines: those that differ, with three of context as git and diff write.
_HUNK = re.compile(rb" {0,3}[-+](?: {0,6}[-+])* {0,3}")
# Only LF ends a line in a patch. A CR before it is part of the line.
_LINE = re.compile(rb"[^\n]*\n|[^\n]+")
_NEEDS_ESCAPE = re.compile(rb'[\x00-\x1f"\\\x7f]')

_BYTES_IN_A_LINE = 52  # of a binary patch, where one letter gives the count
_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def unified_diff(path: str, old: bytes | None, new: bytes | None, old_path: str = "") -> bytes:
    """Return the patch from one text to another. None stands for a file that does not exist.

    The patch is empty if no line differs. So adding or removing an empty file needs git's own
    header, which is left to the caller, as are modes and binary files.
    """
    hunks = b"".join(_hunks(_LINE.findall(old or b""), _LINE.findall(new or b"")))
    if not hunks:
        return b""
    old_name = b"/dev/null" if old is None else _in_header(f"a/{old_path or path}")
    new_name = b"/dev/null" if new is None else _in_header(f"b/{path}")
    return b"--- %s\n+++ %s\n%s" % (old_name, new_name, hunks)


def _quoted(path: str) -> bytes:
    """Spell a path as git reads it in a line of text."""
    name = os.fsencode(path)
    escaped = _NEEDS_ESCAPE.sub(lambda byte: b"\\%03o" % ord(byte[0]), name)
    return name if escaped == name else b'"%s"' % escaped


def _in_header(path: str) -> bytes:
    return _quoted(path) + b"\t" * (" " in path)  # The tab shows that the rest is no date.


def _hunks(old: list[bytes], new: list[bytes]) -> Iterator[bytes]:
    """Yield the lines of all hunks, with their headings."""
    lines = []
    for removed, added in gaps(matches(old, new), len(old), len(new)):
        lines += [b"-" + old[i] for i in removed] + [b"+" + new[j] for j in added]
        lines += [b" " + shared for shared in old[removed.stop : removed.stop + 1]]
    skipped = {b"+": 0, b"-": 0}  # the lines so far that the old text, and the new, does not have
    for hunk in _HUNK.finditer(bytes(line[0] for line in lines)):
        spans: list[int] = []
        for mark in skipped:
            count = len(hunk[0]) - hunk[0].count(mark)
            # An empty range is placed by the line before it.
            spans += hunk.start() - skipped[mark] + bool(count), count
            skipped[mark] += hunk[0].count(mark)
        yield b"@@ -%d,%d +%d,%d @@\n" % tuple(spans)
        for line in lines[hunk.start() : hunk.end()]:
            yield line if line.endswith(b"\n") else line + b"\n\\ No newline at end of file\n"


def file_patch(old_path: str, old: Entry | None, new_path: str, new: Entry | None) -> bytes:
    """Return the patch that adds, removes, edits or renames one file or link."""
    header = []
    if old and new:
        if git_mode(old) != git_mode(new):
            header += [f"old mode {git_mode(old)}".encode(), f"new mode {git_mode(new)}".encode()]
        if old_path != new_path:
            header += [b"rename from " + _quoted(old_path), b"rename to " + _quoted(new_path)]
    elif old:
        header.append(f"deleted file mode {git_mode(old)}".encode())
    elif new:
        header.append(f"new file mode {git_mode(new)}".encode())

    old_text, new_text = text_bytes(old), text_bytes(new)
    if old and new and old.digest == new.digest:
        body = b""
    elif (old and old_text is None) or (new and new_text is None):
        no_id = "0" * max(len(entry.digest) for entry in (old, new) if entry)
        ids = "..".join(entry.digest if entry else no_id for entry in (old, new))
        # The second literal serves `git apply --reverse`.
        body = f"index {ids}\nGIT binary patch\n".encode() + _literal(new) + _literal(old)
    else:
        body = unified_diff(new_path, old_text, new_text, old_path)
    if not header and not body:
        return b""
    title = b"diff --git %s %s" % (_quoted(f"a/{old_path}"), _quoted(f"b/{new_path}"))
    return b"\n".join([title, *header, body])


def git_mode(entry: Entry) -> str:
    """Return the mode as git records it, which tells only whether a file is executable."""
    if entry.kind is Kind.LINK:
        return "120000"
    return "100755" if entry.mode & 0o100 else "100644"


def _literal(entry: Entry | None) -> bytes:
    content = entry.read() if entry else b""
    packed = zlib.compress(content)
    lines = [b"literal %d" % len(content)]
    for start in range(0, len(packed), _BYTES_IN_A_LINE):
        piece = packed[start : start + _BYTES_IN_A_LINE]
        count = _LETTERS[len(piece) - 1 : len(piece)]
        lines.append(count + base64.b85encode(piece, pad=True))
    return b"\n".join(lines) + b"\n\n"
