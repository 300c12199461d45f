"""The table of runs: the `Evidence` that all outputs share, and the `Facts` about each output.

A *row* is a point, written as the position of each feature's value. A run's *role* is the purpose
for which it was made. The *baseline* is the plainest point, or one known to work. A *fact* is a
point with a label that can be trusted. A *probe* is a short experiment that adds facts.
"""

from __future__ import annotations

import itertools
import random
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Generator, Iterator, Mapping
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from samcal.engines.protocol import LabelledRow
from samcal.search.messages import LineKind, kind_of, lines_of, telling_line, without_variation
from samcal.search.results import Role
from samcal.space.constraints.domain import Domain
from samcal.space.features import Feature, Row, Space, Test, distance
from samcal.space.regions import Positions, Region
from samcal.space.row_sets import RowSet, members

# The points that have been handed out and not yet answered, each with its purpose.
Pending: TypeAlias = Mapping[Row, Role]

# If so many random draws all hit points that were run, few are left, and the solver must find one.
_MOST_DRAWS = 200
# Up to so many points, trying each against the constraints takes no time that a user would notice.
_MOST_POINTS_COUNTED = 4_096


class Evidence:
    """The runs so far, in order, without their labels, which each output's strategy keeps."""

    def __init__(
        self, domain: Domain, seed: int, good: Row | None = None, shared: bool = False
    ) -> None:
        self.domain = domain
        self.shared = shared  # whether many outputs choose the runs and learn from them
        self.baseline = domain.baseline(good)
        # These three have one entry for each run.
        self.rows: list[Row] = []
        self.roles: list[Role] = []
        self.error_texts: list[str] = []  # an excerpt of the run's error output
        self._message_texts: dict[Row, str] = {}
        self.first: dict[Row, int] = {}  # for each point, the index of its first run
        self.points: list[Row] = []  # the rows without repeats
        self.repeated: set[Row] = set()  # the points that were run more than once
        self._seed = seed
        self._solver_found_no_new_point = False

    def add(self, row: Row, role: Role, error_text: str = "", label_text: str = "") -> None:
        """Record one more run. If it printed no error, a label that is text serves as one."""
        # Among many outputs, there is no telling which one a message meant.
        if not self.shared and (text := error_text or label_text):
            self._message_texts.setdefault(row, text)
        if row in self.first:
            self.repeated.add(row)
        else:
            self.first[row] = len(self.rows)
            self.points.append(row)
        self.rows.append(row)
        self.roles.append(role)
        self.error_texts.append(error_text)

    def message_at(self, row: Row) -> Message | None:
        """Return what a point said when it was run, if anything."""
        text = self._message_texts.get(row)
        return self._message_reader.read(text) if text else None

    def named_at(self, row: Row) -> frozenset[int]:
        """Return the features that a point's message names."""
        message = self.message_at(row)
        return message.named if message else frozenset()

    def plainest_error(self) -> str:
        """Return the error of the run nearest to the baseline, which best shows a bad set-up."""
        changes = [distance(row, self.baseline) for row in self.rows]
        return telling_line(self.error_texts[changes.index(min(changes))])

    @cached_property
    def _message_reader(self) -> MessageReader:
        return MessageReader(self.domain.space)

    def first_role(self, row: Row) -> Role:
        """Return the purpose for which this point was first run."""
        return self.roles[self.first[row]]

    def is_new(self, row: Row, pending: Collection[Row]) -> bool:
        """Return whether this point is neither run nor pending."""
        return row not in self.first and row not in pending

    def seed(self, *position: int) -> int:
        """Return the seed for a choice made at this position in the search.

        No generator is carried from choice to choice, so a resumed search goes on alike.
        """
        return random.Random(repr((self._seed, *position))).getrandbits(62)

    @property
    def complete(self) -> bool:
        """Return whether every allowed point is known to have been run."""
        return self._solver_found_no_new_point or len(self.first) == self.domain.space.point_count

    @property
    def most_points_left(self) -> int:
        """Return an upper bound on the allowed points not yet run.

        It is exact unless the space is both large and constrained.
        """
        return 0 if self.complete else max(0, self._most_allowed_points - len(self.first))

    @cached_property
    def _most_allowed_points(self) -> int:
        space = self.domain.space
        if not self.domain.require or space.point_count > _MOST_POINTS_COUNTED:
            return space.point_count
        every_point = itertools.product(*map(range, space.sizes))
        return sum(map(self.domain.allows, every_point))

    def draw_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """Draw a new allowed point uniformly. Return None if sampling finds none."""
        for _ in range(_MOST_DRAWS):
            row = self.domain.draw(rng)
            if row is None or self.is_new(row, pending):
                return row
        return None

    def any_new(self, pending: Collection[Row], rng: random.Random) -> Row | None:
        """Return some new allowed point, or None if there is none."""
        if self.complete:
            return None
        row = self.draw_new(pending, rng)
        if row is None:
            near = tuple(rng.randrange(size) for size in self.domain.space.sizes)
            row = self.domain.find_new(near, [*self.first, *pending])
            self._solver_found_no_new_point = row is None and not pending
        return row


