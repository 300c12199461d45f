"""Split what a user wrote, on the command line or in a list file, into arguments."""

from __future__ import annotations

import re
import shlex

from samcal.errors import UsageError
from samcal.textfiles import PathLike, read_unicode

OPTION_WITH_VALUE = re.compile(r"--?[\w-]+\s+\S")
# After one blank, a # may be part of a value that is prose, as in `--title=Issue # 12`.
_WITH_A_REMARK = re.compile(
    r"(-[^\s=]*(?:[= ](?![A-Z][a-z])\S+(?= # [^\W\d]))?) #\s|(-.*?)(?:\s\s|\t)#\s"
)
# Two may be an option and its value, as in `-Xlinker -s`.
_ROW_OF_OPTIONS = re.compile(r"--?[A-Za-z]\S*(\s+--?[A-Za-z]\S*){2,}")


def split_words(text: str) -> list[str]:
    """Split text into arguments as a shell would."""
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"cannot split {text!r} into words: {error}") from None


def flag_lines(path: PathLike) -> list[str]:
    """Read the lines of a list file, without blank lines and `# remarks`.

    A remark may also follow an option. If the only line is a row of options, each counts as a
    line. Among other lines it is an option with its value, as `--cflags -O2 -g` is.
    """
    lines = []
    for line in map(str.strip, read_unicode(path).split("\n")):
        if remarked := _WITH_A_REMARK.match(line):
            line = (remarked[1] or remarked[2]).rstrip()
        if line and not re.match(r"#(\s|$)", line):
            lines.append(line)
    if len(lines) == 1 and _ROW_OF_OPTIONS.fullmatch(lines[0]):
        return lines[0].split()
    return lines


def line_words(line: str) -> list[str]:
    """Split a line of a list file, which is one argument, or an option and its value."""
    return line.split(None, 1) if OPTION_WITH_VALUE.match(line) else [line]
