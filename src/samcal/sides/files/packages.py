"""Recognise the texts that ask for another version of a package, and how to pin any other.

A version is always written as an exact pin. With `^1.2.0` or `>=1.2`, the installer would take the
newest version, and the run would say nothing about the one that was meant.
"""

from __future__ import annotations

import re

from samcal.sides.files.splice import FileEdit, FilePackage, Pin
from samcal.sides.files.text.settings import normal_package_name

# What may be written into a file as a version. It has nothing that any format would act on.
VERSION = re.compile(r"-?\w[\w.+!~-]*")
CHECKSUM_BESIDE = "it has a checksum or an address beside it"
_NO_VERSION = "the files do not each give one version of it"

_NAME_AND_EXTRAS = r"\s*(?P<name>[A-Za-z0-9][\w.-]*)\s*(?:\[[\w, .-]*\])?\s*"
_CONSTRAINT = r"(?:===?|[~!<>]=|[<>])\s*\d[\w.*+!-]*"
_REQUIREMENT = re.compile(
    rf"{_NAME_AND_EXTRAS}\(?(?P<constraints>{_CONSTRAINT}(?:\s*,\s*{_CONSTRAINT})*)"
    r"(?=\)?\s*(?:$|[;#\\]|--))"
)
_ADDRESSED_REQUIREMENT = re.compile(rf"{_NAME_AND_EXTRAS}@\s*[\w+]+://")
_ANY_REQUIREMENT = re.compile(rf"{_NAME_AND_EXTRAS}(?:$|[(<>=!~;@])")
_LOWEST_VERSION = re.compile(r"(?:==|~=|>=?)\s*(\d[\w+!-]*(?:\.[\w+!-]+)*)")
_HIGHEST_VERSION = re.compile(r"<=?\s*(\d[\w.+!-]*)")

_NUMBER_OR_VERSION = re.compile(r"((?<![\w.])v?)(\d+(?:\.\d+)*(?:(?:a|b|rc)\d+)?)(?!\w|\.\d)")
# The name before a version in go.mod, a Gemfile, a Dockerfile, build.gradle or a workflow.
_NAME_BEFORE_VERSION = re.compile(r"""([\w@./-]+)(?:[:@]|["'], *["']| (?=v))v?$""")
_LONGEST_LINE = 1000


def required_name(requirement: str) -> str | None:
    """Return the normal name of the package that a requirement of pip asks for."""
    match = _ANY_REQUIREMENT.match(requirement)
    return normal_package_name(match["name"]) if match else None


def mark(edit: FileEdit, package: FilePackage, pin: Pin) -> None:
    """Record an edit's package, and its pin if another version can be written."""
    if package.writable and (package.good is None or package.bad is None):
        package = package._replace(obstacle=_NO_VERSION)
    edit.package = package
    if package.writable:
        edit.pin = pin


def mark_text(edit: FileEdit, good: str, bad: str, around: Pin) -> None:
    """Record the package of an edit whose lines or values differ in a version, if they do.

    `around` is the text that the edit writes before and after `bad`.
    """
    old, new = _REQUIREMENT.match(good), _REQUIREMENT.match(bad)
    if old and new:
        obstacle = CHECKSUM_BESIDE if "--hash" in good + bad else None
        package = FilePackage(new["name"], _named_version(old), _named_version(new), obstacle)
        start, end = new.span("constraints")
        mark(edit, package, Pin(f"{around.before}{bad[:start]}==", bad[end:] + around.after))
    elif addressed := _ADDRESSED_REQUIREMENT.match(good) or _ADDRESSED_REQUIREMENT.match(bad):
        mark(edit, FilePackage(addressed["name"], None, None, CHECKSUM_BESIDE), around)
    elif len(bad) <= _LONGEST_LINE:
        _mark_only_difference(edit, good, bad, around)


def _named_version(requirement: re.Match[str]) -> str | None:
    """Return the version that a requirement pins, or else its lower bound, or else its upper."""
    constraints = requirement["constraints"]
    version = _LOWEST_VERSION.search(constraints) or _HIGHEST_VERSION.search(constraints)
    return version[1] if version else None


def _mark_only_difference(edit: FileEdit, good: str, bad: str, around: Pin) -> None:
    """Mark an edit whose two texts are the same but for one number or version."""
    old, new = _NUMBER_OR_VERSION.split(good), _NUMBER_OR_VERSION.split(bad)
    if len(old) != len(new):
        return
    differing = [index for index in range(len(new)) if old[index] != new[index]]
    # Splitting gives the text before a version, its "v", the version itself, and so on.
    if len(differing) != 1 or differing[0] % 3 != 2:
        return
    index = differing[0]
    before, after = "".join(new[:index]), "".join(new[index + 1 :])
    named = _NAME_BEFORE_VERSION.search(before)
    name = named[1] if named else edit.name
    package = FilePackage(name, old[index], new[index], is_plain_value=named is None)
    mark(edit, package, Pin(around.before + before, after + around.after))
