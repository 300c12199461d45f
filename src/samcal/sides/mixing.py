"""Join the sides that were given together, and translate between them and the search.

At the end are the `--part` options, with which `samcal try` makes only some parts of a change. Each
has a path, as in `app.py > lines 3-9`. Of ordered parts only the last that is made is named, so a
version is `numpy > 1.26.4`.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import threading
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from samcal.errors import FileError, UsageError, suggest
from samcal.search.interface import Freshness
from samcal.search.why.parts import Code, PartPath, Parts, Step
from samcal.secrets import MASK
from samcal.secrets.masking import BINARY_DATA, Masker
from samcal.sides.arguments import ARGUMENTS, ArgumentChange, ArgumentSide, Placed
from samcal.sides.changes import Change, Mixture, part_of, unique_name
from samcal.sides.interface import last_step_made
from samcal.sides.programs import scripts_and_tests
from samcal.sides.registry import KINDS, open_sides
from samcal.sides.versions import VersionSource
from samcal.space.values import Point, Value
from samcal.workspaces import Files, Layout, Use, Workspaces

if TYPE_CHECKING:
    from samcal.sides.folders.revisions import GitSide

_SEARCHING = threading.Lock()  # so that no run ends before its secrets are known
_SPLIT_OTHERWISE = (
    "an earlier samcal split these sides into other changes. The journal's runs and its result can "
    "still be exported, but a patch or a further run needs a new journal"
)
_TREES = "folder"  # the key of the kind that has commits
_SEPARATOR = " > "  # of the names in a `--part`
_HASH_ROUNDS = 20_000  # so that a digest is no quick way to test guesses at a password


class SideDigests(NamedTuple):
    """Enough to notice that the sides have changed. A journal may lack either."""

    of_changes: str | None = None  # of the values that differ
    of_all: str | None = None

    def contradicts(self, other: SideDigests) -> bool:
        """Return whether a digest that both have differs."""
        if self.of_all and other.of_all:
            return self.of_all != other.of_all
        return bool(self.of_changes and other.of_changes) and self.of_changes != other.of_changes


class SideChange(NamedTuple):
    """The change that a feature stands for."""

    key: str  # of the kind of side
    name: str  # the public one
    applied_at: Value  # the feature's value on the bad side


class Sides:
    """All the sides of one problem, by the key of their kind.

    A side names its changes and parts by the user's own text. The search and the journal use
    *public* names, in which secrets are masked. A change is *bound* to the feature that stands for
    it, and from then on a point, with the paths that it leaves out, is a mixture of every side.

    A package with no parts of its own has its versions as parts.
    """

    def __init__(self, options: Sequence[str] = (), argv: Sequence[str] = ()) -> None:
        """Open the sides that some options ask for. Each mixture has what `argv` runs."""
        self.by_key = open_sides(options)
        for side in self.by_key.values():
            side.keep_for_command(scripts_and_tests(argv))
        keyed = (side for key, side in self.by_key.items() if KINDS[key].journal_has_values)
        keys = (change for side in keyed for change in side.changes if change.lines is None)
        texts = (text for side in self.by_key.values() for text in side.texts())
        self.masker = Masker(texts, [(key.name, key.good, key.bad) for key in keys])
        self.versions = VersionSource()
        self.bound: dict[str, SideChange] = {}  # by feature
        self._real_name_by_feature: dict[str, str] = {}
        self._parts: dict[PartPath, Parts] = {}
        # For each path with parts of the side's own, their real names by their public ones.
        self._real_names: dict[PartPath, dict[str, str]] = {}
        self._workspaces = Workspaces(Use("--in-place" in options, tuple(argv)))
        self._searched: set[str] = set()  # for secrets: revisions, and the digests of their files

    def __getstate__(self) -> dict[str, Any]:
        """Leave the changes out of what a worker is sent. Its sides may have to read them anew."""
        return {**vars(self), "changes": {}}

    @cached_property
    def changes(self) -> dict[str, Mapping[str, Change]]:
        """Return each side's changes by public name. First tell the masker of any arguments."""
        return {key: self._by_public_name(side.changes) for key, side in self.by_key.items()}

    def add_arguments(self, shared: list[Placed], changes: Mapping[str, ArgumentChange]) -> None:
        """Add the side of two argument lists, if they differ. Its changes are named as features."""
        if changes:
            side = ArgumentSide(shared, changes)
            self.changes[ARGUMENTS] = side.by_name
            self.by_key = {ARGUMENTS: side, **self.by_key}
        for feature, change in changes.items():
            self.bind(feature, SideChange(ARGUMENTS, feature, applied_at=change.bad is not None))

    def bind(self, feature: str, change: SideChange) -> None:
        """Let a feature stand for a change."""
        if change.name not in self.changes.get(change.key, ()):
            raise FileError(_SPLIT_OTHERWISE)
        self.bound[feature] = change
        self._real_name_by_feature[feature] = self.change(change).name

    def change(self, bound: SideChange) -> Change:
        return self.changes[bound.key][bound.name]

    def recall(self, opened: Mapping[PartPath, Parts]) -> None:
        """Open what a journal has opened. Its versions stay, as others may be listed by now.

        This is done here and now, since a worker may not be able to.
        """
        for path, parts in opened.items():
            if parts.ordered and self.has_versions(path):
                self._parts[path] = parts
            elif parts.names and set(parts.names) != set(self.parts(path).names):
                raise FileError(_SPLIT_OTHERWISE)

    @property
    def notes(self) -> list[str]:
        return [note for side in self.by_key.values() for note in side.notes]

    @property
    def same_label_hint(self) -> str | None:
        """Return what to suspect if both ends give the same label."""
        hints = (side.same_label_hint for side in self.by_key.values())
        return " ".join(filter(None, hints)) or None

    def choose_program(self, program: str) -> bool:
        """Return whether it depends on the mixture which file a command's first word means."""
        return any(side.chooses_program(program) for side in self.by_key.values())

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
        """Return the parts of a path that begins with a feature. The empty one has the features."""
        if path not in self._parts:
            self._parts[path] = self._find_parts(path)
        return self._parts[path]

    def code(self) -> Code | None:
        """Say what else is known of the ends, if there is nothing to them but two trees."""
        return self._trees.code() if list(self.by_key) == [_TREES] else None

    def title_of(self, commit: str) -> str:
        return self.masker.masked(self._trees.title_of(commit))

    def has_versions(self, path: PartPath) -> bool:
        """Return whether any parts at a path are versions, without asking for those."""
        change = self._change_at(path)
        return bool(change and change.inside.package and not change.inside.parts)

    def part_edit(self, path: PartPath) -> Change | None:
        """Return a change or a part for the screen, unless its name says it all."""
        change = self._change_at(path)
        return self._masked(change) if change and not change.is_a_remark else None

    def words(self, feature: str) -> frozenset[str]:
        """Return the identifiers in the text of a feature's change."""
        change = self._change_at((feature,))
        return change.words if change else frozenset()

    def applied(self, point: Point) -> dict[str, SideChange]:
        """Return the changes that a point applies, by feature."""
        return {
            name: bound for name, bound in self.bound.items() if point[name] == bound.applied_at
        }

    def mixtures(
        self, point: Point, left_out: Collection[PartPath] = (), revision: str | None = None
    ) -> dict[str, Mixture]:
        """Return the mixture that a point makes of each side, in the side's own names."""
        applied = self.applied(point)
        names_by_parent = defaultdict(set)
        for path in left_out:
            if path[0] in applied or revision:
                names_by_parent[path[:-1]].add(path[-1])
        omitted: dict[str, set[PartPath]] = defaultdict(set)
        versions: dict[str, dict[PartPath, str]] = defaultdict(dict)
        for parent, names in names_by_parent.items():
            key = _TREES if revision else applied[parent[0]].key
            steps = self.parts(parent).names
            if not steps or parent in self._real_names:
                omitted[key].update(self._real_path((*parent, name)) for name in names)
            elif version := last_step_made(steps, names):
                versions[key][self._real_path(parent)] = version
            else:  # A package with none of its versions is left out whole.
                omitted[key].add(self._real_path(parent))
        return {
            key: Mixture(
                frozenset(self._real_name_by_feature[f] for f in applied if applied[f].key == key),
                frozenset(omitted[key]),
                versions[key],
                revision,
            )
            for key in self.by_key
        }

    @contextlib.contextmanager
    def lay_out(
        self, mixtures: Mapping[str, Mixture], freshness: Freshness = Freshness.FRESH
    ) -> Iterator[Layout]:
        """Lay out the mixture of each side, for one run."""
        fresh, clean = freshness is not Freshness.REUSED, freshness is Freshness.CLEAN
        with contextlib.ExitStack() as stack:
            layout = Layout()
            for key, mixture in mixtures.items():
                side = self.by_key[key]
                held = side.holding(mixture)
                self._find_secrets_at(mixture.revision)
                if isinstance(held, Files):
                    laid_out = self._workspaces.lay_out(key, side.place, held, fresh, clean)
                    held = stack.enter_context(laid_out)
                layout = layout.joined(held)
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

    def flags(self, mixtures: Mapping[str, Mixture]) -> list[str] | None:
        """Return the mixture of the two argument lists, if they differ."""
        side = self.by_key.get(ARGUMENTS)
        return side.words(mixtures[ARGUMENTS]) if isinstance(side, ArgumentSide) else None

    def shown_change(self, bound: SideChange) -> Change:
        """Return a change for the screen, with its secrets masked."""
        return replace(self._masked(self.change(bound)), name=bound.name)

    def patch(self, mixtures: Mapping[str, Mixture], of_bad_end: bool = False) -> str | None:
        """Return the diffs of all sides that have one, with any secrets still in them.

        They start from the good end, or the bad. Bytes that are no UTF-8 are kept as surrogates.
        """
        for mixture in mixtures.values():
            self._find_secrets_at(mixture.revision)
        patches = (self.by_key[key].patch(mixture, of_bad_end) for key, mixture in mixtures.items())
        return b"".join(filter(None, patches)).decode("utf-8", "surrogateescape") or None

    def are_paths(self, features: Iterable[str]) -> bool:
        """Tell whether these features all stand for files of two trees."""
        return all(name in self.bound and self.bound[name].key == _TREES for name in features)

    def patch_command(self, patch: str) -> str:
        """Return the shell line that applies a diff to the bad one of two trees."""
        return self._trees.patch_command(is_binary=bool(BINARY_DATA.search(patch)))

    @cached_property
    def digests(self) -> SideDigests:
        """Return the digests of all but the arguments, which a journal holds as they are."""
        sides = {key: side for key, side in self.by_key.items() if key != ARGUMENTS}
        if not sides:
            return SideDigests()
        fingerprints = [hashlib.sha256(side.fingerprint()).digest() for side in sides.values()]
        # Journals are compared with this too, so its form cannot change.
        values = [
            {each.name: [each.good, each.bad] for each in self.changes.get(key, {}).values()}
            for key in ("env", "file")
        ]
        of_changes = _digest(json.dumps(values, sort_keys=True).encode()) if any(values) else None
        return SideDigests(of_changes, _digest(b"".join(fingerprints)))

    @property
    def _trees(self) -> GitSide:
        """Return the side of two trees. Only that of a repository is ever asked about commits."""
        return cast("GitSide", self.by_key[_TREES])

    def _find_secrets_at(self, revision: str | None) -> None:
        """Tell the masker of a commit or a step, whose secrets neither end need have."""
        with _SEARCHING:
            if revision and revision not in self._searched:
                self.masker.take_files(self._trees.texts_at(revision, self._searched))
                self._searched.add(revision)

    def _real_path(self, path: PartPath) -> PartPath:
        if len(path) == 1:
            return (self._real_name_by_feature.get(path[0], path[0]),)
        self.parts(path[:-1])
        if path[-1] not in self._real_names.get(path[:-1], ()):
            raise UsageError(f"{path[-2]} has no part {path[-1]!r}")
        return (*self._real_path(path[:-1]), self._real_names[path[:-1]][path[-1]])

    def _change_at(self, path: PartPath) -> Change | None:
        """Return None for a feature that is no change, and for a version."""
        bound, step = self.bound.get(path[0]), Step.named(path[0])
        if bound:
            change = self.change(bound)
        elif step and list(self.by_key) == [_TREES]:
            change = self._trees.step(step)
            self._find_secrets_at(step.name)
        else:
            return None
        if len(path) > 1 and self.parts(path[:-1]).names and path[:-1] not in self._real_names:
            return None
        return reduce(part_of, self._real_path(path)[1:], change)

    def _find_parts(self, path: PartPath) -> Parts:
        if not path:
            records = tuple(self.change(bound).records for bound in self.bound.values())
            return Parts(tuple(self.bound), records=records)
        change = self._change_at(path)
        if change is None or self._is_a_secret(change.name, change.good, change.bad):
            return Parts()  # Its entries or versions would give it away.
        parts, _, ordered, package, are_hunks = change.inside
        if not parts:
            is_searched = package and not self._is_a_secret(*package[:3])
            return self.versions.steps(package) if package and is_searched else Parts()
        named = self._by_public_name(parts)
        self._real_names[path] = {name: part.name for name, part in named.items()}
        is_a_step = len(path) == 1 and path[0] not in self.bound
        return Parts(
            tuple(named),
            tuple(part.words for part in parts),
            ordered,
            framed=parts[0].is_a_frame,
            records=tuple(part.records for part in parts),
            are_hunks=are_hunks,
            values=tuple((part.good, part.bad) for part in parts if is_a_step),
        )

    def _masked(self, change: Change) -> Change:
        values = change.good, change.bad
        good, bad = (value and self.masker.masked_value(change.name, value) for value in values)
        name, subject = map(self.masker.masked_name, (change.name, change.subject or change.name))
        return replace(change, name=name, subject=subject, good=good, bad=bad)

    def _is_a_secret(self, name: str, *values: str | None) -> bool:
        return any(value and self.masker.masked_value(name, value) == MASK for value in values)

    def _by_public_name(self, changes: Iterable[Change]) -> dict[str, Change]:
        named: dict[str, Change] = {}
        for change in changes:
            named[unique_name(self.masker.masked_name(change.name), named)] = change
        return named


