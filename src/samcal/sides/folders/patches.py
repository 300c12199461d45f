"""Writes the difference between two entries in git's format, which `git apply` takes."""

from __future__ import annotations

import base64
import zlib

from samcal.sides.files.diffs import quoted, unified_diff
from samcal.sides.folders.changes import text_of
from samcal.workspaces.entries import Entry, Kind

_BYTES_IN_A_LINE = 52  # of a binary patch, where one letter gives the count
_LETTERS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"


def file_patch(old_path: str, old: Entry | None, new_path: str, new: Entry | None) -> bytes:
    """Return the patch that adds, removes, edits or renames one file or link."""
    header = []
    if old and new:
        if git_mode(old) != git_mode(new):
            header += [f"old mode {git_mode(old)}".encode(), f"new mode {git_mode(new)}".encode()]
        if old_path != new_path:
            header += [b"rename from " + quoted(old_path), b"rename to " + quoted(new_path)]
    elif old:
        header.append(f"deleted file mode {git_mode(old)}".encode())
    elif new:
        header.append(f"new file mode {git_mode(new)}".encode())

    body = _content_patch(old_path, old, new_path, new)
    if not header and not body:
        return b""
    title = b"diff --git %s %s" % (quoted(f"a/{old_path}"), quoted(f"b/{new_path}"))
    return b"\n".join([title, *header, body])


def git_mode(entry: Entry) -> str:
    """Return the mode as git records it, which tells only whether a file is executable."""
    if entry.kind is Kind.LINK:
        return "120000"
    return "100755" if entry.mode & 0o100 else "100644"


def _content_patch(old_path: str, old: Entry | None, new_path: str, new: Entry | None) -> bytes:
    if old and new and old.digest == new.digest:
        return b""
    old_text, new_text = text_of(old), text_of(new)
    if (old and old_text is None) or (new and new_text is None):
        return _binary_patch(old, new)
    return unified_diff(new_path, old_text, new_text, old_path)


def _binary_patch(old: Entry | None, new: Entry | None) -> bytes:
    no_id = "0" * max(len(entry.digest) for entry in (old, new) if entry)
    old_id, new_id = (entry.digest if entry else no_id for entry in (old, new))
    heading = f"index {old_id}..{new_id}\nGIT binary patch\n".encode()
    return heading + _literal(new) + _literal(old)  # The second serves `git apply --reverse`.


def _literal(entry: Entry | None) -> bytes:
    content = entry.read() if entry else b""
    packed = zlib.compress(content)
    lines = [b"literal %d" % len(content)]
    for start in range(0, len(packed), _BYTES_IN_A_LINE):
        piece = packed[start : start + _BYTES_IN_A_LINE]
        count = _LETTERS[len(piece) - 1 : len(piece)]
        lines.append(count + base64.b85encode(piece, pad=True))
    return b"\n".join(lines) + b"\n\n"
