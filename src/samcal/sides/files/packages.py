"""Recognise the changes that ask for another version of a package, and how to pin any other.

A version is always written as an exact pin. With `^1.2.0` or `>=1.2`, the installer would take the
newest version, and the run would say nothing about the one that was meant.
"""

from __future__ import annotations

import re

from samcal.sides.files.splice import Edit, Package, Pin

# What may be written into a file as a version. It has nothing that any format would act on.
VERSION = re.compile(r"\w[\w.+!~-]*")
CHECKSUM_BESIDE = "it has a checksum or an address beside it"
_NO_VERSION = "the files do not give one version of it each"

_CONSTRAINT = r"(?:===?|[~!<>]=|[<>])\s*\d[\w.*+!-]*"
_REQUIREMENT = re.compile(
    r"""\s*["']?(?P<name>[A-Za-z0-9][\w.-]*)\s*(?:\[[\w, .-]*\])?\s*\(?"""
    rf"(?P<constraints>{_CONSTRAINT}(?:\s*,\s*{_CONSTRAINT})*)"
    r"""(?=\)?\s*(?:$|[;#\\"']|--))"""
)
_LOWEST_VERSION = re.compile(r"(?:==|~=|>=?)\s*(\d[\w+!-]*(?:\.[\w+!-]+)*)")
_HIGHEST_VERSION = re.compile(r"<=?\s*(\d[\w.+!-]*)")


def mark_requirement_line(edit: Edit, good: str, bad: str) -> None:
    """Record the package of an edit whose two texts are requirements, as pip reads them."""
    old, new = _REQUIREMENT.match(good), _REQUIREMENT.match(bad)
    if old is None or new is None:
        return
    package = Package(new["name"], _named_version(old), _named_version(new))
    if "--hash" in good or "--hash" in bad:
        package = package._replace(obstacle=CHECKSUM_BESIDE)
    start, end = new.span("constraints")
    _mark(edit, package, Pin(f"{bad[:start]}==", bad[end:]))


def _named_version(requirement: re.Match[str]) -> str | None:
    """Return the version that a requirement pins, or else its lower bound, or else its upper."""
    constraints = requirement["constraints"]
    version = _LOWEST_VERSION.search(constraints) or _HIGHEST_VERSION.search(constraints)
    return version[1] if version else None


def _mark(edit: Edit, package: Package, pin: Pin) -> None:
    if package.writable and (package.good is None or package.bad is None):
        package = package._replace(obstacle=_NO_VERSION)
    edit.package = package
    if package.writable:
        edit.pin = pin
