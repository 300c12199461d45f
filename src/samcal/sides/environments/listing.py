"""What `env` prints: nothing is quoted, and a value may go on over several lines."""

from __future__ import annotations

import re

from samcal.textfiles import LineProblem

_ASSIGNMENT = re.compile(r"([^\W\d][\w.%()@:/-]*)=(.*)", re.DOTALL)
_SET_BY_THE_SYSTEM = re.compile(
    r"^(?:_=[/.]|SHLVL=\d|PWD=/|SystemRoot=\w:|BASH_FUNC_\S+=\(\) \{)", re.MULTILINE
)


def is_whole_listing(text: str) -> bool:
    """Whether it has variables that nobody writes into a .env file."""
    usual = re.findall(r"^(PATH|HOME|HOSTNAME)=[^\"'$\n]+$", text, re.MULTILINE)
    return bool(_SET_BY_THE_SYSTEM.search(text)) or ("PATH" in usual and len(set(usual)) > 1)


def read_listing(text: str) -> dict[str, str]:
    variables: dict[str, list[str]] = {}
    value: list[str] = []
    closing = ""
    lines = text.rstrip("\n").split("\n")
    for number, line in enumerate(lines, 1):
        if not closing and (match := _ASSIGNMENT.fullmatch(line)):
            value = variables[match[1]] = [match[2]]
        elif value:
            value.append(line)
        elif line.strip() and not line.startswith("#"):
            raise LineProblem(number, "expected NAME=VALUE")
        if closing:
            closing = "" if re.match(closing, line) else closing
        elif value and (end := _closing(value)):
            closing = end if any(re.match(end, later) for later in lines[number:]) else ""
    return {name: "\n".join(value) for name, value in variables.items()}


def _closing(value: list[str]) -> str:
    """What ends a shell function or a key, inside which a line may look like NAME=VALUE."""
    if len(value) == 1 and value[0].startswith("() {"):
        return r"\}"
    return "-----END " if "-----BEGIN " in value[-1] and "-----END " not in value[-1] else ""
