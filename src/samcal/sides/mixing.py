"""Join the sides that were given together, and translate between them and the search."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from samcal.errors import UsageError, suggest
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.interface import Change, Layout, Mixture, Side
from samcal.sides.kinds import arguments
from samcal.sides.masking import Masker
from samcal.space.values import Point, Value

PATH_SEPARATOR = " > "  # between the names of a path, where people read or write one
_HASH_ROUNDS = 20_000  # so that a digest is no quick way to test guesses at a password


class SideDigests(NamedTuple):
    """Enough to notice that the sides have changed. A journal may lack either."""

    of_changes: str | None = None  # of the values that differ, which is all that old journals have
    of_all: str | None = None

    def contradicts(self, other: SideDigests) -> bool:
        """Return whether a digest that both have differs."""
        if self.of_all and other.of_all:
            return self.of_all != other.of_all
        return bool(self.of_changes and other.of_changes) and self.of_changes != other.of_changes


@dataclass(frozen=True)
class _BoundChange:
    """The change that a feature stands for."""

    key: str  # of the kind of side
    public_name: str
    change: Change
    applied_at: Value  # the feature's value at which the change is applied


class Sides:
    """All the sides of one problem, by the key of their kind.

    A side names its changes and parts by the user's own text. The search and the journal use
    *public* names, in which secrets are masked. A change is *bound* to the feature that stands for
    it, and from then on a point, with the paths that it leaves out, is a mixture of every side.
    """

    def __init__(self, sides: Mapping[str, Side] | None = None) -> None:
        self.by_key = dict(sides or {})
        self.masker = Masker(secret for side in self._all() for secret in side.secrets())
        self.changes = {key: self._by_public_name(key) for key in self.by_key}
        self._bound: dict[str, _BoundChange] = {}
        self._real_part_names: dict[PartPath, dict[str, str]] = {}  # by public path and name
        self._parts: dict[PartPath, Parts] = {}

    def bind(self, feature: str, key: str, public_name: str, applied_at: Value) -> None:
        """Let a feature stand for a change, which is applied where the feature has a value."""
        change = self.changes[key][public_name]
        self._bound[feature] = _BoundChange(key, public_name, change, applied_at)

    @property
    def notes(self) -> list[str]:
        return [note for side in self._all() for note in side.notes]

    @property
    def needed_placeholders(self) -> list[str]:
        return [name for side in self._all() for name in side.needed_placeholders]

    @property
    def same_label_hint(self) -> str | None:
        """Return what to suspect if both ends give the same label."""
        return " ".join(filter(None, (side.same_label_hint for side in self._all()))) or None

    @property
    def failing_good_end_hint(self) -> str | None:
        """Return what to suspect if the good end fails."""
        return " ".join(filter(None, (side.failing_good_end_hint for side in self._all()))) or None

    def choose_program(self, program: str) -> bool:
        """Return whether it depends on the mixture which file a command's first word means."""
        return any(side.chooses_program(program) for side in self._all())

    def check_can_run(self, *, side_by_side: bool, elsewhere: bool) -> None:
        """Refuse to make several runs at once, or runs on a cluster, if a side cannot have that."""
        for side in self._all():
            if elsewhere and side.why_not_elsewhere:
                raise UsageError(f"--scheduler cannot be used, since {side.why_not_elsewhere}")
            if side_by_side and side.why_not_side_by_side:
                raise UsageError(f"--jobs must be 1, since {side.why_not_side_by_side}")

    @contextlib.contextmanager
    def in_use(self, say: Callable[[str], None]) -> Iterator[None]:
        """Set the sides up for runs, and close them however the runs end."""
        with contextlib.ExitStack() as stack:
            for side in self._all():
                stack.callback(side.close)
                side.set_up(say)
            yield

    def parts(self, path: PartPath) -> Parts:
        """Return the parts, with public names, of a path that begins with a feature."""
        if path[0] not in self._bound:
            return Parts()
        if path not in self._parts:
            key = self._bound[path[0]].key
            parts = self.by_key[key].parts(self._real_path(path))
            real_names: dict[str, str] = {}
            for name in parts.names:
                real_names[unique_name(self._public_part_name(key, name), real_names)] = name
            self._real_part_names[path] = real_names
            self._parts[path] = parts._replace(names=tuple(real_names))
        return self._parts[path]

    def words(self, feature: str) -> frozenset[str]:
        bound = self._bound.get(feature)
        return self.by_key[bound.key].words(bound.change.name) if bound else frozenset()

    def mixtures(self, point: Point, left_out: Collection[PartPath] = ()) -> dict[str, Mixture]:
        """Return the mixture that a point makes of each side."""
        applied = {
            feature: bound
            for feature, bound in self._bound.items()
            if point[feature] == bound.applied_at
        }
        names_by_key = defaultdict(set)
        for bound in applied.values():
            names_by_key[bound.key].add(bound.change.name)
        paths_by_key = defaultdict(set)
        for path in left_out:
            if path[0] in applied:
                paths_by_key[applied[path[0]].key].add(self._real_path(path))
        return {
            key: Mixture(frozenset(names_by_key[key]), frozenset(paths_by_key[key]))
            for key in self.by_key
        }

    @contextlib.contextmanager
    def lay_out(self, mixtures: Mapping[str, Mixture]) -> Iterator[Layout]:
        """Lay out the mixture of each side, for one run."""
        with contextlib.ExitStack() as stack:
            layouts = [
                stack.enter_context(self.by_key[key].lay_out(mixture))
                for key, mixture in mixtures.items()
            ]
            yield _joined(layouts)

    def shell_prefix(self, mixtures: Mapping[str, Mixture]) -> list[str] | None:
        """Return the words that lay the mixtures out before a command, if every side has some."""
        words = []
        for key, mixture in mixtures.items():
            prefix = self.by_key[key].shell_prefix(mixture)
            if prefix is None:
                return None
            words += prefix
        return words

    def arguments(self, mixtures: Mapping[str, Mixture]) -> list[str] | None:
        """Return the mixture of the two argument lists, if they differ."""
        side = self.by_key.get(arguments.KEY)
        if not isinstance(side, arguments.ArgumentSide):
            return None
        return side.arguments(mixtures[arguments.KEY])

    def part_options(self, point: Point, left_out: Collection[PartPath]) -> list[str]:
        """Return the options with which `samcal try` makes just the parts that are not left out."""
        opened = {path[:length] for path in left_out for length in range(1, len(path))}
        options = []
        for parent in sorted(opened):
            bound = self._bound[parent[0]]
            is_made = not any(parent[:length] in left_out for length in range(2, len(parent) + 1))
            if bound.key == arguments.KEY or point[parent[0]] != bound.applied_at or not is_made:
                continue
            for name in self.parts(parent).names:
                if (*parent, name) not in left_out and (*parent, name) not in opened:
                    path = (bound.public_name, *parent[1:], name)
                    options.append(f"--part={PATH_SEPARATOR.join(path)}")
        return options

    def left_out_beside(self, part_texts: Collection[str]) -> set[PartPath]:
        """Return what is left out if, of the changes that they belong to, just these are made."""
        made = {self._read_path(text) for text in part_texts}
        opened = {path[:length] for path in made for length in range(1, len(path))}
        siblings = {(*parent, name) for parent in opened for name in self.parts(parent).names}
        return siblings - made - opened

    def shown_change(self, key: str, public_name: str) -> Change:
        """Return a change for the screen, with its secrets masked."""
        change = self.changes[key][public_name]
        good, bad = (
            value and self.masker.masked_value(change.name, value)
            for value in (change.good, change.bad)
        )
        return change._replace(name=public_name, good=good, bad=bad)

    def patch(self, mixtures: Mapping[str, Mixture]) -> bytes | None:
        """Return the diffs of all sides that have one, with any secrets still in them."""
        patches = (self.by_key[key].patch(mixture) for key, mixture in mixtures.items())
        return b"".join(filter(None, patches)) or None

    @cached_property
    def digests(self) -> SideDigests:
        # The arguments are in the journal itself, where a change to them can be pointed out.
        sides = {key: side for key, side in self.by_key.items() if key != arguments.KEY}
        if not sides:
            return SideDigests()
        fingerprints = [hashlib.sha256(side.fingerprint()).digest() for side in sides.values()]
        # The first digest must stay as it is, to be compared with those in old journals.
        values = [
            {
                change.name: [change.good, change.bad]
                for change in self.changes.get(key, {}).values()
            }
            for key in ("env", "file")
        ]
        of_changes = _digest(json.dumps(values, sort_keys=True).encode()) if any(values) else None
        return SideDigests(of_changes, _digest(b"".join(fingerprints)))

    def shown(self, scrubbed_text: str) -> str:
        """Return a recorded text for the screen: the values are back, and the secrets masked."""
        return self.masker.shown(scrubbed_text)

    def _all(self) -> Collection[Side]:
        return self.by_key.values()

    def _by_public_name(self, key: str) -> dict[str, Change]:
        changes: dict[str, Change] = {}
        for change in self.by_key[key].changes:
            name = change.name if key == arguments.KEY else self.masker.masked_name(change)
            changes[unique_name(name, changes)] = change
        return changes

    def _public_part_name(self, key: str, name: str) -> str:
        return name if key == arguments.KEY else self.masker.masked_line(name)

    def _read_path(self, text: str) -> PartPath:
        """Return the path that a text spells. A name may hold the separator, so it is looked up."""
        features = {bound.public_name: feature for feature, bound in self._bound.items()}
        first = _leading_name(text, features)
        if first is None or first == text:
            raise UsageError(
                f"--part is a change that is applied, then '{PATH_SEPARATOR}' and one of its "
                f"parts; not {text!r}"
            )
        path: PartPath = (features[first],)
        rest = text[len(first) :]
        while rest:
            rest = rest.removeprefix(PATH_SEPARATOR)
            names = self.parts(path).names
            name = _leading_name(rest, names)
            if name is None:
                raise UsageError(f"{path[-1]} has no part {rest!r}{suggest(rest, names)}")
            path = (*path, name)
            rest = rest[len(name) :]
        return path

    def _real_path(self, path: PartPath) -> PartPath:
        """Translate a feature and public names of parts into the names that the side has."""
        if len(path) == 1:
            return (self._bound[path[0]].change.name,)
        parent, name = path[:-1], path[-1]
        if name not in self.parts(parent).names:
            raise UsageError(f"{PATH_SEPARATOR.join(parent)} has no part {name!r}")
        return (*self._real_path(parent), self._real_part_names[parent][name])


