"""Make one change of all the places in a lock file that belong to one package.

A *record* is the entry that locks a version of a package. A *reference* is an entry by which a
record, or the project, depends on a package. A package's change has its records, and the references
that only follow from its update. A reference that a record gains or loses in its own update stays
with that record. Each kind of lock file has a function that marks its records and references.
"""

from __future__ import annotations

import functools
import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from samcal.sides.changes import BAD, GOOD, Change, joined_groups
from samcal.sides.files.documents import KeyEntry, ValueStyle
from samcal.sides.files.matching import Pairing
from samcal.sides.files.packages import locked

_DEPENDENCY_TABLES = (
    "dependencies",
    "devDependencies",
    "optionalDependencies",
    "peerDependencies",
    "specifiers",
)
_MODULES = "node_modules/"
_NEEDS_TABLE = re.compile(r"ependencies|require")
_PACKAGE_NAME = r"(?:@[^@/]+/)?[^@/]+"
_YARN_KEY = re.compile(rf"(?P<name>{_PACKAGE_NAME})@")
_PNPM_KEY = re.compile(rf"/?(?P<name>{_PACKAGE_NAME})[@/](?P<version>[^(_]+)")
# Where pnpm has a package under another name, its own stands before the version.
_ALIAS = re.compile(r"/?(?P<name>(?:@[\w.-]+/)?[A-Za-z][\w.-]*)@\d")
# pnpm writes the versions of a package's peers after its own: react-dom@18.2.0(react@18.2.0).
_PEER = re.compile(rf"\(({_PACKAGE_NAME})@([^()]+)")


class _Record(NamedTuple):
    name: str
    version: str
    is_project: bool  # The project's references change whatever its own version does.


