"""Split what a user wrote, on the command line or in a list file, into arguments."""

from __future__ import annotations

import re
import shlex

from samcal.errors import UsageError
from samcal.textfiles import PathLike, read_unicode

OPTION_WITH_VALUE = re.compile(r"--?[\w-]+\s+\S")


def split_words(text: str) -> list[str]:
    """Split text into arguments as a shell would."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"cannot split {text!r} into words: {error}") from None


def flag_lines(path: PathLike) -> list[str]:
    """Read the lines of a list file, without blank lines and `# remarks`."""
    lines = map(str.strip, read_unicode(path).split("\n"))
    return [line for line in lines if line and not re.match(r"#(\s|$)", line)]


def line_words(line: str) -> list[str]:
    """Split a line of a list file, which is one argument, or an option and its value."""
    return line.split(None, 1) if OPTION_WITH_VALUE.match(line) else [line]