def unique_name(name: str, taken: Container[str]) -> str:
    """Return a name as it is, or with the first number after it that makes it new."""
    unique = name
    count = 1
    while unique in taken:
        count += 1
        unique = f"{name} ({count})"
    return unique


def _leading_name(text: str, names: Collection[str]) -> str | None:
    """Return the longest of the names with which the text of a path begins."""
    fitting = [name for name in names if text == name or text.startswith(name + PATH_SEPARATOR)]
    return max(fitting, key=len, default=None)


def _joined(layouts: Collection[Layout]) -> Layout:
    placeholders: dict[str, str] = {}
    variables: dict[str, str | None] = {}
    scratch_paths: dict[str, str] = {}
    flags = folder = None
    for layout in layouts:
        placeholders.update(layout.placeholders)
        variables.update(layout.variables)
        scratch_paths.update(layout.scratch_paths)
        flags = flags if layout.flags is None else layout.flags
        folder = layout.folder or folder
    if folder:  # make, among others, trusts this variable
        variables["PWD"] = os.path.abspath(folder)
    return Layout(placeholders, variables, flags, folder, scratch_paths)


def _digest(data: bytes) -> str:
    return hashlib.pbkdf2_hmac("sha256", data, b"samcal", _HASH_ROUNDS).hex()[:8]
