"""A file that holds an environment, and the formats in which it can be read."""

from __future__ import annotations

import enum
import os
import re
from collections.abc import Callable

from samcal.errors import FileError
from samcal.sides.environments.by_hand import read_docker, read_dotenv, read_systemd
from samcal.sides.environments.listing import read_listing, read_zero_ended
from samcal.sides.environments.shells import read_exports, read_set
from samcal.textfiles import (
    LineProblem,
    PathLike,
    decode,
    not_unicode,
    read_bytes,
    unicode_encoding,
)

_ZERO_ENDED = re.compile(rb"(?:[^=\0]+=[^\0]*\0)+(?:[^=\0]+=[^\0]*|\s*)")


class Format(enum.Enum):
    """A way to write an environment. The value is the word by which a user chooses it."""

    ENV = "env"
    EXPORT = "export"
    SET = "set"
    DOTENV = "dotenv"
    DOCKER = "docker"
    SYSTEMD = "systemd"


_READERS: dict[Format, Callable[[str], dict[str, str]]] = {
    Format.ENV: read_listing,
    Format.EXPORT: read_exports,
    Format.SET: read_set,
    Format.DOTENV: read_dotenv,
    Format.DOCKER: read_docker,
    Format.SYSTEMD: read_systemd,
}


class SavedEnvironment:
    """The text of an environment's file. It is read once, as the path may be that of a pipe."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        data = read_bytes(path)
        self.is_zero_ended = bool(_ZERO_ENDED.fullmatch(data))  # as `env -0` writes
        self.text = os.fsdecode(data) if self.is_zero_ended else _text_of(path, data)

    def read_as(self, format: Format) -> dict[str, str]:
        """Return the variables, or raise a `FileError` if the file is not in this format."""
        if self.is_zero_ended:
            return read_zero_ended(self.text)
        try:
            variables = _READERS[format](self.text)
        except LineProblem as problem:
            raise problem.of(self.path) from None
        if any("\0" in name + value for name, value in variables.items()):
            raise FileError(f"{self.path} holds a zero byte, which no variable can")
        return variables

    def try_as(self, format: Format) -> dict[str, str] | None:
        """Return the variables, or None if the file is not in this format."""
        try:
            return self.read_as(format)
        except FileError:
            return None


def _text_of(path: PathLike, data: bytes) -> str:
    """Decode a file, keeping any byte that is not UTF-8."""
    if not unicode_encoding(data).startswith("utf-8"):
        text = decode(data)
        if text is None:
            raise not_unicode(path, data)
        return text
    text = data.decode("utf-8", "surrogateescape").lstrip("\ufeff").rstrip("\x1a")
    if re.search(r"(?<!\r)\n", text):
        # A carriage return that ends only some lines may be the very fault that is looked for.
        return text
    return re.sub(r"\r+\n?", "\n", text)
