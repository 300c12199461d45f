"""Prepare what a run printed for `why`, which tells one failure from another by it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping

# Compilers put the error first and test runners put it last, so both ends of a stream are kept.
BYTES_AT_EACH_END = 256 * 2**10


def both_ends(stream: bytes) -> str:
    """Return a stream as text, without its middle if it is long.

    The gap is widened to whole lines, or else words, since half a secret is not recognised.
    """
    if len(stream) >= 2 * BYTES_AT_EACH_END:
        head, tail = stream[:BYTES_AT_EACH_END], stream[-BYTES_AT_EACH_END:]
        head = head.rpartition(b"\n")[0] or head.rpartition(b" ")[0]
        tail = tail.partition(b"\n")[2] or tail.partition(b" ")[2]
        stream = head + b"\n" + tail
    return os.fsdecode(stream)


def valid_text(text: str) -> str:
    """Return a text with U+FFFD in place of the bytes that were no UTF-8."""
    try:
        return text.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair
        return text.encode("utf-8", "replace").decode()


def without_scratch_paths(stream: bytes, placeholders_by_path: Mapping[str, str]) -> bytes:
    """Put a placeholder for each path that is new at every run, and so would tell runs apart."""
    spellings = {os.path.realpath(path): text for path, text in placeholders_by_path.items()}
    spellings.update(placeholders_by_path)
    for path in sorted(spellings, key=len, reverse=True):  # a file comes before its folder
        stream = stream.replace(os.fsencode(path), spellings[path].encode())
    return stream


def one_member_to_a_line(body: str) -> str:
    """Spread JSON over lines, so that a request's id and its error do not share one."""
    try:
        return json.dumps(json.loads(body), indent=0, ensure_ascii=False)
    except (ValueError, RecursionError):
        return body