def count_pending(pending: Pending, *roles: Role) -> int:
    """Count the pending runs that have one of these roles."""
    return sum(role in roles for role in pending.values())


# The facts about one output, from which its theory grows.

# A set of facts as the bits of an integer: bit i stands for the i-th fact. So `a & b` is the facts
# in both sets, `a & ~b` those in the first alone, and `a.bit_count()` is the size of a set.
FactSet: TypeAlias = int

# A probe is a generator. It yields a point that it needs, and reads the label from the facts once
# it is resumed. So it depends on the facts alone, however they came to be run.
_Outcome = TypeVar("_Outcome")
Probe: TypeAlias = Generator[Row, None, _Outcome]


class Edge(NamedTuple):
    """Two facts with different labels, which are neighbours in one feature."""

    rows: tuple[Row, Row]
    feature: int


class Facts(RowSet):
    """The facts about one output. The inherited `inside` and `having` return a `FactSet`."""

    def __init__(self, evidence: Evidence, success: int | None = None) -> None:
        super().__init__(evidence.domain.space)
        self.evidence = evidence
        self.domain, self.baseline = evidence.domain, evidence.baseline
        self.success = success  # the label that means "it worked", once it has occurred
        # These hold the same facts: in order, by point, and by label.
        self.answers: list[LabelledRow] = []
        self.label_of: dict[Row, int] = {}
        self.with_label: Counter[int] = Counter()  # a `FactSet` for each label, empty by default
        self.rows_by_label: defaultdict[int, list[Row]] = defaultdict(list)
        self.working_tests: set[Test] = set()  # the tests that were seen to change a label
        self.edges: list[Edge] = []  # where they were seen to

    def learn(self, row: Row, label: int) -> None:
        """Add a fact."""
        self.answers.append((row, label))
        self.label_of[row] = label
        self.with_label[label] |= self.add(row)
        self.rows_by_label[label].append(row)

    def ask(self, row: Row) -> Probe[int]:
        """Return the label of a point, after waiting for it to be run if need be."""
        while row not in self.label_of:
            yield row
        return self.label_of[row]

    @property
    def usual(self) -> int:
        """Return the label that needs no explaining: success, or else that of the plainest fact."""
        if self.success is not None and self.with_label.get(self.success):
            return self.success
        return self.label_of[self.plainest(self.everyone)]

    def having_said(self, message: Message, among: FactSet) -> FactSet:
        """Return those of some facts that gave the same reason as this message."""
        saying = 0
        for index in members(among).tolist():
            other = self.evidence.message_at(self.rows[index])
            if other and other.wording == message.wording and other.named >= message.named:
                saying |= 1 << index
        return saying

    def changes(self, start: Row, row: Row) -> Region:
        """Return the points that differ from `start` at least as `row` does.

        In a range, a change stands for its new value and for all that lie beyond.
        """
        limits: dict[int, Positions] = {}
        for feature, (old, new) in enumerate(zip(start, row, strict=True)):
            if old == new:
                continue
            if not self.space.features[feature].ordered:
                limits[feature] = (new,)
            elif new > old:
                limits[feature] = range(new, self.space.sizes[feature])
            else:
                limits[feature] = range(new + 1)
        return Region(self.space, limits)

    def labels(self) -> NDArray[np.int64]:
        """Return the label of each fact, in order."""
        return np.fromiter(self.label_of.values(), np.int64, len(self.label_of))

    def plainest(self, among: FactSet) -> Row:
        """Return the point of a set that is nearest to the baseline."""
        return self.rows[self.nearest(among, self.baseline)]

    def seed(self) -> int:
        """Return a seed that depends only on the user's seed and the number of facts."""
        return self.evidence.seed(len(self.rows))


