"""This module reads and writes users' text files, whichever system or editor made them.

It is the one place where the bytes of such a file become text. Every failure is a `FileError` that
names the file.
"""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path
from typing import TypeAlias

from samcal.errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 256 * 2**20  # A file is read whole, so this bounds the memory that it can take.
WESTERN = "cp1252"  # This is the code page of Windows in Western Europe and the Americas.
_SAMPLED_BYTES = 400  # An encoding without a mark is guessed from this much of the file.
# The little-endian mark of UTF-32 begins with that of UTF-16, so it must come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size <= MAX_BYTES:
                # A pipe does not tell its size, so one more byte shows whether it is too long.
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    if data is None or len(data) > MAX_BYTES:
        raise FileError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB")
    return data


def unicode_encoding(data: bytes) -> str:
    """Return the Unicode encoding that the bytes seem to be in."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 an ASCII character has one zero byte, and its place gives the byte order.
    sample = data[:_SAMPLED_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) <= len(sample) / 4:
        return "utf-8"
    return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"


def decode(data: bytes, encoding: str | None = None) -> str | None:
    """Return the text with plain newlines, or None if the bytes are not in `encoding`.

    By default the encoding is the Unicode one that they seem to be in.
    """
    try:
        if encoding == WESTERN:
            text = _decode_western(data)
        else:
            text = data.decode(encoding or unicode_encoding(data))
    except UnicodeError:
        return None
    text = text.lstrip("\ufeff")  # This is a byte-order mark.
    text = text.rstrip("\x1a")  # DOS programs end a file with this.
    return re.sub(r"\r+\n?", "\n", text)


def _decode_western(data: bytes) -> str:
    """Decode what is valid UTF-8 as that, and every other byte by the Western code page.

    A file that was edited in two programs can hold both.
    """

    def decode_byte(escape: re.Match[str]) -> str:
        byte = ord(escape[0]) & 0xFF
        return bytes([byte]).decode(WESTERN)

    # Each byte that is not UTF-8 becomes a surrogate character that ends in that byte.
    text = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", decode_byte, text)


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
    readable_start = text.partition("\ufffd")[0]
    line = readable_start.count("\n") + 1
    return FileError(
        f"{path}, line {line}: this is not Unicode, and its code page cannot be told; "
        "save the file as UTF-8"
    )


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8, with its newlines as they are on every system."""
    try:
        Path(path).write_bytes(text.encode("utf-8", "backslashreplace"))
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