def _digest(data: bytes) -> str:
    return hashlib.pbkdf2_hmac("sha256", data, b"samcal", _HASH_ROUNDS).hex()[:8]


def part_options(sides: Sides, point: Point, left_out: Collection[PartPath]) -> list[str]:
    """Return the options for a run. Parts of arguments need none, as the line spells them out."""
    partly_made = {path[0] for path in left_out}
    return [
        f"--part={_SEPARATOR.join([change.name, *path[1:]])}"
        for feature, change in sides.applied(point).items()
        if feature in partly_made and change.key != ARGUMENTS
        for path in _made_paths(sides, (feature,), left_out)
    ]


def left_out_beside(sides: Sides, texts: Collection[str]) -> set[PartPath]:
    """Return what is left out if, of the changes that they belong to, just these parts are made."""
    made = {_read_path(sides, text) for text in texts}
    opened = {path[:length] for path in made for length in range(1, len(path))}
    left_out = set()
    for parent in opened:
        parts = sides.parts(parent)
        for path in ((*parent, name) for name in reversed(parts.names)):
            if path not in made and path not in opened:
                left_out.add(path)
            elif parts.ordered:
                break
    return left_out


def _made_paths(
    sides: Sides, parent: PartPath, left_out: Collection[PartPath]
) -> Iterator[PartPath]:
    """Yield the fewest paths that make all of a parent that is not left out."""
    if not any(path[: len(parent)] == parent for path in left_out):
        yield parent
        return
    parts = sides.parts(parent)
    omitted = {path[-1] for path in left_out if path[:-1] == parent}
    if not parts.ordered:
        for name in parts.names:
            if name not in omitted:
                yield from _made_paths(sides, (*parent, name), left_out)
    elif step := last_step_made(parts.names, omitted):
        yield (*parent, step)


