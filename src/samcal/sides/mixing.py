"""Join the sides that were given together, and translate between them and the search."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from samcal.errors import UsageError
from samcal.search.interface import Freshness
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.bound_change import BoundChange
from samcal.sides.interface import Change, GivenOptions, Mixture, Side, Text, unique_name
from samcal.sides.kinds import arguments
from samcal.sides.masking import MASK, Masker
from samcal.sides.registry import KINDS
from samcal.sides.versions import VersionSource
from samcal.space.values import Point, Value
from samcal.workspaces.choosing import Use, Workspaces
from samcal.workspaces.interface import Layout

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


class Sides:
    """All the sides of one problem, by the key of their kind.

    A side names its changes and parts by the user's own text. The search and the journal use
    *public* names, in which secrets are masked. A change is *bound* to the feature that stands for
    it, and from then on a point, with the paths that it leaves out, is a mixture of every side.
    """

    def __init__(
        self,
        sides: Mapping[str, Side] | None = None,
        versions: VersionSource | None = None,
        masker: Masker | None = None,
        use: Use | None = None,
    ) -> None:
        self.by_key = dict(sides or {})
        self.masker = masker or masker_of(self.by_key)
        self.changes = {key: self._by_public_name(key) for key in self.by_key}
        self.bound: dict[str, BoundChange] = {}  # by feature
        self.versions = versions or VersionSource()
        self._workspaces = Workspaces(use or Use())

    def bind(self, feature: str, key: str, public_name: str, applied_at: Value) -> None:
        """Let a feature stand for a change, which is applied where the feature has a value."""
        self.bound[feature] = BoundChange(
            key,
            self.by_key[key],
            self.changes[key][public_name].name,
            public_name,
            applied_at,
            mask=self.masker.masked_name,
            versions=self.versions,
        )

    def recall(self, opened: Mapping[PartPath, Parts]) -> None:
        """Open what a journal has opened. Its versions stay, as others may be listed by now."""
        for path, parts in opened.items():
            change = self.bound.get(path[0])
            if change and parts.ordered and change.has_versions(path[1:]):
                change.set_versions(path[1:], parts)
            elif change and parts.names:
                change.parts(path[1:])  # here and now, since a worker may not be able to

    @property
    def notes(self) -> list[str]:
        return [note for side in self._all() for note in side.notes]

    @property
    def same_label_hint(self) -> str | None:
        """Return what to suspect if both ends give the same label."""
        return " ".join(filter(None, (side.same_label_hint for side in self._all()))) or None

    def choose_program(self, program: str) -> bool:
        """Return whether it depends on the mixture which file a command's first word means."""
        return any(side.chooses_program(program) for side in self._all())

    def check_can_run(self, *, side_by_side: bool, elsewhere: bool) -> None:
        """Refuse to make several runs at once, or runs on a cluster, if a side cannot have that."""
        if self._workspaces.use.in_place and (elsewhere or side_by_side):
            refusal = "--scheduler cannot be used" if elsewhere else "--jobs must be 1"
            raise UsageError(f"{refusal}, since --in-place has only one place for a mixture")

    def in_use(self, say: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
        """Open the workspaces for runs, and close them however the runs end."""
        places = {key: place for key, side in self.by_key.items() if (place := side.place())}
        return self._workspaces.opened(places, say)

    def parts(self, path: PartPath) -> Parts:
        """Return the parts, with public names, of a path that begins with a feature."""
        change = self.bound.get(path[0])
        if change is None or self._is_a_secret(change, path[1:]):
            return Parts()
        return change.parts(path[1:])

    def part_edit(self, path: PartPath) -> Change | None:
        """Return what a part does, for the screen, if its name does not say it all."""
        change = self.bound.get(path[0])
        edit = change.part_edit(path[1:]) if change else None
        return edit and self._masked(edit)

    def words(self, feature: str) -> frozenset[str]:
        """Return the identifiers in the text of a feature's change."""
        change = self.bound.get(feature)
        return change.side.words(change.name) if change else frozenset()

    def applied(self, point: Point) -> dict[str, BoundChange]:
        """Return the changes that a point applies, by feature."""
        return {
            feature: change
            for feature, change in self.bound.items()
            if point[feature] == change.applied_at
        }

    def mixtures(self, point: Point, left_out: Collection[PartPath] = ()) -> dict[str, Mixture]:
        """Return the mixture that a point makes of each side."""
        applied_by_key: dict[str, dict[str, BoundChange]] = {key: {} for key in self.by_key}
        for feature, change in self.applied(point).items():
            applied_by_key[change.key][feature] = change
        return {key: _mixture(applied, left_out) for key, applied in applied_by_key.items()}

    @contextlib.contextmanager
    def lay_out(
        self, mixtures: Mapping[str, Mixture], freshness: Freshness = Freshness.FRESH
    ) -> Iterator[Layout]:
        """Lay out the mixture of each side, for one run."""
        with contextlib.ExitStack() as stack:
            layout = Layout()
            for key, mixture in mixtures.items():
                side = self.by_key[key]
                variables, flags, files = side.holding(mixture)
                layout = layout.joined(Layout(variables=variables or {}, flags=flags))
                if files:
                    laid_out = self._workspaces.lay_out(key, side.place, files, freshness)
                    layout = layout.joined(stack.enter_context(laid_out))
            yield layout

    def shell_prefix(self, mixtures: Mapping[str, Mixture]) -> list[str] | None:
        """Return the words that lay the mixtures out before a command, if every side has some."""
        words = []
        for key, mixture in mixtures.items():
            prefix = self.by_key[key].shell_prefix(mixture)
            if prefix is None or any(self.masker.masked(word) != word for word in prefix):
                return None
            words += prefix
        return words

    def arguments(self, mixtures: Mapping[str, Mixture]) -> list[str] | None:
        """Return the mixture of the two argument lists, if they differ."""
        side = self.by_key.get(arguments.KEY)
        if not isinstance(side, arguments.ArgumentSide):
            return None
        return side.arguments(mixtures[arguments.KEY])

    def shown_change(self, key: str, public_name: str) -> Change:
        """Return a change for the screen, with its secrets masked."""
        return self._masked(self.changes[key][public_name])._replace(name=public_name)

    def patch(self, mixtures: Mapping[str, Mixture], of_bad_end: bool = False) -> str | None:
        """Return the diffs of all sides that have one, with any secrets still in them.

        They start from the good end, or the bad. Bytes that are no UTF-8 are kept as surrogates.
        """
        sides = self.by_key
        patches = (
            sides[key].patch_of_bad_end(mixture) if of_bad_end else sides[key].patch(mixture)
            for key, mixture in mixtures.items()
        )
        return b"".join(filter(None, patches)).decode("utf-8", "surrogateescape") or None

    @cached_property
    def digests(self) -> SideDigests:
        """Return the digests of all but the arguments, which a journal holds as they are."""
        sides = {key: side for key, side in self.by_key.items() if key != arguments.KEY}
        if not sides:
            return SideDigests()
        fingerprints = [hashlib.sha256(side.fingerprint()).digest() for side in sides.values()]
        return SideDigests(self._digest_of_changes(), _digest(b"".join(fingerprints)))

    def shown(self, scrubbed_text: str) -> str:
        """Return a recorded text for the screen: the values are back, and the secrets masked."""
        return self.masker.shown(scrubbed_text)

    def _all(self) -> Collection[Side]:
        return self.by_key.values()

    def _masked(self, change: Change) -> Change:
        values = change.good, change.bad
        good, bad = (value and self.masker.masked_value(change.name, value) for value in values)
        return change._replace(good=good, bad=bad)

    def _is_a_secret(self, change: BoundChange, path: PartPath) -> bool:
        """Return whether a value is a secret, which its entries or versions would give away."""
        whole = self.changes[change.key][change.public_name]
        if change.has_versions(path) and (package := change.side.package(change.real_path(path))):
            whole = Change(package.name, package.good_version, package.bad_version)
        return MASK in self._masked(whole)[1:3]

    def _digest_of_changes(self) -> str | None:
        """Return the digest that old journals have. To be compared with those, it cannot change."""
        values_by_kind = []
        for key in ("env", "file"):
            changes = self.changes.get(key, {}).values()
            values_by_kind.append({change.name: [change.good, change.bad] for change in changes})
        if not any(values_by_kind):
            return None
        return _digest(json.dumps(values_by_kind, sort_keys=True).encode())

    def _by_public_name(self, key: str) -> dict[str, Change]:
        changes: dict[str, Change] = {}
        for change in self.by_key[key].changes:
            name = change.name if key == arguments.KEY else self.masker.masked_name(change.name)
            changes[unique_name(name, changes)] = change
        return changes


def use_of(options: GivenOptions, argv: Sequence[str]) -> Use:
    return Use("--in-place" in options, tuple(argv))


def masker_of(sides: Mapping[str, Side]) -> Masker:
    """Return a masker that knows the secrets of some sides, by the keys of their kinds."""
    keyed = [side for key, side in sides.items() if key in KINDS and KINDS[key].journal_has_values]
    texts = (
        text if isinstance(text, Text) else Text("secret", text.value, is_variable=True)
        for side in sides.values()
        for text in side.secrets()
    )
    return Masker(texts, [change for side in keyed for change in side.changes])


def _mixture(applied: Mapping[str, BoundChange], left_out: Collection[PartPath]) -> Mixture:
    """Return a mixture in a side's own names, given its applied changes by feature."""
    inner_paths_by_feature = defaultdict(set)
    for path in left_out:
        if path[0] in applied:
            inner_paths_by_feature[path[0]].add(path[1:])
    omitted: set[PartPath] = set()
    versions: dict[PartPath, str] = {}
    for feature, inner_paths in inner_paths_by_feature.items():
        real_paths, versions_by_path = applied[feature].resolve(inner_paths)
        omitted.update(real_paths)
        versions.update(versions_by_path)
    # A package with none of its versions is left out whole, and is then simply not applied.
    undone = {path for path in omitted if len(path) == 1}
    names = {change.name for change in applied.values() if (change.name,) not in undone}
    return Mixture(frozenset(names), frozenset(omitted - undone), versions)


def _digest(data: bytes) -> str:
    return hashlib.pbkdf2_hmac("sha256", data, b"samcal", _HASH_ROUNDS).hex()[:8]
