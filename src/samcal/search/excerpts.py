"""The part of a program's output that says why it failed."""

from __future__ import annotations

import re

from samcal.space.wording import shorten

_MOST_LINES, _WIDEST = 6, 240
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# The first pattern that any line matches decides, so that a warning never hides an error.
_TELLING = (
    re.compile(r"^(E\s+)?[\w.]+(Error|Exception)\b|^E\s+assert"),
    re.compile(r"\b(error|fatal|panic|panicked)\b(\[\w+\])?\s*(:|at\b)", re.IGNORECASE),
    re.compile(r"\b(error|fatal|fail\w*|invalid|cannot|undefined|denied|not found)\b", re.I),
)


def excerpt(output: bytes | str) -> str:
    """A few lines around the telling one."""
    text = output if isinstance(output, str) else output.decode("utf-8", "replace")
    lines = [line.rstrip() for line in _COLOUR.sub("", text).splitlines() if line.strip()]
    start = max(0, min(_telling(lines) - 1, len(lines) - _MOST_LINES))
    return "\n".join(shorten(line, _WIDEST) for line in lines[start : start + _MOST_LINES])


def telling_line(text: str) -> str:
    """The line that names the error, or else the first."""
    lines = text.splitlines()
    return lines[_telling(lines)].strip() if lines else ""


def _telling(lines: list[str]) -> int:
    found = (at for pattern in _TELLING for at, line in enumerate(lines) if pattern.search(line))
    return next(found, 0)
