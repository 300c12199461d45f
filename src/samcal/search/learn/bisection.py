"""Bisection between two points with different labels, down to the test that tells them apart."""

from __future__ import annotations

import copy
import itertools
import random
from collections.abc import Collection, Iterator, Mapping

from samcal.engines.protocol import LabelledRow
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Test

_SHUFFLES = 20


class Bisection:
    """`usual` keeps its label, and `odd` always has another. `step` is the point to run next."""

    def __init__(
        self,
        domain: Domain,
        usual: LabelledRow,
        odd: LabelledRow,
        odds: Mapping[int, float],
        tests: Collection[Test],
        seed: int,
    ) -> None:
        """`odds` weighs the features as explanations; `tests` holds thresholds to try first."""
        self.usual, self.odd = usual, odd
        self._domain, self._odds, self._tests = domain, odds, tests
        self._rng = random.Random(seed)
        self.step = self._between()

    def narrow(self, label: int) -> None:
        """Take the label of `step`."""
        assert self.step is not None
        if label == self.usual[1]:
            self.usual = self.step, label
        else:
            self.odd = self.step, label
        self.step = self._between()

    def ahead(self, known: Collection[Row], levels: int) -> list[Row]:
        """The steps that follow `step` under either outcome, for runs that go side by side."""
        found, states = [], [self]
        for _ in range(levels):
            outcomes = (self.usual[1], self.odd[1])
            states = [own._after(label) for own in states if own.step for label in outcomes]
            found += [own.step for own in states if own.step and own.step not in known]
        return found

    def _after(self, label: int) -> Bisection:
        other = copy.copy(self)
        other._rng = copy.copy(self._rng)
        other.narrow(label)
        return other

    def tests(self) -> list[Test]:
        """Once there is no step left: the tests that tell the two ends apart.

        They are on one feature, unless constraints forbid every point in between.
        """
        usual, odd, found = self.usual[0], self.odd[0], []
        for index in self._differing():
            feature = self._domain.space.features[index]
            if feature.ordered:
                found.append(Test(index, min(usual[index], odd[index]), True))
            elif feature.size == 2:
                found.append(Test(index, 1))
            else:
                found += [Test(index, odd[index]), Test(index, usual[index])]
        return found

    def _differing(self) -> list[int]:
        pairs = enumerate(zip(self.usual[0], self.odd[0], strict=True))
        return [feature for feature, (ours, theirs) in pairs if ours != theirs]

    def _between(self) -> Row | None:
        """Halve the features, and then the range of the last; constraints may forbid both."""
        usual, odd, features = self.usual[0], self.odd[0], self._differing()
        for row in self._mixtures(features) if len(features) > 1 else ():
            if self._domain.allows(row):
                return row
        middle = list(odd)
        for feature in features:
            low, high = sorted((usual[feature], odd[feature]))
            if self._domain.space.features[feature].ordered and high - low > 1:
                middle[feature] = self._middle(feature, low, high)
        row = tuple(middle)
        if row != odd and self._domain.allows(row):
            return row
        return self._domain.find_between(usual, odd, row) if self._domain.require else None

    def _mixtures(self, features: list[int]) -> Iterator[Row]:
        """`odd` with some features of `usual`: first those with half of the odds, then any."""
        self._rng.shuffle(features)
        features = sorted(features, key=lambda feature: -self._odds[feature])
        sums = list(itertools.accumulate(self._odds[feature] for feature in features))
        cut = min(range(1, len(features)), key=lambda cut: abs(2 * sums[cut - 1] - sums[-1]))
        for _ in range(_SHUFFLES):
            row = list(self.odd[0])
            for feature in features[:cut]:
                row[feature] = self.usual[0][feature]
            yield tuple(row)
            self._rng.shuffle(features)
            cut = max(1, len(features) // self._rng.choice((2, 2, 4)))

    def _middle(self, feature: int, low: int, high: int) -> int:
        """A threshold that was found before often returns, and two runs confirm it."""
        known = [test.position for test in self._tests if test.feature == feature]
        beside = sorted(at for cut in known for at in (cut, cut + 1) if low < at < high)
        if beside and high - low > 8:
            return beside[len(beside) // 2]
        return (low + high) // 2
