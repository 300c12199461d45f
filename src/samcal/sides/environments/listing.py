"""Read what `env` prints: nothing is quoted, and a value may go on over several lines."""

from __future__ import annotations

import re

from samcal.textfiles import LineProblem

_ASSIGNMENT = re.compile(r"(?P<name>\.?\w[\w.%()@:/+-]*)=(?P<value>.*)", re.DOTALL)
# The last line of wrapped base64 ends in padding, and so looks like a name with no value. Few
# names start with a digit or hold a plus, so such a line is taken for the rest of a value.
_END_OF_BASE64 = re.compile(r"(?=\d|.*\+)(?:[\w+/]{4})*(?:[\w+/]{2}==|[\w+/]{3}=)")
_END_OF_FUNCTION = "}"
_START_OF_KEY = "-----BEGIN "
_END_OF_KEY = "-----END "


def read_zero_ended(text: str) -> dict[str, str]:
    """Return the variables that `env -0` printed."""
    entries = (entry.partition("=") for entry in text.split("\0"))
    return {name: value for name, equals, value in entries if equals}


def read_listing(text: str) -> dict[str, str]:
    """Return the variables that `env` printed. A line that sets none continues the last value."""
    lines = text.rstrip("\n").split("\n")
    lines_by_name: dict[str, list[str]] = {}
    value_lines: list[str] = []
    block_end = 0  # the number of the last line of the function or key that is being read
    for number, line in enumerate(lines, 1):
        if number <= block_end:
            value_lines.append(line)
            continue
        assignment = _ASSIGNMENT.fullmatch(line)
        if assignment and not (value_lines and _END_OF_BASE64.fullmatch(line)):
            value_lines = [assignment["value"]]
            lines_by_name[assignment["name"]] = value_lines
        elif value_lines:
            value_lines.append(line)
        elif line.strip() and not line.startswith("#"):
            raise LineProblem(number, "expected NAME=VALUE")
        if closing := _closing_of_block(value_lines):
            later = range(number, len(lines))
            block_end = next((index + 1 for index in later if lines[index].startswith(closing)), 0)
    return {name: "\n".join(value_lines) for name, value_lines in lines_by_name.items()}


def _closing_of_block(value_lines: list[str]) -> str | None:
    """Return how the last line of a shell function or a key starts, if one has just begun.

    Inside such a block, a line may look like NAME=VALUE and be none.
    """
    if not value_lines:
        return None
    if len(value_lines) == 1 and value_lines[0].startswith("() {"):
        return _END_OF_FUNCTION
    if _START_OF_KEY in value_lines[-1] and _END_OF_KEY not in value_lines[-1]:
        return _END_OF_KEY
    return None
