"""Recognise the changes that ask for another version of a package, and how to pin any other.

A version is always written as an exact pin. With `^1.2.0` or `>=1.2`, the installer would take the
newest version, and the run would say nothing about the one that was meant.
"""

from __future__ import annotations

import re

from samcal.sides.changes import Change, Inside, Package, normal_package_name
from samcal.sides.files.documents import KeyEntry, ValueStyle
from samcal.sides.files.matching import Pairing, label_of
from samcal.sides.files.readers import attributes

_CHECKSUM_BESIDE = "it has a checksum or an address beside it"

_NAME_AND_EXTRAS = r"\s*(?P<name>[A-Za-z0-9][\w.-]*)\s*+(?:\[[\w, .-]*\])?\s*+"
_CONSTRAINT = r"(?:===?|[~!<>]=|[<>])\s*\d[\w.*+!-]*"
_REQUIREMENT = re.compile(
    rf"{_NAME_AND_EXTRAS}\(?(?P<constraints>{_CONSTRAINT}(?:\s*,\s*{_CONSTRAINT})*)"
    r"(?=\)?\s*(?:$|[;#\\]|--))"
)
_ANY_REQUIREMENT = re.compile(rf"{_NAME_AND_EXTRAS}(?:$|[(<>=!~;@])")
_LOWEST_VERSION = re.compile(r"(?:==|~=|>=?)\s*(\d[\w+!-]*(?:\.[\w+!-]+)*)")
_HIGHEST_VERSION = re.compile(r"<=?\s*(\d[\w.+!-]*)")

_NUMBER_OR_VERSION = re.compile(r"((?<![\w.])v?)(\d+(?:\.\d+)*(?:(?:a|b|rc)\d+)?)(?!\w|\.\d)")
# The name before a version in go.mod, a Gemfile, a Dockerfile, build.gradle or a workflow.
_NAME_BEFORE_VERSION = re.compile(r"""([\w@./-]+)(?:[:@]|["'], *["']| (?=v))v?$""")
_LONGEST_LINE = 1000

# The tables whose keys are the names of packages, and the lists whose items are requirements.
_DEPENDENCIES = re.compile(
    r".*[dD]ependencies|dependency-groups|requires?|require-dev|(?:dev-)?packages"
    r"|overrides|resolutions"
)
_CHECKSUM_KEY = re.compile(r"sha\d*(?:sum)?|md5|hash(?:es)?|checksums?|integrity|digest|url|rev")
# A range of versions is named by its first.
_RANGE = re.compile(r"[\^~<>=\[( ]*v?(?P<version>\d\w*(?:[.+-]\w+)*)[\w.,*<>=|^~)\] -]*")


def locked(name: str, good: str | None, bad: str | None) -> Change:
    """Return the change of a package that has a checksum, with its versions as the texts."""
    if good == bad:
        good, bad = good or "no version", f"{bad or 'no version'} with other details"
    package = Package(name, good, bad, _CHECKSUM_BESIDE) if good and bad else None
    return Change(name, good, bad, enclosing=name, is_version=True, opened=Inside(package=package))


def package_in(good: str, bad: str, name: str, head: str = "", tail: str = "") -> Package | None:
    """Return the package of two lines or values that differ in a version, if they do.

    `head` and `tail` are the text that the change writes around `bad`.
    """
    old, new = _REQUIREMENT.match(good), _REQUIREMENT.match(bad)
    if old and new:
        old_version, new_version = _named_version(old), _named_version(new)
        if not old_version or not new_version:
            return None
        obstacle = _CHECKSUM_BESIDE if "--hash" in good + bad else ""
        start, end = new.span("constraints")
        before, after = f"{head}{bad[:start]}==", bad[end:] + tail
        return Package(new["name"], old_version, new_version, obstacle, False, before, after)
    if len(bad) > _LONGEST_LINE:
        return None
    olds, news = _NUMBER_OR_VERSION.split(good), _NUMBER_OR_VERSION.split(bad)
    differing = [i for i, pair in enumerate(zip(olds, news, strict=False)) if len(set(pair)) > 1]
    # Splitting gives the text before a version, its "v", the version itself, and so on.
    if len(olds) != len(news) or len(differing) != 1 or (i := differing[0]) % 3 != 2:
        return None
    before, after = "".join(news[:i]), "".join(news[i + 1 :])
    named = _NAME_BEFORE_VERSION.search(before)
    name = named[1] if named else name
    obstacle = _CHECKSUM_BESIDE if "://" in before else ""
    return Package(name, olds[i], news[i], obstacle, named is None, head + before, after + tail)


