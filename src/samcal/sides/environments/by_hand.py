"""Read the environment files that people write: .env, Docker's and systemd's."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator

from samcal.sides.environments.shells import unescape_double_quoted
from samcal.textfiles import LineProblem, line_at

_EXPECTED = "expected NAME=VALUE, with every quote closed"

_SYSTEMD_QUOTED = r"""'(?P<single>[^']*)'|"(?P<double>(?:[^"\\]|\\.)*)\""""
_SYSTEMD_QUOTED_PART = re.compile(rf"(?:{_SYSTEMD_QUOTED})[ \t]*", re.DOTALL)
_SYSTEMD_BLANK = re.compile(r"(?:\s+|[#;][^\n]*)*")
_SYSTEMD_NAME = re.compile(r"(?P<name>[^\s=]+)[ \t]*=[ \t]*")
_SYSTEMD_UNQUOTED = re.compile(r"""(?!["'])(?:[^\\\n]|\\.)*""", re.DOTALL)


def read_dotenv(text: str) -> dict[str, str]:
    """Return the variables of a .env file, as python-dotenv reads it."""
    from dotenv.parser import parse_stream

    variables = {}
    for binding in parse_stream(io.StringIO(text)):
        if binding.key is not None and binding.value is not None:
            variables[binding.key] = binding.value
        elif binding.error or binding.key is not None:
            # The parser counts from the blank lines before the binding.
            written = binding.original.string
            blank_start = written.removesuffix(written.lstrip())
            raise LineProblem(binding.original.line + blank_start.count("\n"), _EXPECTED)
    return variables


def read_docker(text: str) -> dict[str, str]:
    """Return the variables of a file for `docker run --env-file`.

    All after the = is the value. A name alone takes its value from this process, if it has one.
    """
    variables = {}
    for name, value in _docker_lines(text):
        if value is not None:
            variables[name] = value
        elif name in os.environ:
            variables[name] = os.environ[name]
    return variables


def passed_through(text: str) -> list[str]:
    """Return the names that stand alone in a file of Docker's."""
    return [name for name, value in _docker_lines(text) if value is None]


def _docker_lines(text: str) -> Iterator[tuple[str, str | None]]:
    """Yield each name with its value, which is None if the line has no =."""
    for number, indented in enumerate(text.split("\n"), 1):
        line = indented.lstrip().removesuffix("\r")
        if not line or line.startswith("#"):
            continue
        name, equals, value = line.partition("=")
        if not re.fullmatch(r"\S+", name):
            raise LineProblem(number, "expected NAME=VALUE or NAME, with no space in the name")
        yield name, value if equals else None


def read_systemd(text: str) -> dict[str, str]:
    """Return the variables of a file for systemd's `EnvironmentFile=`.

    A comment is a whole line. A value is any quoted parts and then the rest of the line, in which
    quotes are kept and a backslash escapes the next character or joins the next line.
    """
    variables = {}
    position = _after_blanks(text, 0)
    while position < len(text):
        assignment = _SYSTEMD_NAME.match(text, position)
        if assignment is None:
            raise LineProblem(line_at(text, position), _EXPECTED)
        position = assignment.end()
        value = ""
        while quoted := _SYSTEMD_QUOTED_PART.match(text, position):
            value += quoted["single"] or unescape_double_quoted(quoted["double"] or "")
            position = quoted.end()
        rest = _SYSTEMD_UNQUOTED.match(text, position)
        if rest is None:
            raise LineProblem(line_at(text, position), _EXPECTED)
        trimmed = re.sub(r"(?<![\\ \t\r])[ \t\r]+\Z", "", rest[0])
        variables[assignment["name"]] = value + re.sub(r"\\(?:\n|(.))", r"\1", trimmed)
        position = _after_blanks(text, rest.end())
    return variables


def _after_blanks(text: str, position: int) -> int:
    """Return the place after any white space and comments of systemd's that start here."""
    blanks = _SYSTEMD_BLANK.match(text, position)
    assert blanks is not None  # they may be empty
    return blanks.end()
