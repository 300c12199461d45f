"""The engine for a depth of 1, which takes any number of tests because it lists none of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from samcal.engines.protocol import LabelledRow
from samcal.space.constraints.domain import Domain
from samcal.space.features import Condition, Cube, Row, Test
from samcal.space.theories import Node, Split


class _Candidate(NamedTuple):
    """Trees of one split that fit. In a range, they have the thresholds `first` to `last`."""

    first: Test
    last: Test
    then: int
    otherwise: int

    @property
    def middle(self) -> Test:
        return self.first._replace(position=(self.first.position + self.last.position) // 2)

    def may_differ_from(self, label: int) -> Iterator[Condition]:
        """Yield the conditions under which one of these trees gives another label."""
        if self.then != label:
            yield self.last, True
        if self.otherwise != label:
            yield self.first, False


class SingleTestEngine:
    """All trees of at most one test that fit the answers.

    While the answers have one label, any value beyond those seen could have another. Once they have
    two, each question halves the features that separate them, and then the range of the last.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self.load(())

    def load(self, answers: Sequence[LabelledRow]) -> None:
        self._rows: dict[int, list[Row]] = {}  # by label
        for row, label in answers:
            self._rows.setdefault(label, []).append(row)
        self._candidates = list(self._fitting_splits()) if len(self._rows) == 2 else []

    def fits(self) -> bool:
        return len(self._rows) < 2 or bool(self._candidates)

    def tree(self) -> Node:
        if not self._candidates:
            return next(iter(self._rows), 0)
        chosen = self._candidates[0]
        return Split(chosen.middle, chosen.then, chosen.otherwise)

    def question(self, seed: int) -> Row | None:
        if not self._rows:
            return self._domain.baseline(None)
        wanted, doubts = self._between_labels() if self._candidates else self._beyond_the_answers()
        doubts.sort(key=lambda cube: not all(test.holds(wanted) == holds for test, holds in cube))
        return next(filter(None, (self._domain.find(cube, wanted) for cube in doubts)), None)

    def proved(self) -> bool:
        return self.question(0) is None

    def bits(self) -> float | None:
        return None

    def close(self) -> None:
        """Do nothing, since this engine starts no process."""

    def _fitting_splits(self) -> Iterator[_Candidate]:
        one, other = self._rows
        for index, feature in enumerate(self._domain.space.features):
            seen = {label: {row[index] for row in rows} for label, rows in self._rows.items()}
            for then, otherwise in ((one, other), (other, one)):
                first, last = max(seen[then]), min(seen[otherwise]) - 1
                if feature.ordered and first <= last:
                    ends = Test(index, first, True), Test(index, last, True)
                    yield _Candidate(*ends, then, otherwise)
                is_one_value = len(seen[then]) == 1 and first not in seen[otherwise]
                if not feature.ordered and is_one_value and first in feature.test_positions:
                    yield _Candidate(Test(index, first), Test(index, first), then, otherwise)

    def _beyond_the_answers(self) -> tuple[Row, list[Cube]]:
        """Return a point with many values beyond those seen, and the cubes of all such values."""
        (rows,) = self._rows.values()
        wanted = list(rows[0])
        doubts: list[Cube] = []
        for index, feature in enumerate(self._domain.space.features):
            seen = {row[index] for row in rows}
            if feature.ordered:
                if max(seen) < feature.size - 1:
                    doubts.append(((Test(index, max(seen), True), False),))
                    wanted[index] = feature.size - 1
                if min(seen) > 0:
                    doubts.append(((Test(index, min(seen) - 1, True), True),))
                    wanted[index] = 0
                continue
            for position in set(range(feature.size)) - seen:
                doubts.append(((Test(index, position), True),))
                wanted[index] = position
        return tuple(wanted), doubts

    def _between_labels(self) -> tuple[Row, list[Cube]]:
        """Return a point that splits the candidates evenly, and where they differ from `tree`."""
        chosen, labels = self._candidates[0], list(self._rows)
        doubts: list[Cube] = [
            ((chosen.middle, holds), condition)
            for holds, label in ((True, chosen.then), (False, chosen.otherwise))
            for candidate in self._candidates
            for condition in candidate.may_differ_from(label)
        ]
        wanted = list(self._rows[labels[0]][0])
        for candidate in self._candidates[1::2]:
            feature = candidate.first.feature
            wanted[feature] = self._rows[labels[1]][0][feature]
        if len(self._candidates) == 1:
            middle = (chosen.first.position + chosen.last.position + 1) // 2
            wanted[chosen.first.feature] = middle
        return tuple(wanted), doubts