# The reading of error messages for the features that they name.
#
# A message only steers which run comes next, so a wrong reading costs a run and never a claim.

_TOKEN = re.compile(r"(?<![\w-])-{0,2}\w(?:[\w.+-]*\w)?")
_JOINED_OPTION = re.compile(r"(-[A-Z]|-[fm](?=\w\w))(.+)")  # as in -DNAME, -Wall or -flto
_BUNDLE = re.compile(r"-[A-Za-z]{2,}")  # as in "options '-gn' are incompatible"
_LONGEST_FILLER = 3  # words such as "and" come and go with the length of a list of options


class Message(NamedTuple):
    """What a run said about its failure."""

    wording: tuple[str, ...]  # its words, without the names of features and what varies
    named: frozenset[int]  # the features that it names


class MessageReader:
    """A reader that knows the ways in which a program may spell each feature."""

    def __init__(self, space: Space) -> None:
        self._features_by_spelling: defaultdict[str, set[int]] = defaultdict(set)
        for index, feature in enumerate(space.features):
            for spelling in _spellings(feature):
                self._features_by_spelling[_plain(spelling)].add(index)
        self.read = cache(self._read)

    def _read(self, text: str) -> Message | None:
        """Return the message in a run's error output, or None if that says nothing."""
        line = telling_line(text)
        if kind_of(line) < LineKind.PLAIN:
            return None
        named = self._named_in(line)
        if not named:  # a heading such as "1 validation error" is followed by its details
            following = text.partition(line)[2]
            details = (each for each in lines_of(following) if kind_of(each) == LineKind.PLAIN)
            named = self._named_in(next(details, ""))
        words = _TOKEN.findall(without_variation(line))
        long_words = (word for word in words if len(word) > _LONGEST_FILLER)
        wording = tuple(word for word in long_words if not self._named_by(word))
        return Message(wording, frozenset(named))

    def _named_in(self, line: str) -> set[int]:
        return {feature for token in _TOKEN.findall(line) for feature in self._named_by(token)}

    def _named_by(self, token: str) -> set[int]:
        by_spelling = self._features_by_spelling
        if _plain(token) in by_spelling:
            return by_spelling[_plain(token)]
        if _BUNDLE.fullmatch(token):
            flags = [f"-{letter}" for letter in token[1:]]
            if all(flag in by_spelling for flag in flags):
                return {feature for flag in flags for feature in by_spelling[flag]}
        return set()


def _spellings(feature: Feature) -> Iterator[str]:
    """Yield the words by which a message may refer to a feature: its name, or one of its values."""
    stem = re.split(r"[= ]", feature.name)[0]
    yield stem
    if stem.isalpha() and len(stem) == 1:
        yield f"-{stem}"
    if joined := _JOINED_OPTION.fullmatch(stem):
        yield from joined.groups()
    if isinstance(feature.values, tuple):
        yield from (value for value in feature.values if isinstance(value, str) and len(value) > 2)


def _plain(spelling: str) -> str:
    """Make `--dry-run`, `dry_run` and `DRY_RUN` alike. A one-letter flag keeps dash and case."""
    word = spelling.lstrip("-")
    if len(word) < 2:
        return spelling
    return word.casefold().replace("_", "-")
