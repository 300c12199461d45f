"""A change as the search sees it: with parts that have public names, and versions as parts."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from samcal.errors import UsageError
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.interface import Change, Side, last_step_made, unique_name
from samcal.sides.versions import VersionSource
from samcal.space.values import Value

# The public names on the way from a change down to one of its parts. The change itself has none.
InnerPath = tuple[str, ...]


@dataclass
class BoundChange:
    """The change that a feature stands for.

    A package with no parts of its own has its versions as parts. Parts are worked out only when
    they are asked for, since that may mean parsing a file or asking a package index.
    """

    key: str  # of the kind of side
    side: Side
    name: str  # as the side has it
    public_name: str
    applied_at: Value  # the feature's value at which the change is applied
    mask: Callable[[str], str]  # makes a part's name public
    versions: VersionSource
    _parts: dict[InnerPath, Parts] = field(default_factory=dict)
    # For each path with parts of the side's own, their real names by their public ones.
    _real_names: dict[InnerPath, dict[str, str]] = field(default_factory=dict)

    def parts(self, path: InnerPath) -> Parts:
        if path not in self._parts:
            self._parts[path] = self._find_parts(path)
        return self._parts[path]

    def part_edit(self, path: InnerPath) -> Change | None:
        """Return what a part does, as `Side.part_edit` does, with the secrets in it masked."""
        edit = None if self._is_a_version(path) else self.side.part_edit(self.real_path(path))
        if edit is None:
            return None
        good, bad = (value and self.mask(value) for value in (edit.good, edit.bad))
        return edit._replace(name=self.mask(edit.name), good=good, bad=bad)

    def has_versions(self, path: InnerPath) -> bool:
        """Return whether any parts at a path are versions, without asking for those."""
        if self._is_a_version(path):
            return False
        real_path = self.real_path(path)
        return not self.side.parts(real_path).names and self.side.package(real_path) is not None

    def set_versions(self, path: InnerPath, versions: Parts) -> None:
        """Use these versions of a package, as a journal or a user gives them, and ask for none."""
        self._parts[path] = versions

    def real_path(self, path: InnerPath) -> PartPath:
        """Return a path in the side's own names."""
        if not path:
            return (self.name,)
        parent, name = path[:-1], path[-1]
        self.parts(parent)
        real_name = self._real_names.get(parent, {}).get(name)
        if real_name is None:
            raise UsageError(f"{(self.public_name, *parent)[-1]} has no part {name!r}")
        return (*self.real_path(parent), real_name)

    def resolve(self, left_out: Collection[InnerPath]) -> tuple[set[PartPath], dict[PartPath, str]]:
        """Return what a side must leave out, and the versions that it must write instead."""
        real_paths: set[PartPath] = set()
        versions = {}
        for parent in {path[:-1] for path in left_out}:
            names = {path[-1] for path in left_out if path[:-1] == parent}
            steps = self.parts(parent).names
            if not steps or parent in self._real_names:
                real_paths.update(self.real_path((*parent, name)) for name in names)
            elif version := last_step_made(steps, names):
                versions[self.real_path(parent)] = version
            else:
                real_paths.add(self.real_path(parent))
        return real_paths, versions

    def _is_a_version(self, path: InnerPath) -> bool:
        parent = path[:-1]
        return bool(path and self.parts(parent).names) and parent not in self._real_names

    def _find_parts(self, path: InnerPath) -> Parts:
        if self._is_a_version(path):
            return Parts()
        real_path = self.real_path(path)
        parts = self.side.parts(real_path)
        if not parts.names:
            package = self.side.package(real_path)
            return self.versions.steps(package) if package else parts
        real_names: dict[str, str] = {}
        for name in parts.names:
            real_names[unique_name(self.mask(name), real_names)] = name
        self._real_names[path] = real_names
        return parts._replace(names=tuple(real_names))
