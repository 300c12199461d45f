"""Find the packages among the changed keys of package.json, Cargo.toml, pom.xml and the like."""

from __future__ import annotations

import re

from samcal.sides.files import packages
from samcal.sides.files.keys import xml_keys
from samcal.sides.files.keys.comparing import KeyChange, MemberPlace
from samcal.sides.files.keys.entries import KeyEntry, ValueStyle
from samcal.sides.files.keys.matching import label_of
from samcal.sides.files.splice import FilePackage, Pin

# The tables whose keys are the names of packages, and the lists whose items are requirements.
_DEPENDENCIES = re.compile(
    r".*[dD]ependencies|dependency-groups|requires?|require-dev|(?:dev-)?packages"
    r"|overrides|resolutions"
)
_CHECKSUM_KEY = re.compile(r"sha\d*(?:sum)?|md5|hash(?:es)?|checksums?|integrity|digest|url|rev")
# A range of versions is named by its first.
_RANGE = re.compile(r"[\^~<>=\[( ]*v?(?P<version>\d\w*(?:[.+-]\w+)*)[\w.,*<>=|^~)\] -]*")
_ADDRESS = re.compile(r"\w+(?:\+\w+)?:|git@")


def label_requirements(entry: KeyEntry, in_dependencies: bool = False) -> None:
    """Label each requirement in a list of dependencies, which makes it a change of its own."""
    for member in entry.members:
        if entry.is_list and in_dependencies and member.style is ValueStyle.VALUE:
            member.label = packages.required_name(member.unquoted)
        else:
            is_named_so = any(_DEPENDENCIES.fullmatch(str(step)) for step in member.key)
            label_requirements(member, in_dependencies or is_named_so)


def mark_package(change: KeyChange) -> None:
    """Record the package whose version a change sets, if it sets one."""
    edit, place, text = change
    good, bad = place.good, place.bad
    if good is None or bad is None or text is None:
        return
    if good.heading != bad.heading:
        _mark_attribute(change, good, bad, text)
    elif good.style is bad.style is ValueStyle.VALUE:
        # Its first line is all of the text that no shift has moved.
        start = bad.source.index(bad.unquoted, bad.value.start) - bad.start
        if "\n" not in text[: start + len(bad.unquoted)]:
            around = Pin(text[:start], text[start + len(bad.unquoted) :])
            _mark_value(change, good.unquoted, bad.unquoted, around)
    if edit.package and not edit.package.is_plain_value:
        edit.parts = []


def _mark_value(change: KeyChange, good: str, bad: str, around: Pin) -> None:
    edit, place, _ = change
    name = _package_name(place)
    old, new = _RANGE.fullmatch(good), _RANGE.fullmatch(bad)
    if name and old and new:
        obstacle = packages.CHECKSUM_BESIDE if _has_checksum_beside(place) else None
        pin = Pin(around.before + _exact_operator(place, bad), around.after)
        packages.mark(edit, FilePackage(name, old["version"], new["version"], obstacle), pin)
    elif name and (_ADDRESS.match(good) or _ADDRESS.match(bad)):
        packages.mark(edit, FilePackage(name, None, None, packages.CHECKSUM_BESIDE), around)
    else:
        packages.mark_text(edit, good, bad, around)


def _names(place: MemberPlace) -> list[str]:
    return [step for step in place.path if isinstance(step, str)]


def _package_name(place: MemberPlace) -> str | None:
    """Return the name of the package whose version stands at this place, if any does."""
    names = _names(place)
    if place.parent is None or not place.path or not isinstance(place.path[-1], str):
        return None
    if names[-1].lower() == "version":
        if label := label_of(place.parent.entries[-1]):
            return label if place.parent.path[1:] else None  # or it is the project's own version
        names.pop()
    if len(names) > 1 and _DEPENDENCIES.fullmatch(names[-2]):
        return names[-1]
    if names[-2:-1] == ["properties"]:
        return _user_of_property(place.entries[-1].source, names[-1])
    return None


def _user_of_property(pom: str, name: str) -> str | None:
    """Return the first artifact of a pom.xml whose version is this property."""
    version = re.escape(f"<version>${{{name}}}</version>")
    user = re.search(rf"<artifactId>([^<]+)</artifactId>\s*{version}", pom)
    return user[1] if user else None


def _has_checksum_beside(place: MemberPlace) -> bool:
    """Tell whether a key such as sha256 or url changes along with a key called version."""
    parent = place.parent
    if parent is None or parent.good is None or parent.bad is None:
        return False
    if _names(place)[-1].lower() != "version":
        return False
    old = {member.key: member.meaning for member in parent.good.members}
    return any(
        _CHECKSUM_KEY.fullmatch(str(member.key[-1])) and old.get(member.key) != member.meaning
        for member in parent.bad.members
    )


def _exact_operator(place: MemberPlace, bad: str) -> str:
    """Return what must stand before a version, for it to be no range."""
    root = place
    while root.parent:
        root = root.parent
    is_toml = root.entries[-1].style is ValueStyle.SECTION
    table = _names(place)[0]
    if bad.startswith("==") or (is_toml and table in ("packages", "dev-packages")):  # a Pipfile
        return "=="
    is_cargo = is_toml and (table in ("workspace", "target") or table.endswith("dependencies"))
    if is_cargo and not bad.startswith("v"):
        return "="
    return "v" if bad.startswith("v") else ""


def _mark_attribute(change: KeyChange, good: KeyEntry, bad: KeyEntry, text: str) -> None:
    """Mark an element such as <PackageReference Include="a" Version="1.0"/>."""
    old, new = xml_keys.attributes(good), xml_keys.attributes(bad)
    differing = [name for name in old | new if old.get(name) != new.get(name)]
    version = re.search(r"""\b([Vv]ersion)\s*=\s*["']([^"']*)""", text)
    if bad.label and version and differing == [version[1]]:
        package = FilePackage(bad.label, old.get(version[1]), version[2])
        packages.mark(change.edit, package, Pin(text[: version.start(2)], text[version.end(2) :]))
