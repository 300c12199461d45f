"""Find the versions that lie between the good and the bad version of a package."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from samcal.errors import BlackBoxError
from samcal.search.why.parts import Parts
from samcal.sides.changes import Package
from samcal.space.versions import is_version, of_flavour, versions_between

_HINT = (
    "To go on to the first bad version of {}, add --versions with a command that lists those of "
    "{{name}}."
)
_BETWEEN_VERSIONS = re.compile(r"""[\s,;|'"()\[\]]+""")


@dataclass
class VersionSource:
    """Knows the versions of packages, from declared features or else from the user's command."""

    # Returns what the command prints for a name, or raises `BlackBoxError`.
    list_versions: Callable[[str], str] | None = None
    declared: dict[str, Sequence[str]] = field(default_factory=dict)  # by package, in their order

    def steps(self, package: Package) -> Parts:
        """Return the versions after the good one, up to and with the bad one, as ordered parts."""
        name, *ends = package[:3]
        declared = self.declared.get(name)
        if declared is None:
            is_a_count = package.is_plain_value and not all("." in end for end in ends)
            if is_a_count or not all(map(is_version, ends)):
                return Parts()
            if self.list_versions is None:
                has_hint = not package.obstacle and not package.is_plain_value
                return Parts(note=_HINT.format(name) if has_hint else "")
        opening = f"The versions of {name} were not searched"
        if package.obstacle:
            return Parts(note=f"{opening}, since {package.obstacle}.")
        try:
            between = declared_between(declared, package) if declared else self._listed(package)
        except BlackBoxError as error:
            return Parts(note=f"{opening}: {error}.")
        return Parts((*between, package.bad_version), ordered=True)

    def _listed(self, package: Package) -> list[str]:
        """Return the versions between the ends that the command prints, spelt as the bad one is.

        They may stand one to a line, or in a list as pip, npm, gem and go print one.
        """
        assert self.list_versions is not None
        name, good, bad = package[:3]
        prefix = bad[0] if bad.startswith(("v", "V")) else ""
        words = filter(is_version, _BETWEEN_VERSIONS.split(self.list_versions(name)))
        # Counts and dates look like versions, except that they have no dot.
        listed = [prefix + word.lstrip("vV") for word in words if "." in word or "." not in bad]
        of_the_ends = of_flavour(listed, good, bad)
        if not of_the_ends:
            what = f"none like {bad}" if listed else "no version"
            raise BlackBoxError(f"--versions printed {what}")
        return versions_between(of_the_ends, good, bad)


def declared_between(declared: Sequence[str], package: Package) -> list[str]:
    """Return the declared values strictly between the ends. Raise `ValueError` if that is moot."""
    if package.good_version in declared and package.bad_version in declared:
        good, bad = declared.index(package.good_version), declared.index(package.bad_version)
        return list(declared[good + 1 : bad] if good < bad else declared[bad + 1 : good][::-1])
    return versions_between(declared, package.good_version, package.bad_version)
