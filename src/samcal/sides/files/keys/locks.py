"""Make one change of all the places in a lock file that belong to one package.

A *record* is the entry that locks a version of a package. A *reference* is an entry by which a
record, or the project, depends on a package. A package's change has its records, and the references
that only follow from its update. A reference that a record gains or loses in its own update stays
with that record.

Each kind of lock file has a function that marks its records and references.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from samcal.sides.changes import Change
from samcal.sides.files.keys.comparing import KeyChange
from samcal.sides.files.keys.entries import KeyEntry, ValueStyle
from samcal.sides.files.keys.matching import Place
from samcal.sides.files.packages import locked

_DEPENDENCY_TABLE = re.compile(r"(?:dev|optional|peer)?[dD]ependencies|specifiers")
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
    is_project: bool = False  # The project's references change whatever its own version does.


@dataclass
class Lock:
    """What the entries of a good and a bad lock file stand for."""

    records: dict[KeyEntry, _Record] = field(default_factory=dict)
    references: dict[KeyEntry, str] = field(default_factory=dict)
    # For each package, the names of those that it depends on in either file.
    needs: dict[str, set[str]] = field(default_factory=dict)

    def add_record(self, entry: KeyEntry, record: _Record) -> None:
        """Mark a record, which is only divided on the way to references and further records."""
        self.records[entry] = record
        self._keep_whole(entry)
        needed = self.needs.setdefault(record.name, set())
        for table in entry.members:
            if _NEEDS_TABLE.search(str(table.key[0])):
                needed.update(member.label or str(member.key[0]) for member in table.members)

    def add_references(self, table: KeyEntry) -> None:
        """Mark the keys of a table as references to the packages that they name."""
        for member in table.members:
            alias = _ALIAS.match(member.plain_value("version") or member.unquoted)
            self.references[member] = alias["name"] if alias else str(member.key[0])
            member.indivisible = True

    def _keep_whole(self, entry: KeyEntry) -> None:
        inner = [member for member in entry.members if not self._is_marked(member)]
        for member in inner:
            self._keep_whole(member)
        entry.indivisible = len(inner) == len(entry.members) and all(m.indivisible for m in inner)

    def _is_marked(self, entry: KeyEntry) -> bool:
        return entry in self.references or entry in self.records


def lock_of(good: KeyEntry, bad: KeyEntry) -> Lock | None:
    """Mark the entries of two documents, if they are lock files of a known kind."""
    mark = _marker_for(good) or _marker_for(bad)
    if mark is None:
        return None
    lock = Lock()
    mark(lock, good)
    mark(lock, bad)
    return lock


def _marker_for(root: KeyEntry) -> Callable[[Lock, KeyEntry], None] | None:
    if root.style is ValueStyle.FLOW_TABLE and root.member("lockfileVersion"):
        return _mark_npm
    if root.style is ValueStyle.BLOCK_TABLE and root.member("lockfileVersion"):
        return _mark_pnpm
    if root.member("__metadata") or "# yarn lockfile v1" in root.source[:1000]:
        return _mark_yarn
    packages = list(_listed_packages(root))
    if packages and all(package.plain_value("name") for package in packages):
        is_toml = root.style is ValueStyle.SECTION
        if any(package.member("version") for package in packages) and (
            is_toml or root.member("content-hash")
        ):
            return _mark_listed
    return None


def _listed_packages(root: KeyEntry) -> Iterator[KeyEntry]:
    for member in root.members:
        if member.is_list and member.key in (("package",), ("packages",), ("packages-dev",)):
            yield from member.members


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
        lock.add_record(package, _Record(name, package.plain_value("version") or "", is_project))
    for member in root.members:
        if member.key == ("metadata", "files"):  # Poetry once kept the checksums here.
            lock.add_references(member)


def _mark_listed_references(lock: Lock, entry: KeyEntry) -> None:
    """Mark the items of the lists in an entry: uv's {name = "a"} and Cargo's "a 1.0.0"."""
    for member in entry.members:
        if not entry.is_list:
            _mark_listed_references(lock, member)
        elif name := member.plain_value("name") or (not member.members and member.unquoted):
            member.label = lock.references[member] = name.partition(" ")[0]
            member.indivisible = True


def _mark_npm(lock: Lock, root: KeyEntry) -> None:
    packages = root.member("packages")
    for entry in packages.members if packages else ():
        _, in_modules, name = str(entry.key[0]).rpartition("node_modules/")
        if in_modules:
            lock.add_record(entry, _Record(name, entry.plain_value("version") or ""))
        else:
            _mark_dependency_tables(lock, entry)
    _mark_npm_tree(lock, root)


def _mark_npm_tree(lock: Lock, parent: KeyEntry) -> None:
    """Mark the nested records that npm wrote before version 3 of its format."""
    dependencies = parent.member("dependencies")
    for entry in dependencies.members if dependencies else ():
        _mark_npm_tree(lock, entry)
        lock.add_record(entry, _Record(str(entry.key[0]), entry.plain_value("version") or ""))


def _mark_dependency_tables(lock: Lock, entry: KeyEntry) -> None:
    for member in entry.members:
        if _DEPENDENCY_TABLE.fullmatch(str(member.key[0])):
            lock.add_references(member)


def _mark_yarn(lock: Lock, root: KeyEntry) -> None:
    for entry in root.members:
        if key := _YARN_KEY.match(str(entry.key[0])):
            is_project = "@workspace:" in key.string
            if is_project:
                _mark_dependency_tables(lock, entry)
            _key_by_name(entry, key["name"])
            record = _Record(key["name"], entry.plain_value("version") or "", is_project)
            lock.add_record(entry, record)


def _mark_pnpm(lock: Lock, root: KeyEntry) -> None:
    _mark_dependency_tables(lock, root)
    for table in root.members:
        for entry in table.members:
            if table.key == ("importers",):
                _mark_dependency_tables(lock, entry)
            elif table.key == ("catalogs",):
                lock.add_references(entry)
            elif table.key in (("packages",), ("snapshots",)):
                _mark_pnpm_record(lock, entry)


def _mark_pnpm_record(lock: Lock, entry: KeyEntry) -> None:
    key = _PNPM_KEY.match(str(entry.key[0]))
    if key is None:
        return
    for name in ("dependencies", "optionalDependencies"):
        if references := entry.member(name):
            lock.add_references(references)
    _key_by_name(entry, key["name"])
    lock.add_record(entry, _Record(key["name"], key["version"]))


def _key_by_name(entry: KeyEntry, name: str) -> None:
    """Let a record whose key has its version be matched with that of another version."""
    entry.heading = entry.source[entry.start : entry.value.start].strip()
    entry.key = (name,)


def joined_by_package(changes: list[KeyChange], lock: Lock, good: KeyEntry) -> list[Change]:
    """Return one change for each package, and the changes that belong to none as they are."""
    good_entries = set(good.descendants())
    versions: dict[str, tuple[set[str], set[str]]] = defaultdict(lambda: (set(), set()))
    for entry, record in lock.records.items():
        versions[record.name][0 if entry in good_entries else 1].add(record.version)
    updated = {name for name, (old, new) in versions.items() if old != new}

    others = []
    edits_by_names: dict[frozenset[str], list[Change]] = {}
    names_with: dict[str, frozenset[str]] = {}  # the packages that share a change with each
    for change, place in changes:
        owners = _owners(change, place, lock, updated)
        if not owners:
            others.append(change)
            continue
        groups = {names_with.get(name, frozenset([name])) for name in owners}
        names = frozenset().union(*groups)
        edits = [edit for group in groups for edit in edits_by_names.pop(group, [])]
        edits_by_names[names] = [*edits, change]
        names_with |= dict.fromkeys(names, names)
    order = _needed_first(lock.needs)
    groups_in_order = sorted(edits_by_names, key=lambda names: max(order.get(n, 0) for n in names))
    packages = {
        names: _package_edit(sorted(names), edits_by_names[names], versions)
        for names in groups_in_order
    }
    edit_of = {name: edit for names, edit in packages.items() for name in names if name in updated}
    _keep_while_needed(edit_of, lock.needs)
    # In this order, the first few changes leave no reference without its record.
    kept = [edit for edit in packages.values() if edit.bad is not None]
    removed = [edit for edit in reversed(packages.values()) if edit.bad is None]
    return others + kept + removed


def _keep_while_needed(edit_of: dict[str, Change], needs: dict[str, set[str]]) -> None:
    """Let a package be removed only after those that needed it have been updated or removed.

    Otherwise undoing an update would leave a lock file that no installer reads.
    """
    for name, edit in edit_of.items():
        for needed in sorted(needs[name] & edit_of.keys()):
            if edit_of[needed].bad is None:
                edit_of[needed].prerequisites = [*edit_of[needed].prerequisites, edit]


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


def _owners(change: Change, place: Place, lock: Lock, updated: set[str]) -> set[str]:
    """Return the packages that an edit belongs to. There are several only for pnpm's peers."""
    owner = _owner(place, lock, updated)
    if owner is None:
        return set()
    good, bad = change.good, change.bad
    if good is None or bad is None:
        return {owner}
    peers = {name for name, _ in set(_PEER.findall(good)) ^ set(_PEER.findall(bad))} & updated
    if peers and owner not in updated:
        return peers
    return {owner, *peers}


def _owner(place: Place, lock: Lock, updated: set[str]) -> str | None:
    reference = lock.references.get(place.entries[0])
    record_place: Place | None = place
    while record_place and record_place.entries[0] not in lock.records:
        record_place = record_place.parent
    if record_place is None:
        return reference
    records = [lock.records[entry] for entry in record_place.entries if entry in lock.records]
    if reference in updated:
        # A package that forks has several references in place of one.
        assert place.parent
        lists = [map(lock.references.get, entry.members) for entry in place.parent.entries]
        is_repointed = len(lists) == 2 and all(reference in names for names in lists)
        record_is_as_before = len(records) == 2 and records[0].version == records[1].version
        if is_repointed or record_is_as_before or records[0].is_project:
            return reference
    return records[0].name


def _package_edit(
    names: list[str], edits: list[Change], versions: dict[str, tuple[set[str], set[str]]]
) -> Change:
    """Return the change of a package, whose values are its versions."""
    good, bad = (
        " + ".join(
            ", ".join(sorted(versions[name][side])) for name in names if versions[name][side]
        )
        for side in (0, 1)
    )
    change = locked(" + ".join(names), good or None, bad or None)
    change.followers = edits
    return change
