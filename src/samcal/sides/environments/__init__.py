"""An environment as `env`, `env -0`, `export -p` or a .env file writes it.

Values may be secrets, so an error names a line and never shows it.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

from samcal.errors import FileError
from samcal.sides.environments.dotenv_file import read_dotenv
from samcal.sides.environments.exports import read_exports
from samcal.sides.environments.listing import is_whole_listing, read_listing
from samcal.textfiles import LineProblem, PathLike, decode, not_unicode, read_bytes
from samcal.textfiles import unicode_encoding as encoding_of

_ZERO_ENDED = re.compile(rb"(?:[^=\0]+=[^\0]*\0)+(?:[^=\0]+=[^\0]*|\s*)")
_COMMENTS = r"(?>(?:\s|#[^\n]*)*)"
_BY_HAND = re.compile(r"^(?:#|export\s|[\w.]+(?:\s+=|=[\"']))", re.MULTILINE)


def read_environment(path: PathLike) -> dict[str, str]:
    """The variables, with no `$NAME` expanded. Bytes that are not text reach a program intact."""
    data = read_bytes(path)
    if _ZERO_ENDED.fullmatch(data):
        entries = (os.fsdecode(entry).partition("=") for entry in data.split(b"\0"))
        return {name: value for name, equals, value in entries if equals}
    text = _text(path, data)
    try:
        variables = _read(text, Path(path).name)
    except LineProblem as problem:
        raise problem.of(path) from None
    if any("\0" in name + value for name, value in variables.items()):
        raise FileError(f"{path} holds a zero byte, which no variable can")
    return variables


def _text(path: PathLike, data: bytes) -> str:
    if not encoding_of(data).startswith("utf-8"):
        text = decode(data)
        if text is None:
            raise not_unicode(path, data)
        return text
    text = data.decode("utf-8", "surrogateescape").lstrip("\ufeff").rstrip("\x1a")
    # A carriage return that ends only some lines may be the very fault that is looked for.
    return text if re.search(r"(?<!\r)\n", text) else re.sub(r"\r+\n?", "\n", text)


def _read(text: str, file_name: str) -> dict[str, str]:
    if re.match(rf"{_COMMENTS}(?:declare|typeset|export) -", text):
        return read_exports(text)
    if re.match(rf"{_COMMENTS}export\s", text):
        try:
            return read_exports(text)
        except LineProblem:
            return read_dotenv(text)
    if is_whole_listing(text):
        return read_listing(text)
    try:
        return read_dotenv(text)
    except LineProblem:
        if file_name.startswith(".env") or _BY_HAND.search(text):
            raise
        return read_listing(text)
