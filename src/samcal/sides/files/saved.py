"""A file's text, and the encoding and line ends with which it can be written back as it was."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from samcal.errors import FileError
from samcal.textfiles import WESTERN, PathLike, not_unicode, read_bytes, unicode_encoding

_LINE_ENDS = {"\n": "LF", "\r\n": "CRLF", "\r": "CR"}


@dataclass(frozen=True)
class SavedForm:
    encoding: str
    mark: str
    line_end: str

    def encode(self, text: str) -> bytes:
        if self.line_end != "\n":
            text = re.sub(r"\r?\n", self.line_end, text)
        return (self.mark + text).encode(self.encoding, "surrogateescape")

    def __str__(self) -> str:
        encoding = "a code page" if self.encoding == WESTERN else self.encoding.upper()
        mark = ", a byte-order mark" if self.mark else ""
        return f"{encoding}{mark} and {_LINE_ENDS[self.line_end]} line ends"


@dataclass(frozen=True)
class Saved:
    path: PathLike
    text: str
    form: SavedForm


def read_saved(path: PathLike) -> Saved:
    data = read_bytes(path)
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
    mark = "\ufeff" if text.startswith("\ufeff") else ""
    ends = set(re.findall(r"\r\n?|\n", text))
    end = ends.pop() if len(ends) == 1 else "\n"
    return Saved(path, text.removeprefix(mark).replace(end, "\n"), SavedForm(encoding, mark, end))


def common_form(good: Saved, bad: Saved) -> tuple[SavedForm, list[str]]:
    """That of the good file, which the program is known to read, and a note if the bad differs."""
    form, other = good.form, bad.form
    if other.encoding == WESTERN and form.encoding == "utf-8" and (form.mark + good.text).isascii():
        form = replace(form, encoding=WESTERN)
    if form.encoding == WESTERN and other.encoding == "utf-8" and bad.text.isascii():
        other = replace(other, encoding=WESTERN)
    if "\n" not in bad.text:
        other = replace(other, line_end=form.line_end)
    try:
        form.encode(bad.text)
    except UnicodeError:
        raise FileError(
            f"{bad.path} has characters that the encoding of {good.path} lacks; save both as UTF-8"
        ) from None
    note = (
        f"{good.path} has {form}, but {bad.path} has {other}. Every mixture is saved as "
        f"{good.path} is, so that difference is not tried."
    )
    shown = [
        f"{saved.path} is not Unicode. Its bytes are kept, but shown as Western letters."
        for saved in (good, bad)
        if saved.form.encoding == WESTERN
    ]
    return form, [note] * (form != other) + shown[:1]