def _named_version(requirement: re.Match[str]) -> str | None:
    """Return the version that a requirement pins, or else its lower bound, or else its upper."""
    constraints = requirement["constraints"]
    version = _LOWEST_VERSION.search(constraints) or _HIGHEST_VERSION.search(constraints)
    return version[1] if version else None


def label_requirements(entry: KeyEntry, in_dependencies: bool = False) -> None:
    """Label each requirement in a list of dependencies, which makes it a change of its own."""
    for member in entry.members:
        if entry.is_list and in_dependencies and member.style is ValueStyle.VALUE:
            requirement = _ANY_REQUIREMENT.match(member.unquoted)
            member.label = normal_package_name(requirement["name"]) if requirement else None
        elif member.members:
            is_named_so = any(_DEPENDENCIES.fullmatch(str(step)) for step in member.key)
            label_requirements(member, in_dependencies or is_named_so)


def package_at(pairing: Pairing, good: KeyEntry, bad: KeyEntry, name: str) -> Package | None:
    """Return the package whose version a key of package.json, pom.xml or the like sets."""
    start = bad.source.index(bad.unquoted, bad.value.start)
    head, tail = bad.source[bad.start : start], bad.source[start + len(bad.unquoted) : bad.end]
    if "\n" in head + bad.unquoted:
        return None
    keys = [step for step in pairing.path if isinstance(step, str)]
    package = _package_name(pairing, keys)
    old, new = _RANGE.fullmatch(good.unquoted), _RANGE.fullmatch(bad.unquoted)
    if not package or not old or not new:
        return package_in(good.unquoted, bad.unquoted, name, head, tail)
    has_checksum = keys[-1].lower() == "version" and _has_checksum_beside(pairing)
    obstacle = _CHECKSUM_BESIDE if has_checksum else ""
    before = head + _exact_operator(pairing, keys[0], bad.unquoted)
    return Package(package, old["version"], new["version"], obstacle, False, before, tail)


def package_in_tag(good: KeyEntry, bad: KeyEntry, text: str) -> Package | None:
    """Return the package of an element such as <PackageReference Include="a" Version="1.0"/>."""
    old, new = attributes(good), attributes(bad)
    differing = [name for name in old | new if old.get(name) != new.get(name)]
    version = re.search(r"""\b([Vv]ersion)\s*=\s*["']([^"']*)""", text)
    if not bad.label or not version or differing != [version[1]] or version[1] not in old:
        return None
    before, after = text[: version.start(2)], text[version.end(2) :]
    return Package(bad.label, old[version[1]], version[2], before=before, after=after)


def _package_name(pairing: Pairing, keys: list[str]) -> str | None:
    """Return the name of the package whose version stands in this pairing, if any does."""
    if pairing.parent is None or not pairing.path or not isinstance(pairing.path[-1], str):
        return None
    if keys[-1].lower() == "version":
        if label := label_of(pairing.parent.entries[-1]):
            return label if pairing.parent.path[1:] else None  # or it is the project's own version
        keys = keys[:-1]
    if len(keys) > 1 and _DEPENDENCIES.fullmatch(keys[-2]):
        return keys[-1]
    if keys[-2:-1] == ["properties"]:  # of a pom.xml, where the first artifact that uses it counts
        version = re.escape(f"<version>${{{keys[-1]}}}</version>")
        user = re.search(
            rf"<artifactId>([^<]+)</artifactId>\s*{version}", pairing.entries[-1].source
        )
        return user[1] if user else None
    return None


def _has_checksum_beside(pairing: Pairing) -> bool:
    """Tell whether a key such as sha256 or url changes along with this one."""
    assert pairing.parent
    return any(
        other.change and other.path and _CHECKSUM_KEY.fullmatch(str(other.path[-1]))
        for other, _ in pairing.parent.members
    )


def _exact_operator(pairing: Pairing, table: str, bad: str) -> str:
    """Return what must stand before a version, for it to be no range."""
    while pairing.parent:
        pairing = pairing.parent
    is_toml = pairing.entries[-1].style is ValueStyle.SECTION
    if bad.startswith("==") or (is_toml and table in ("packages", "dev-packages")):  # a Pipfile
        return "=="
    if bad.startswith("v"):
        return "v"
    is_cargo = is_toml and (table in ("workspace", "target") or table.endswith("dependencies"))
    return "=" if is_cargo else ""
