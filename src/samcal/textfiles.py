"""This module reads and writes users' text files, whichever system or editor made them.

It is the one place where the bytes of such a file become text. Every failure is a `FileError` that
names the file.
"""

from __future__ import annotations

import contextlib
import json
import os
import re
from pathlib import Path
from typing import TypeAlias

from samcal.errors import FileError, failing_to

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 256 * 2**20  # A file is read whole, so this bounds the memory that it can take.
WESTERN = "cp1252"  # This is the code page of Windows in Western Europe and the Americas.


class LineProblem(Exception):
    """A parser raises this for a mistake at a line, when it does not know the file's name."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line

    def of(self, path: PathLike) -> FileError:
        """Return this problem as an error that names the file and the line."""
        return FileError(f"{path}, line {self.line}: {self}")


def line_at(text: str, position: int) -> int:
    """Return the number of the line, counting from 1, that holds `text[position]`."""
    return text.count("\n", 0, position) + 1


def read_bytes(path: PathLike) -> bytes:
    """Return the bytes of a file, unless it cannot be read or is larger than `MAX_BYTES`."""
    data = None
    with failing_to("read", path), Path(path).open("rb") as file:
        if os.fstat(file.fileno()).st_size <= MAX_BYTES:
            # A pipe does not tell its size, so one more byte shows whether it is too long.
            data = file.read(MAX_BYTES + 1)
    if data is None or len(data) > MAX_BYTES:
        raise FileError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB")
    return data


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that the bytes are in, if they are in any."""
    return json.detect_encoding(data)


def decode(data: bytes) -> str | None:
    """Return the text with plain newlines, or None if the bytes are not Unicode."""
    try:
        return tidied(data.decode(unicode_encoding(data)))
    except UnicodeError:
        return None


def exact_text(data: bytes) -> tuple[str, str]:
    """Return any bytes as text, and the encoding in which that gives the same bytes back.

    A byte-order mark stays in the text, and so do bytes that are no Unicode, as surrogates.
    """
    encoding = unicode_encoding(data)
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(b"\xff") else "-be"
    if not encoding.startswith("utf-8"):
        with contextlib.suppress(UnicodeError):
            return data.decode(encoding), encoding
    return data.decode("utf-8", "surrogateescape"), "utf-8"


def tidied(text: str) -> str:
    """Return a text with plain newlines, and without a byte-order mark or DOS's end of file."""
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def text_of_file(path: PathLike, data: bytes) -> tuple[str, list[str]]:
    """Return the text of a Unicode or a Western file, with a note if it is the latter."""
    if (text := decode(data)) is not None:
        return text, []
    # It is not asked about Unicode too, as it takes some valid UTF-8 for another encoding.
    from charset_normalizer import from_bytes

    western = from_bytes(data, cp_isolation=[WESTERN]).best()
    if western is None:
        raise not_unicode(path, data)
    return tidied(str(western)), [western_note(path)]


def western_note(path: PathLike) -> str:
    """Return what a user must know of a file that was read in the Western code page."""
    return f"{path} is not Unicode, and was read as Windows-1252; if it is not, save it as UTF-8."


def read_unicode(path: PathLike) -> str:
    """Return the text of a file, which must be in a Unicode encoding."""
    data = read_bytes(path)
    text = decode(data)
    if text is None:
        raise not_unicode(path, data)
    return text


def not_unicode(path: PathLike, data: bytes) -> FileError:
    """Return the error for a file that is not Unicode, naming its first bad line."""
    text = data.decode(unicode_encoding(data), "replace")
    line = line_at(text, text.find("\ufffd"))
    return FileError(f"{path}, line {line}: this is not Unicode; save the file as UTF-8")


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, with its newlines as they are on every system."""
    with failing_to("write", path):
        Path(path).write_bytes(text.encode("utf-8", "backslashreplace"))
