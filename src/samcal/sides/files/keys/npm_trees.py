"""Make a mixture of two package-lock.json files one that `npm ci` takes.

npm refuses a lock file in which a package's dependency is missing or out of its range. Packages
often pin each other, so nearly every plain mixture would be refused. But npm lets a package have a
copy of its own below it, in `node_modules/a/node_modules/b`. So where a mixture does not meet a
package's need, the package gets a copy of the version that it had in its own file.

A *tree* is a lock file's `packages`: a record for each *location* at which a package is installed.
"""

from __future__ import annotations

import json
import re
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

_Tree: TypeAlias = dict[str, dict[str, Any]]
_Version: TypeAlias = tuple[int, ...]

_MODULES = "node_modules/"
_DEEPEST_COPY = 20  # Packages that need each other could otherwise be nested without end.
_COMPARATOR = re.compile(
    r"(?P<operator>[<>]=?|[=^~]|~>)?v?(?P<numbers>\d+(?:\.\d+){0,2})?(?:\.?[xX*])*(?:[-+][\w.-]+)?"
)


class _Origin(NamedTuple):
    """Where a record of a mixture stands in one of the two files."""

    tree: _Tree
    location: str


@dataclass(frozen=True)
class NpmTrees:
    """The trees of the good and the bad file."""

    good: _Tree
    bad: _Tree

    def completed(self, mixture: str) -> str:
        """Return a mixture with the copies that it needs. Without any, its text is untouched."""
        lock = json.loads(mixture)
        tree: _Tree = lock.get("packages", {})
        completed = self._completed_tree(tree)
        if completed == tree:
            return mixture
        lock["packages"] = completed
        indent = re.search(r"\n([ \t]+)", mixture)
        return json.dumps(lock, indent=indent[1] if indent else None, ensure_ascii=False) + "\n"

    def _completed_tree(self, mixed: _Tree) -> _Tree:
        tree = dict(mixed)
        origins = {
            location: [
                _Origin(side, location)
                for side in (self.good, self.bad)
                if side.get(location) == record
            ]
            for location, record in tree.items()
        }
        # A copy changes what the packages below it find, so they are seen to afterwards.
        waiting = deque(sorted(tree, key=_depth))
        while waiting:
            location = waiting.popleft()
            if not 0 < _depth(location) < _DEEPEST_COPY:
                continue  # The project's own needs are in package.json, which is not mixed here.
            for name, origin in _unmet_needs(tree, location, origins[location]).items():
                copy = f"{location}/{_MODULES}{name}"
                tree[copy], origins[copy] = origin.tree[origin.location], [origin]
                waiting.append(copy)
        return tree


def trees_of(good: str, bad: str) -> NpmTrees | None:
    """Return the trees of two JSON texts, if they are lock files of npm 7 or later."""
    trees = []
    for text in (good, bad):
        try:
            lock = json.loads(text)
        except ValueError:
            return None
        tree = (
            lock.get("packages") if isinstance(lock, dict) and "lockfileVersion" in lock else None
        )
        if not isinstance(tree, dict) or not all(isinstance(r, dict) for r in tree.values()):
            return None
        trees.append(tree)
    return NpmTrees(*trees)


def _depth(location: str) -> int:
    return location.count(_MODULES)


def _unmet_needs(tree: _Tree, location: str, origins: list[_Origin]) -> dict[str, _Origin]:
    """Return the dependencies that a package does not find, and where its own file has each."""
    unmet = {}
    for name, wanted in _needs(tree[location]).items():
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


def _needs(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record's ranges by name. Peers are left out, as they cannot have a copy."""
    tables = (record.get("dependencies"), record.get("optionalDependencies"))
    return {name: table[name] for table in tables if isinstance(table, dict) for name in table}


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


def _meets(version: _Version, comparator: str) -> bool:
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