def _read_path(sides: Sides, text: str) -> PartPath:
    """Return the path that a text spells. A name may hold the separator, so each is looked up."""
    features = {change.name: feature for feature, change in sides.bound.items()}
    change_name = _leading_name(text, features)
    if change_name is None or change_name == text:
        raise UsageError(
            f"--part takes a change that is applied, then '{_SEPARATOR}' and one of its parts; "
            f"not {text!r}"
        )
    path: PartPath = (features[change_name],)
    rest = text.removeprefix(change_name)
    while rest:
        rest = rest.removeprefix(_SEPARATOR)
        if sides.has_versions(path):
            # The version is taken as typed, so no list is asked for. This gives the change two
            # steps: that version, and "" for all later ones, which are left out.
            sides.recall({path: Parts((rest, ""), ordered=True)})
        names = sides.parts(path).names
        name = _leading_name(rest, names)
        if name is None:
            owner = (change_name, *path[1:])[-1]
            raise UsageError(f"{owner} has no part {rest!r}{suggest(rest, names)}")
        path = (*path, name)
        rest = rest.removeprefix(name)
    return path


def _leading_name(text: str, names: Collection[str]) -> str | None:
    """Return the longest of the names with which the text of a path begins."""
    fitting = [name for name in names if text == name or text.startswith(name + _SEPARATOR)]
    return max(fitting, key=len, default=None)
