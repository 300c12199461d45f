"""The base class of the growers, and the bisection by which they find the tests that matter."""

from __future__ import annotations

import copy
import itertools
import random
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from samcal.search.learn.evidence import Edge, Facts, Probe
from samcal.search.learn.rule_fitting import rules_of
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row, Test
from samcal.space.theories import Theory, size_of

_MOST_MIXTURES = 20  # that are tried against the constraints, before the slower solver is asked
_NARROW_RANGE = 8  # halving so few values takes three runs, so trying an old threshold saves little


class Grower:
    """A theory that repairs itself whenever a fact contradicts it.

    Repairing is a probe, and until it ends, `step` is the point that must be run next.
    """

    theory: Theory
    step_reason = ""  # what the step is for, in words for the user

    def __init__(self, facts: Facts) -> None:
        self.facts = facts
        self.step: Row | None = None
        self.overgrown = False  # whether the theory is too large to go on
        self._bisection: Bisection | None = None  # the one that `step` belongs to, if any
        self._repairing: Iterator[Row] = iter(())

    @property
    def size(self) -> int:
        """Return the number of tests in the theory."""
        return size_of(self.theory)

    def notice(self, row: Row, label: int) -> None:
        """Take a fact that has just been added, and repair until another run is needed."""
        if self._starts_repairing(row, label):
            self._repairing, self._bisection = self._repair(), None
        self.step = next(self._repairing, None)

    def steps(self, jobs: int) -> list[Row | None]:
        """Return the point that repairing needs next, then any that may follow, up to `jobs`."""
        # Looking k levels ahead takes 2 ** (k + 1) - 1 runs at once.
        levels = (jobs + 1).bit_length() - 2
        ahead = self._bisection.steps_ahead(levels) if self._bisection else []
        return [row for row in (self.step, *ahead) if row not in self.facts.label_of]

    def bisect(
        self, usual: Row, odd: Row, odds: Mapping[int, float], is_odd: Callable[[Row], Probe[bool]]
    ) -> Probe[Bisection]:
        """Bisect to the end, and keep the tests that tell the two ends apart then."""
        facts = self.facts
        bisection = Bisection(facts.domain, usual, odd, odds, facts.working_tests, facts.seed())
        self._bisection = bisection
        while bisection.step is not None:
            bisection.narrow((yield from is_odd(bisection.step)))
        self._bisection = None
        tests, ends = bisection.separating_tests(), (bisection.usual, bisection.odd)
        facts.working_tests.update(tests)
        if len(set(map(facts.label_of.get, ends)) - {None}) == 2:
            facts.edges.append(Edge(ends, tests[0].feature))
        return bisection

    def polish(self) -> None:
        """Spend more time on making a theory that fits small."""

    def provisional_theory(self) -> Theory | None:
        """Return a theory that fits every fact even during repairing, by guessing the outcome."""
        raise NotImplementedError

    def least_supported(self, count: int) -> list[Row]:
        """Return a fact from each of the rules or leaves with fewest, where wrong labels end up."""
        facts = self.facts
        rules = rules_of(self.theory, facts.space)
        backing = (facts.inside(rule.region) & facts.with_label[rule.label] for rule in rules)
        return list(map(facts.plainest, sorted(filter(None, backing), key=int.bit_count)[:count]))

    def _starts_repairing(self, row: Row, label: int) -> bool:
        raise NotImplementedError

    def _repair(self) -> Probe[None]:
        raise NotImplementedError


