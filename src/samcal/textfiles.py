"""The one place where the bytes of a user's file become text."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path
from typing import TypeAlias

from samcal.errors import FileError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 256 * 2**20
WESTERN = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class LineProblem(Exception):
    """What a reader found wrong at a line of a text, before it is known of which file."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line

    def of(self, path: PathLike) -> FileError:
        return FileError(f"{path}, line {self.line}: {self}")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def read_bytes(path: PathLike) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = (
                file.read(MAX_BYTES + 1) if os.fstat(file.fileno()).st_size <= MAX_BYTES else None
            )
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from error
    if data is None or len(data) > MAX_BYTES:
        raise FileError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB")
    return data


def unicode_encoding(data: bytes) -> str:
    """By the byte-order mark, or by where ASCII characters leave zero bytes."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if marked or 4 * abs(even - odd) <= len(data[:400]):
        return marked or "utf-8"
    return "utf-16-be" if even > odd else "utf-16-le"


def decode(data: bytes, encoding: str | None = None) -> str | None:
    """The text with plain newlines, or None if it is not in this encoding (by default, Unicode)."""
    try:
        text = (
            _western(data)
            if encoding == WESTERN
            else data.decode(encoding or unicode_encoding(data))
        )
    except UnicodeError:
        return None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _western(data: bytes) -> str:
    """What is valid UTF-8 stays so: a file edited in two programs can hold both."""
    text = data.decode("utf-8", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode(WESTERN), text
    )


def read_unicode(path: PathLike) -> str:
    data = read_bytes(path)
    text = decode(data)
    if text is None:
        raise not_unicode(path, data)
    return text


def not_unicode(path: PathLike, data: bytes) -> FileError:
    line = data.decode(unicode_encoding(data), "replace").partition("\ufffd")[0].count("\n") + 1
    return FileError(
        f"{path}, line {line}: this is not Unicode, and its code page cannot be told; "
        "save the file as UTF-8"
    )


def write_text(path: PathLike, text: str) -> None:
    try:
        Path(path).write_bytes(text.encode("utf-8", "backslashreplace"))
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from error