class Lock:
    """What the entries of a good and a bad lock file stand for."""

    def __init__(self, mark: Callable[[Lock, KeyEntry], None], *roots: KeyEntry) -> None:
        self.references: dict[KeyEntry, str] = {}
        self._records: dict[KeyEntry, _Record] = {}
        # For each package, those that it depends on in either file, and its versions in each.
        self._needs: dict[str, set[str]] = {}
        self._versions: dict[str, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
        for end, root in enumerate(roots):
            earlier = len(self._records)
            mark(self, root)
            for record in list(self._records.values())[earlier:]:
                self._versions[record.name][end].add(record.version)
        self._updated = {name for name, (old, new) in self._versions.items() if old != new}

    def add_record(
        self, entry: KeyEntry, name: str, version: str = "", is_project: bool = False
    ) -> None:
        """Mark a record, which is only divided on the way to references and further records."""
        version = version or entry.plain_value("version") or ""
        self._records[entry] = _Record(name, version, is_project)
        self._keep_whole(entry)
        needed = self._needs.setdefault(name, set())
        for table in entry.members:
            if _NEEDS_TABLE.search(str(table.key[0])):
                needed.update(member.label or str(member.key[0]) for member in table.members)

    def add_references(self, members: list[KeyEntry]) -> None:
        """Mark the members of a table as references to the packages that their keys name."""
        for member in members:
            alias = _ALIAS.match(member.plain_value("version") or member.unquoted)
            self.references[member] = alias["name"] if alias else str(member.key[0])
            member.indivisible = True

    def _keep_whole(self, entry: KeyEntry) -> None:
        inner = [m for m in entry.members if m not in self.references and m not in self._records]
        for member in inner:
            self._keep_whole(member)
        entry.indivisible = len(inner) == len(entry.members) and all(m.indivisible for m in inner)

    def joined_by_package(self, pairings: Mapping[Change, Pairing]) -> list[Change]:
        """Return one change for each package, and the changes that belong to none as they are."""
        owners = {change: self._owners(change, pairing) for change, pairing in pairings.items()}
        sharing_a_change = joined_groups(owners.values())
        edits: dict[tuple[str, ...], list[Change]] = {}
        for change in filter(owners.get, owners):
            names = sharing_a_change[min(owners[change])]
            edits[names] = [*edits.pop(names, []), change]
        order = _needed_first(self._needs)
        in_order = sorted(edits, key=lambda names: max(order.get(name, 0) for name in names))
        packages = {names: self._change_of(sorted(names), edits[names]) for names in in_order}
        # A package is removed only after those that needed it have been updated or removed.
        # Otherwise undoing an update would leave a lock file that no installer reads.
        updates = {
            n: packages[names] for names in packages for n in sorted(names) if n in self._updated
        }
        for name, update in updates.items():
            for needed in sorted(self._needs[name] & updates.keys()):
                if updates[needed].bad is None:
                    updates[needed].prerequisites = [*updates[needed].prerequisites, update]
        # In this order, the first few changes leave no reference without its record.
        kept = [change for change in packages.values() if change.bad is not None]
        removed = [change for change in reversed(packages.values()) if change.bad is None]
        return [change for change in owners if not owners[change]] + kept + removed

    def _change_of(self, names: list[str], edits: list[Change]) -> Change:
        """Return the change of a package, whose values are its versions."""
        good, bad = (
            " + ".join(
                filter(None, (", ".join(sorted(self._versions[name][end])) for name in names))
            )
            for end in (GOOD, BAD)
        )
        change = locked(" + ".join(names), good or None, bad or None)
        change.followers = edits
        return change

    def _owners(self, change: Change, pairing: Pairing) -> set[str]:
        """Return the packages that an edit belongs to. There are several only for pnpm's peers."""
        owner = self._owner(pairing)
        if owner is None or change.good is None or change.bad is None:
            return set() if owner is None else {owner}
        differing = set(_PEER.findall(change.good)) ^ set(_PEER.findall(change.bad))
        peers = {name for name, _ in differing} & self._updated
        return peers if peers and owner not in self._updated else {owner, *peers}

    def _owner(self, pairing: Pairing) -> str | None:
        reference = self.references.get(pairing.entries[0])
        around: Pairing | None = pairing
        while around and around.entries[0] not in self._records:
            around = around.parent
        if around is None:
            return reference
        records = [self._records[entry] for entry in around.entries if entry in self._records]
        if pairing.parent and reference in self._updated:
            # A package that forks has several references in place of one.
            lists = [map(self.references.get, entry.members) for entry in pairing.parent.entries]
            is_repointed = len(lists) == 2 and all(reference in names for names in lists)
            record_is_as_before = len(records) == 2 and records[0].version == records[1].version
            if is_repointed or record_is_as_before or records[0].is_project:
                return reference
        return records[0].name


def _needed_first(needs: dict[str, set[str]]) -> dict[str, int]:
    """Number the packages so that each comes right after those it needs, as far as cycles allow."""
    needed_by_any = set().union(*needs.values())
    numbers: dict[str, int] = {}
    entered = set()
    stack = sorted(needs, key=lambda name: (name in needed_by_any, name), reverse=True)
    while stack:
        name = stack[-1]
        if name in entered:
            numbers.setdefault(stack.pop(), len(numbers))
        else:
            entered.add(name)
            stack += sorted(needs.get(name, set()) - entered, reverse=True)
    return numbers


def lock_of(good: KeyEntry, bad: KeyEntry) -> Lock | None:
    """Mark the entries of two documents, if they are lock files of a known kind."""
    mark = _marker_for(good) or _marker_for(bad)
    return Lock(mark, good, bad) if mark else None


def _marker_for(root: KeyEntry) -> Callable[[Lock, KeyEntry], None] | None:
    if root.style in (ValueStyle.FLOW_TABLE, ValueStyle.BLOCK_TABLE) and root.member(
        "lockfileVersion"
    ):
        return _mark_npm if root.style is ValueStyle.FLOW_TABLE else _mark_pnpm
    if root.member("__metadata") or "# yarn lockfile v1" in root.source[:1000]:
        return _mark_yarn
    packages = _listed_packages(root)
    is_listed = (
        (root.style is ValueStyle.SECTION or root.member("content-hash"))
        and all(package.plain_value("name") for package in packages)
        and any(package.member("version") for package in packages)
    )
    return _mark_listed if is_listed else None


def _listed_packages(root: KeyEntry) -> list[KeyEntry]:
    """Return the items of these lists. Unlike the members of a table, they have no tag."""
    return [item for item in root.members_of("package", "packages", "packages-dev") if not item.tag]


def _mark_listed(lock: Lock, root: KeyEntry) -> None:
    """Mark a list of packages, as uv, Poetry, PDM, Cargo and Composer write it."""
    for package in _listed_packages(root):
        name = package.plain_value("name") or ""
        for member in package.members:
            if re.search("dependencies|metadata", str(member.key[0])):
                _mark_listed_references(lock, member)
        source = package.member("source")
        is_project = source is None or source.member("virtual", "editable") is not None
        package.label = name
        lock.add_record(package, name, is_project=is_project)
    for member in root.members:
        if member.key == ("metadata", "files"):  # Poetry once kept the checksums here.
            lock.add_references(member.members)


def _mark_listed_references(lock: Lock, entry: KeyEntry) -> None:
    """Mark the items of the lists in an entry: uv's {name = "a"} and Cargo's "a 1.0.0"."""
    for member in entry.members:
        if not entry.is_list:
            _mark_listed_references(lock, member)
        elif name := member.plain_value("name") or (not member.members and member.unquoted):
            member.label = lock.references[member] = name.partition(" ")[0]
            member.indivisible = True


def _mark_npm(lock: Lock, root: KeyEntry) -> None:
    for entry in root.members_of("packages"):
        _, in_modules, name = str(entry.key[0]).rpartition(_MODULES)
        if in_modules:
            lock.add_record(entry, name)
        else:
            lock.add_references(entry.members_of(*_DEPENDENCY_TABLES))
    _mark_npm_tree(lock, root)


def _mark_npm_tree(lock: Lock, parent: KeyEntry) -> None:
    """Mark the nested records that npm wrote before version 3 of its format."""
    for entry in parent.members_of("dependencies"):
        _mark_npm_tree(lock, entry)
        lock.add_record(entry, str(entry.key[0]))


def _mark_yarn(lock: Lock, root: KeyEntry) -> None:
    for entry in root.members:
        if key := _YARN_KEY.match(str(entry.key[0])):
            is_project = "@workspace:" in key.string
            if is_project:
                lock.add_references(entry.members_of(*_DEPENDENCY_TABLES))
            _key_by_name(entry, key["name"])
            lock.add_record(entry, key["name"], is_project=is_project)


def _mark_pnpm(lock: Lock, root: KeyEntry) -> None:
    for project in (root, *root.members_of("importers")):
        lock.add_references(project.members_of(*_DEPENDENCY_TABLES))
    for catalog in root.members_of("catalogs"):
        lock.add_references(catalog.members)
    for entry in root.members_of("packages", "snapshots"):
        if key := _PNPM_KEY.match(str(entry.key[0])):
            lock.add_references(entry.members_of("dependencies", "optionalDependencies"))
            _key_by_name(entry, key["name"])
            lock.add_record(entry, key["name"], key["version"])


def _key_by_name(entry: KeyEntry, name: str) -> None:
    """Let a record whose key has its version be matched with that of another version."""
    entry.heading = entry.source[entry.start : entry.value.start].strip()
    entry.key = (name,)


# npm refuses a lock file in which a package's dependency is missing or out of its range. Packages
# often pin each other, so nearly every plain mixture would be refused. But npm lets a package have
# a copy of its own below it, in `node_modules/a/node_modules/b`. So where a mixture does not meet a
# package's need, the package gets a copy of the version that it had in its own file.

# A lock file's `packages`: a record for each *location* at which a package is installed.
_Tree: TypeAlias = dict[str, dict[str, Any]]

_DEEPEST_COPY = 20  # Packages that need each other could otherwise be nested without end.
_COMPARATOR = re.compile(
    r"(?P<operator>[<>]=?|[=^~]|~>)?v?(?P<numbers>\d+(?:\.\d+){0,2})?(?:\.?[xX*])*(?:[-+][\w.-]+)?"
)


class _Origin(NamedTuple):
    """Where a record of a mixture stands in one of the two files."""

    tree: _Tree
    location: str


def npm_completion(good: str, bad: str) -> Callable[[str], str]:
    """Return what makes a mixture of two texts valid, if they are lock files of npm 7 or later."""
    try:
        locks = json.loads(good), json.loads(bad)
    except ValueError:
        return str
    trees = [
        lock.get("packages")
        for lock in locks
        if isinstance(lock, dict) and "lockfileVersion" in lock
    ]
    usable = [
        tree
        for tree in trees
        if isinstance(tree, dict) and all(isinstance(r, dict) for r in tree.values())
    ]
    return functools.partial(_with_copies, usable) if len(usable) == 2 else str


def _with_copies(ends: list[_Tree], mixture: str) -> str:
    """Return a mixture with the copies that it needs. Without any, its text is untouched."""
    lock = json.loads(mixture)
    tree: _Tree = dict(lock.get("packages", {}))
    origins = {
        location: [_Origin(end, location) for end in ends if end.get(location) == record]
        for location, record in tree.items()
    }
    # A copy changes what the packages below it find, so they are seen to afterwards.
    waiting = sorted(tree, key=lambda location: location.count(_MODULES))
    for location in waiting:
        # The project's own needs are in package.json, which is not mixed here.
        if 0 < location.count(_MODULES) < _DEEPEST_COPY:
            for name, origin in _unmet_needs(tree, location, origins[location]).items():
                copy = f"{location}/{_MODULES}{name}"
                tree[copy], origins[copy] = origin.tree[origin.location], [origin]
                waiting.append(copy)
    if tree == lock.get("packages", {}):
        return mixture
    lock["packages"] = tree
    indent = re.search(r"\n([ \t]+)", mixture)
    return json.dumps(lock, indent=indent[1] if indent else None, ensure_ascii=False) + "\n"


def _unmet_needs(tree: _Tree, location: str, origins: list[_Origin]) -> dict[str, _Origin]:
    """Return the dependencies that a package does not find, and where its own file has each."""
    # Peers are left out, as they cannot have a copy.
    tables = map(tree[location].get, ("dependencies", "optionalDependencies"))
    needs = {name: table[name] for table in tables if isinstance(table, dict) for name in table}
    unmet = {}
    for name, wanted in needs.items():
        originals = [
            _Origin(origin.tree, original)
            for origin in origins
            if (original := _resolved(origin.tree, origin.location, name))
        ]
        present = _resolved(tree, location, name)
        if present is not None:
            version = str(tree[present].get("version"))
            # What the package's own file has is right even if out of range, as for an override.
            usual = [str(each.tree[each.location].get("version")) for each in originals]
            if version in usual or satisfies(version, str(wanted)):
                continue
        if originals:
            unmet[name] = originals[0]
    return unmet


def _resolved(tree: _Tree, location: str, name: str) -> str | None:
    """Return the location at which Node finds a package, looking upwards from another."""
    while location:
        if (candidate := f"{location}/{_MODULES}{name}") in tree:
            return candidate
        location = location.rpartition(f"/{_MODULES}")[0]
    return _MODULES + name if _MODULES + name in tree else None


def satisfies(version: str, wanted: str) -> bool:
    """Tell whether a version is surely in a range of npm. No pre-release or address is."""
    if not re.fullmatch(r"\d{1,18}\.\d{1,18}\.\d{1,18}", version):
        return False
    numbers = tuple(map(int, version.split(".")))
    wanted = re.sub(r"(\S+) - (\S+)", r">=\1 <=\2", wanted)
    wanted = re.sub(r"([<>=^~]) +", r"\1", wanted)
    return any(
        all(_meets(numbers, comparator) for comparator in alternative.split())
        for alternative in wanted.split("||")
    )


def _meets(version: tuple[int, ...], comparator: str) -> bool:
    match = _COMPARATOR.fullmatch(comparator)
    if match is None:
        return False
    bound = tuple(map(int, re.findall(r"\d{1,18}", match["numbers"] or "")))
    start = version[: len(bound)]  # A bound such as 1.2 stands for all that start with it.
    operator = match["operator"] or "="
    if operator == "^":
        fixed = next((index + 1 for index, number in enumerate(bound) if number), len(bound))
    elif operator.startswith("~"):
        fixed = min(len(bound), 2)
    else:
        relations = {"<": start < bound, "=": start == bound, ">": start > bound}
        return any(relations[sign] for sign in operator)
    return start >= bound and version[:fixed] == bound[:fixed]
