"""Bisection between two points with different labels, down to the test that tells them apart."""

from __future__ import annotations

import copy
import itertools
import random
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row, Test

_MOST_MIXTURES = 20  # that are tried against the constraints, before the slower solver is asked
_NARROW_RANGE = 8  # halving so few values takes three runs, so trying an old threshold saves little


class End(NamedTuple):
    """One of the two points between which a bisection searches."""

    row: Row
    label: int


class Bisection:
    """A search for two neighbouring points with different labels.

    It has two *ends*. The `usual` end always keeps its label, and the `odd` end always has some
    other. `step` is a point between them: run it, and pass its label to `narrow`, which moves one
    end there. Steps first halve the features in which the ends differ, and then the range of the
    last one. Once `step` is None, `separating_tests` has the result.
    """

    def __init__(
        self,
        domain: Domain,
        usual: End,
        odd: End,
        odds: Mapping[int, float],
        known_tests: Collection[Test],
        seed: int,
    ) -> None:
        """Choose the first step.

        `odds` says how likely each feature is to be the one that matters. Thresholds among
        `known_tests` are tried before others.
        """
        self.usual = usual
        self.odd = odd
        self._domain = domain
        self._odds = odds
        self._known_tests = known_tests
        self._rng = random.Random(seed)
        self.step = self._point_between()

    def narrow(self, label: int) -> None:
        """Take the label of `step`, and choose the next step."""
        assert self.step is not None
        if label == self.usual.label:
            self.usual = End(self.step, label)
        else:
            self.odd = End(self.step, label)
        self.step = self._point_between()

    def steps_ahead(self, already_run: Collection[Row], levels: int) -> list[Row]:
        """Return the steps that may follow `step`, so that they can be run side by side with it."""
        outcomes = (self.usual.label, self.odd.label)
        steps = []
        futures = [self]
        for _ in range(levels):
            unfinished = [future for future in futures if future.step]
            futures = [future._narrowed(label) for future in unfinished for label in outcomes]
            for future in futures:
                if future.step and future.step not in already_run:
                    steps.append(future.step)
        return steps

    def separating_tests(self) -> list[Test]:
        """Return the tests that tell the two ends apart.

        Once no step is left they are on one feature, unless constraints forbid every point in
        between.
        """
        usual, odd = self.usual.row, self.odd.row
        tests = []
        for index in self._differing_features():
            feature = self._domain.space.features[index]
            if feature.ordered:
                tests.append(Test(index, min(usual[index], odd[index]), True))
            elif feature.size == 2:
                tests.append(Test(index, 1))
            else:
                tests += [Test(index, odd[index]), Test(index, usual[index])]
        return tests

    def _narrowed(self, label: int) -> Bisection:
        """Return a copy of this bisection as it would be if `step` had this label."""
        future = copy.copy(self)
        future._rng = copy.copy(self._rng)
        future.narrow(label)
        return future

    def _differing_features(self) -> list[int]:
        pairs = enumerate(zip(self.usual.row, self.odd.row, strict=True))
        return [feature for feature, (usual, odd) in pairs if usual != odd]

    def _point_between(self) -> Row | None:
        """Return an allowed point strictly between the ends, or None if there is none."""
        usual, odd = self.usual.row, self.odd.row
        features = self._differing_features()
        if len(features) > 1:
            for mixture in self._mixtures(features):
                if self._domain.allows(mixture):
                    return mixture

        positions = list(odd)
        for feature in features:
            low, high = sorted((usual[feature], odd[feature]))
            if self._domain.space.features[feature].ordered and high - low > 1:
                positions[feature] = self._position_between(feature, low, high)
        middle = tuple(positions)
        if middle != odd and self._domain.allows(middle):
            return middle
        if self._domain.require:
            return self._domain.find_between(usual, odd, middle)
        return None

    def _mixtures(self, features: list[int]) -> Iterator[Row]:
        """Yield the odd end with some features set as in the usual end.

        The first mixture takes the likeliest features, up to half of the odds. The others, for
        when constraints forbid it, take a random half or quarter.
        """
        self._rng.shuffle(features)  # so that ties in the sort fall at random
        features = sorted(features, key=lambda feature: -self._odds[feature])
        sums = list(itertools.accumulate(self._odds[feature] for feature in features))
        taken = min(range(1, len(features)), key=lambda count: abs(2 * sums[count - 1] - sums[-1]))
        for _ in range(_MOST_MIXTURES):
            mixture = list(self.odd.row)
            for feature in features[:taken]:
                mixture[feature] = self.usual.row[feature]
            yield tuple(mixture)
            self._rng.shuffle(features)
            taken = max(1, len(features) // self._rng.choice((2, 2, 4)))

    def _position_between(self, feature: int, low: int, high: int) -> int:
        """Return where to try a range next.

        A threshold that was found before often returns, and a run on each side confirms it.
        """
        thresholds = [test.position for test in self._known_tests if test.feature == feature]
        beside_thresholds = sorted(
            position
            for threshold in thresholds
            for position in (threshold, threshold + 1)
            if low < position < high
        )
        if beside_thresholds and high - low > _NARROW_RANGE:
            return beside_thresholds[len(beside_thresholds) // 2]
        return (low + high) // 2
