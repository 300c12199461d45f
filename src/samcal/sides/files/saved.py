"""Turn a file's bytes into text, in such a way that the same bytes can be written back."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

from samcal.errors import FileError
from samcal.sides.secrets import secrets_set_in
from samcal.textfiles import WESTERN, not_unicode, unicode_encoding

_LINE_END_NAMES = {"\n": "LF", "\r\n": "CRLF", "\r": "CR"}
_BYTE_ORDER_MARK = "\ufeff"
# In these, the second byte of a character can be that of a backslash or a bracket.
_DOUBLE_BYTE_NAMES = {"cp932": "Shift-JIS", "gb18030": "GBK", "cp950": "Big5"}


@dataclass(frozen=True)
class SavedForm:
    """How a text is saved. A text with mixed line ends keeps them, and has LF as its form."""

    encoding: str
    mark: str
    line_end: str

    def encode(self, text: str) -> bytes:
        """Return the bytes of a text in this form."""
        if self.line_end != "\n":
            text = re.sub(r"\r?\n", self.line_end, text)
        return (self.mark + text).encode(self.encoding, "surrogateescape")

    def __str__(self) -> str:
        names = {WESTERN: "a code page", **_DOUBLE_BYTE_NAMES}
        encoding = names.get(self.encoding, self.encoding.upper())
        mark = ", a byte-order mark" if self.mark else ""
        return f"{encoding}{mark} and {_LINE_END_NAMES[self.line_end]} line ends"


@dataclass(frozen=True)
class Saved:
    """A file's bytes, its text, and the form that leads from the text back to the bytes."""

    path: str
    data: bytes
    text: str
    form: SavedForm

    @cached_property
    def secrets(self) -> frozenset[str]:
        """Return the values that the text around them marks as secrets."""
        return frozenset(secrets_set_in(self.text))

    @property
    def is_unicode(self) -> bool:
        """Tell whether the file is in one of Unicode's encodings."""
        return self.form.encoding.startswith("utf")


def decoded_pair(paths: tuple[str, str], good: bytes, bad: bytes) -> tuple[Saved, Saved]:
    """Return the texts of two files. Their line ends become LF, unless either file mixes them."""
    files = _decoded(paths[0], good), _decoded(paths[1], bad)
    line_ends = [set(re.findall(r"\r\n?|\n", file.text)) for file in files]
    if any(len(ends) > 1 for ends in line_ends):
        return files
    return _with_line_end(files[0], line_ends[0]), _with_line_end(files[1], line_ends[1])


def _decoded(path: str, data: bytes) -> Saved:
    encoding = unicode_encoding(data).removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if data.startswith(b"\xff") else "-be"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if unicode_encoding(data) != "utf-8":
            raise not_unicode(path, data) from None
        # Whichever code page it is, these characters give the same bytes back.
        encoding, text = WESTERN, data.decode(WESTERN, "surrogateescape")
    if "\0" in text:
        raise FileError(f"{path} is not a text file")
    mark = _BYTE_ORDER_MARK if text.startswith(_BYTE_ORDER_MARK) else ""
    return Saved(path, data, text.removeprefix(mark), SavedForm(encoding, mark, "\n"))


def _with_line_end(file: Saved, line_ends: set[str]) -> Saved:
    line_end = min(line_ends, default="\n")
    form = replace(file.form, line_end=line_end)
    return replace(file, text=file.text.replace(line_end, "\n"), form=form)


def double_byte_readings(good: Saved, bad: Saved) -> list[tuple[Saved, Saved]]:
    """Return both files in each East Asian encoding that they could be in."""
    if good.is_unicode and bad.is_unicode:
        return []
    readings = []
    for encoding in _DOUBLE_BYTE_NAMES:
        old, new = _read_as(good, encoding), _read_as(bad, encoding)
        if old and new:
            readings.append((old, new))
    return readings


def _read_as(file: Saved, encoding: str) -> Saved | None:
    form = replace(file.form, encoding=encoding)
    try:
        text = file.data.decode(encoding).replace(form.line_end, "\n")
    except UnicodeError:
        return None
    return replace(file, text=text, form=form) if form.encode(text) == file.data else None


def form_of_mixtures(good: Saved, bad: Saved) -> SavedForm:
    """Return the good file's form, which the program is known to read."""
    form = good.form
    if not bad.is_unicode and good.data.isascii() and form.encoding == "utf-8":
        form = replace(form, encoding=bad.form.encoding)
    try:
        form.encode(bad.text)
    except UnicodeError:
        raise FileError(
            f"{bad.path} has characters that the encoding of {good.path} lacks; save both as UTF-8"
        ) from None
    return form


def untried_form_note(good: Saved, bad: Saved) -> str | None:
    """Return a warning if the bad file is saved in a way that no mixture is."""
    form = form_of_mixtures(good, bad)
    if form.encode(bad.text) == bad.data:
        return None
    return (
        f"{good.path} has {form}, but {bad.path} has {bad.form}. Every mixture is saved as "
        f"{good.path} is, so that difference is not tried; --format text tries it."
    )


def encoding_note(good: Saved, bad: Saved) -> str | None:
    """Return what was assumed about a file that is not Unicode."""
    for file in (good, bad):
        if file.form.encoding == WESTERN:
            return f"{file.path} is not Unicode. Its bytes are kept, but shown as Western letters."
        if not file.data.isascii() and not file.is_unicode:
            name = _DOUBLE_BYTE_NAMES[file.form.encoding]
            return f"{file.path} is not Unicode. Its bytes are kept, and read as {name}."
    return None
