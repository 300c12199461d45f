"""Recognise lines that set one thing: a variable, a macro, a kernel option or a requirement."""

from __future__ import annotations

import re

_SETTING = re.compile(
    r"#\s*(\w+) is not set"
    r"|#\s*(?:define|undef)\s+(\w+).*"
    r"|(?:export\s+)?([\w.-]+)(?:\[[\w, .-]*\])?\s*(?:[<>~!:?+]?=|[<>@;]|:\s).*"
    r"|([A-Za-z][\w.-]*)(?:\[[\w, .-]*\])?(?:\s+#.*)?",
    re.DOTALL,
)
_OPTION = re.compile(
    r"-[rcefi]\s|--(?:(?:extra-)?index-url|find-links|trusted-host|(?:no|only)-binary|pre)\b"
    r"|@EXPLICIT"
)
# The address of a package's archive, as in conda's explicit lists.
ARCHIVE = re.compile(
    r"\w+://\S*/(?P<name>\w[\w.+-]*?)-v?(?P<version>\d\w*(?:[.!+%]\d\w*)*)(?=[-.])[^\s/]*\s*"
)
_REMARK = re.compile(r"\s*(?:$|#(?![!\w]))")
_VERSION_CONSTRAINT = re.compile(r"[=<>~]=")


def subject(line: str) -> str | None:
    """Return the name of what a line sets, if it sets anything."""
    if archive := ARCHIVE.fullmatch(line):
        return archive["name"]
    setting = _SETTING.fullmatch(line.strip())
    return setting[setting.lastindex or 0] if setting else None


def is_setting(line: str) -> bool:
    """Tell whether a line sets something, or is an option among requirements."""
    return bool(subject(line) or _OPTION.match(line))


def identity(line: str) -> str | None:
    """Return what two lines share if they set the same thing, however they spell its name."""
    name = subject(line)
    if name and _VERSION_CONSTRAINT.search(line):
        return normal_package_name(name)
    return name


def normal_package_name(name: str) -> str:
    """Return a Python package's name in the form that is the same for all its spellings."""
    return re.sub(r"[-_.]+", "-", name).lower()


def is_remark(line: str) -> bool:
    """Tell whether a line is blank or a comment, in a file where # begins a comment."""
    return bool(_REMARK.match(line)) and not subject(line)
