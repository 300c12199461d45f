"""Find the versions that lie between the good and the bad version of a package."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from samcal.errors import BlackBoxError
from samcal.search.why.parts import Parts
from samcal.sides.changes import Package
from samcal.space.versions import is_version, of_flavour, versions_between

_BETWEEN_VERSIONS = re.compile(r"""[\s,;|'"()\[\]]+""")


@dataclass
class VersionSource:
    """Knows the versions of packages, from declared features or else from the user's command."""

    # Returns what the command prints for a name, or raises `BlackBoxError`.
    list_versions: Callable[[str], str] | None = None
    declared: dict[str, Sequence[str]] = field(default_factory=dict)  # by package, in their order

    def steps(self, package: Package) -> Parts:
        """Return the versions after the good one, up to and with the bad one, as ordered parts."""
        declared = self.declared.get(package.name)
        if declared is None and not _looks_like_versions(package):
            return Parts()
        if declared is None and self.list_versions is None:
            return Parts(note=_hint_at_the_option(package))
        opening = f"The versions of {package.name} were not searched"
        if package.obstacle:
            return Parts(note=f"{opening}, since {package.obstacle}.")
        try:
            between = declared_between(declared, package) if declared else self._listed(package)
        except BlackBoxError as error:
            return Parts(note=f"{opening}: {error}.")
        return Parts((*between, package.bad_version), ordered=True)

    def _listed(self, package: Package) -> list[str]:
        assert self.list_versions is not None
        ends = package.good_version, package.bad_version
        listed = _versions_in(self.list_versions(package.name), like=package.bad_version)
        if not listed:
            raise BlackBoxError("--versions printed no version")
        of_the_ends = of_flavour(listed, *ends)
        if not of_the_ends:
            raise BlackBoxError(f"--versions printed none like {package.bad_version}")
        return versions_between(of_the_ends, *ends)


def _versions_in(output: str, like: str) -> list[str]:
    """Return the versions that a command printed, spelt in the style of the version `like`.

    They may stand one to a line, or in a list as pip, npm, gem and go print one.
    """
    prefix = like[0] if like.startswith(("v", "V")) else ""
    words = filter(is_version, _BETWEEN_VERSIONS.split(output))
    # Counts and dates look like versions, except that they have no dot.
    return [prefix + word.lstrip("vV") for word in words if "." in word or "." not in like]


def declared_between(declared: Sequence[str], package: Package) -> list[str]:
    """Return the declared values strictly between the ends. Raise `ValueError` if that is moot."""
    if package.good_version in declared and package.bad_version in declared:
        good, bad = declared.index(package.good_version), declared.index(package.bad_version)
        return list(declared[good + 1 : bad] if good < bad else declared[bad + 1 : good][::-1])
    return versions_between(declared, package.good_version, package.bad_version)


def _looks_like_versions(package: Package) -> bool:
    """Return whether a package is worth looking up. A setting that is a count is not."""
    ends = package.good_version, package.bad_version
    has_dots = all("." in end for end in ends)
    return all(map(is_version, ends)) and (has_dots or not package.is_plain_value)


def _hint_at_the_option(package: Package) -> str:
    if package.obstacle or package.is_plain_value:
        return ""
    return (
        f"To go on to the first bad version of {package.name}, add --versions with a command that "
        "lists those of {name}."
    )