@dataclass
class Bisection:
    """A search for two neighbouring points with different labels.

    It has two *ends*. The `usual` end always keeps its label, and the `odd` end always has some
    other. `step` is a point between them: run it, and tell `narrow`, which moves one end there.
    Steps first halve the features in which the ends differ, and then the range of the last one.
    Once `step` is None, `separating_tests` has the result.
    """

    domain: Domain
    usual: Row
    odd: Row
    odds: Mapping[int, float]  # how likely each feature is to be the one that matters
    known_tests: Collection[Test]  # thresholds among these are tried before others
    seed: int

    def __post_init__(self) -> None:
        self._rng = random.Random(self.seed)
        self.step = self._point_between()

    def narrow(self, is_odd: bool) -> None:
        """Take whether `step` lacks the usual label, and choose the next step."""
        assert self.step is not None
        self.usual, self.odd = (self.usual, self.step) if is_odd else (self.step, self.odd)
        self.step = self._point_between()

    def steps_ahead(self, levels: int) -> list[Row | None]:
        """Return the steps that may follow `step`, so that they can be run side by side with it."""
        steps: list[Row | None] = []
        futures = [self]
        for _ in range(levels):
            unfinished = [future for future in futures if future.step]
            futures = [each._narrowed(is_odd) for each in unfinished for is_odd in (False, True)]
            steps += [future.step for future in futures]
        return steps

    def separating_tests(self) -> list[Test]:
        """Return the tests that tell the two ends apart.

        Once no step is left they are on one feature, unless constraints forbid every point in
        between.
        """
        usual, odd = self.usual, self.odd
        tests = []
        for index in self.differing_features():
            feature = self.domain.space.features[index]
            if feature.ordered:
                tests.append(Test(index, min(usual[index], odd[index]), True))
            elif feature.size == 2:
                tests.append(Test(index, 1))
            else:
                tests += [Test(index, odd[index]), Test(index, usual[index])]
        return tests

    def _narrowed(self, is_odd: bool) -> Bisection:
        """Return a copy of this bisection as it would be after `narrow`."""
        future = copy.copy(self)
        future._rng = copy.copy(self._rng)
        future.narrow(is_odd)
        return future

    def differing_features(self) -> list[int]:
        pairs = enumerate(zip(self.usual, self.odd, strict=True))
        return [feature for feature, (usual, odd) in pairs if usual != odd]

    def _point_between(self) -> Row | None:
        """Return an allowed point strictly between the ends, or None if there is none."""
        usual, odd = self.usual, self.odd
        features = self.differing_features()
        if len(features) > 1:
            for mixture in self._mixtures(features):
                if self.domain.allows(mixture):
                    return mixture

        positions = list(odd)
        for feature in features:
            low, high = sorted((usual[feature], odd[feature]))
            if self.domain.space.features[feature].ordered and high - low > 1:
                positions[feature] = self._position_between(feature, low, high)
        middle = tuple(positions)
        if middle != odd and self.domain.allows(middle):
            return middle
        return self.domain.find_between(usual, odd, middle) if self.domain.require else None

    def _mixtures(self, features: list[int]) -> Iterator[Row]:
        """Yield the odd end with some features set as in the usual end.

        The first mixture takes the likeliest features, up to half of the odds. The others, for
        when constraints forbid it, take a random half or quarter.
        """
        self._rng.shuffle(features)  # so that ties in the sort fall at random
        features = sorted(features, key=lambda feature: -self.odds[feature])
        sums = list(itertools.accumulate(self.odds[feature] for feature in features))
        taken = min(range(1, len(features)), key=lambda count: abs(2 * sums[count - 1] - sums[-1]))
        for _ in range(_MOST_MIXTURES):
            mixture = list(self.odd)
            for feature in features[:taken]:
                mixture[feature] = self.usual[feature]
            yield tuple(mixture)
            self._rng.shuffle(features)
            taken = max(1, len(features) // self._rng.choice((2, 2, 4)))

    def _position_between(self, feature: int, low: int, high: int) -> int:
        """Return where to try a range next.

        A threshold that was found before often returns, and a run on each side confirms it.
        """
        thresholds = [test.position for test in self.known_tests if test.feature == feature]
        beside_thresholds = sorted(
            position
            for threshold in thresholds
            for position in (threshold, threshold + 1)
            if low < position < high
        )
        if beside_thresholds and high - low > _NARROW_RANGE:
            return beside_thresholds[len(beside_thresholds) // 2]
        return (low + high) // 2
