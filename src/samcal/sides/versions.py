"""Find the versions that lie between the good and the bad version of a package."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.errors import BlackBoxError
from samcal.search.why.parts import Parts
from samcal.sides.interface import Package

_VERSION = re.compile(
    r"[vV]?(?:(?P<epoch>\d{1,9})[!:])?(?P<release>\d{1,18}(?:\.\d{1,18})*)"
    r"(?P<suffix>(?:[A-Za-z._~-][A-Za-z0-9._~-]{0,80})?)(?:\+[A-Za-z0-9.+~-]{1,80})?"
)
_BETWEEN_VERSIONS = re.compile(r"""[\s,;|'"()\[\]]+""")
# Where a suffix puts a version among those with the same numbers, by its first word.
_UNKNOWN_PRE_RELEASE, _RELEASE, _AFTER_RELEASE = 1, 5, 6
_STAGES = {
    "dev": 0,
    **dict.fromkeys(("a", "alpha"), 2),
    **dict.fromkeys(("b", "beta", "m", "milestone"), 3),
    **dict.fromkeys(("c", "cr", "rc", "pre", "preview"), 4),
    **dict.fromkeys(("final", "ga", "release"), _RELEASE),
    **dict.fromkeys(("post", "p", "patch", "r", "rev", "sp"), _AFTER_RELEASE),
}


class _Rank(NamedTuple):
    """Sorts versions as both PEP 440 and semantic versioning do, wherever they agree."""

    epoch: int
    release: tuple[int, ...]  # without zeros at its end
    stage: int
    rest: tuple[tuple[str, int], ...]  # the words and numbers of the suffix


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
            return Parts(note=f"{opening}. {package.obstacle}")
        if declared is not None:
            between = declared_between(declared, package)
        else:
            try:
                between = _ranked_between(self._listed(package), package)
            except BlackBoxError as error:
                return Parts(note=f"{opening}: {error}.")
        names = (*between, package.bad_version)
        return Parts(names, (frozenset(),) * len(names), ordered=True)

    def _listed(self, package: Package) -> list[str]:
        assert self.list_versions is not None
        versions = versions_in(self.list_versions(package.name), like=package.bad_version)
        if not versions:
            raise BlackBoxError("--versions printed no version")
        return versions


def versions_in(output: str, like: str) -> list[str]:
    """Return the versions that a command printed, spelt in the style of the version `like`.

    They may stand one to a line, or in a list as pip, npm, gem and go print one.
    """
    prefix = like[0] if like.startswith(("v", "V")) else ""
    words = filter(_VERSION.fullmatch, _BETWEEN_VERSIONS.split(output))
    # Counts and dates look like versions, except that they have no dot.
    return [prefix + word.lstrip("vV") for word in words if "." in word or "." not in like]


def declared_between(declared: Sequence[str], package: Package) -> list[str]:
    """Return the declared values strictly between the ends. Raise `ValueError` if that is moot."""
    if package.good_version in declared and package.bad_version in declared:
        good, bad = declared.index(package.good_version), declared.index(package.bad_version)
        return list(declared[good + 1 : bad] if good < bad else declared[bad + 1 : good][::-1])
    if not _has_ranks(package) or not all(map(_VERSION.fullmatch, declared)):
        raise ValueError(package.name)
    return _ranked_between(declared, package)


def _ranked_between(versions: Iterable[str], package: Package) -> list[str]:
    """Return the versions strictly between the ends, each once, from the good end to the bad."""
    good, bad = _rank(package.good_version), _rank(package.bad_version)
    by_rank = {_rank(version): version for version in versions}
    ranks = [rank for rank in by_rank if min(good, bad) < rank < max(good, bad)]
    return [by_rank[rank] for rank in sorted(ranks, reverse=bad < good)]


def _looks_like_versions(package: Package) -> bool:
    """Return whether a package is worth looking up. A setting that is a count is not."""
    has_dots = "." in package.good_version and "." in package.bad_version
    return _has_ranks(package) and (has_dots or not package.is_plain_value)


def _hint_at_the_option(package: Package) -> str:
    if package.obstacle or package.is_plain_value:
        return ""
    return (
        f"To go on to the first bad version of {package.name}, add --versions with a command that "
        "lists those of {name}."
    )


def _has_ranks(package: Package) -> bool:
    return all(map(_VERSION.fullmatch, (package.good_version, package.bad_version)))


def _rank(version: str) -> _Rank:
    match = _VERSION.fullmatch(version)
    assert match is not None
    release = [int(number) for number in match["release"].split(".")]
    while release and release[-1] == 0:
        release.pop()
    pieces = re.findall(r"[a-z]+|\d+", match["suffix"].lower())
    if not pieces:
        stage = _RELEASE
    elif pieces[0].isdigit():  # a packager's revision, as in 1.2-3
        stage = _AFTER_RELEASE
    elif pieces[0] in _STAGES:
        stage = _STAGES[pieces.pop(0)]
    else:
        stage = _UNKNOWN_PRE_RELEASE
    rest = tuple(("", int(piece)) if piece.isdigit() else (piece, 0) for piece in pieces)
    return _Rank(int(match["epoch"] or 0), tuple(release), stage, rest)
