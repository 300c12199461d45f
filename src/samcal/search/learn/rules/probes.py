"""The short experiments that find a cause, or its cure.

Each is a generator that yields the points it needs, and reads their labels from the facts once it
is resumed. So it depends on the facts alone, however they came to be run.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from typing import TypeAlias, TypeVar

from samcal.search.learn.bisection import Bisection
from samcal.search.learn.facts import Facts
from samcal.search.learn.rules.fitting import GrowingRule, changes, reach
from samcal.space.features.regions import Positions, Region
from samcal.space.features.space import Row

_T = TypeVar("_T")
Probe: TypeAlias = Generator[Row, None, _T]

_EACH_VALUE = 16  # the values of a category up to this size are tried one by one
_PARTNERS = 80  # changes that each one is paired with, to weigh it


class Prober:
    """For the rules of one label. A point that one of `others` explains shows nothing new."""

    def __init__(
        self, facts: Facts, label: int, others: Sequence[GrowingRule], otherwise: int
    ) -> None:
        self._facts, self._domain, self._label = facts, facts.domain, label
        self._others = [rule.region for rule in others if rule.label == label]
        self._read = [feature for rule in others for feature in rule.region.limits]
        self._otherwise = otherwise
        self.bisection: Bisection | None = None

    def cause(self, odd: Row) -> Probe[GrowingRule]:
        """Shrink a point that no rule explains, towards the plainest one with the usual label."""
        facts = self._facts
        anchor = facts.plainest(facts.labelled[self._otherwise])
        needed: set[int] = set()
        while (low := self._only(needed, anchor, odd)) != odd and not (yield from self._new(low)):
            odds = self._odds_of_causes(anchor, low, odd)
            passing, odd = yield from self._bisect(low, odd, odds, self._new)
            needed.update(changes(facts, passing, odd).limits)
        # Among many outputs, a needless condition is left to the checks, which serve them all.
        witness = low if facts.shared else (yield from self._pruned(anchor, low))
        rule = GrowingRule(changes(facts, anchor, witness), self._label, witness)
        for feature in list(rule.region.limits):
            rule = yield from self._with_each_value(rule, feature, witness)
        return rule

    def cure(self, rule: GrowingRule, against: Row) -> Probe[GrowingRule]:
        """Bisect between a rule's witness and a point in it with another label."""
        facts, region, witness = self._facts, rule.region, rule.witness
        own = facts.inside(region) & facts.labelled[rule.label] & ~facts.inside_any(self._others)
        differing = changes(facts, witness, against).limits
        # A value with which the rule has been seen to hold is no cure on its own.
        odds = {f: 0.02 if own & facts.having(f, kept) else 1.0 for f, kept in differing.items()}

        def cured(row: Row) -> Probe[bool]:
            return not (yield from self._shows(row))

        shown, against = yield from self._bisect(witness, against, odds, cured)
        feature = max(changes(facts, shown, against).limits, key=odds.__getitem__)
        kept, size = region.positions(feature), facts.space.sizes[feature]
        if facts.space.features[feature].ordered:
            cut = against[feature] - kept[0]
            kept = kept[:cut] if shown[feature] < against[feature] else kept[cut + 1 :]
        elif size > _EACH_VALUE and len(kept) == size:
            kept = tuple(at for at in kept if at != against[feature])
        else:
            kept = (witness[feature],)
        rule = rule._replace(region=region.with_positions(feature, kept))
        among = (
            [at for at in region.positions(feature) if at != against[feature]]
            if size <= _EACH_VALUE
            else []
        )
        return (yield from self._with_each_value(rule, feature, shown, among))

    def _shows(self, row: Row) -> Probe[bool]:
        if row not in self._facts.label:
            yield row
        return self._facts.label[row] == self._label

    def _new(self, row: Row) -> Probe[bool]:
        return not any(other.holds(row) for other in self._others) and (yield from self._shows(row))

    def _bisect(
        self, low: Row, high: Row, odds: dict[int, float], test: Callable[[Row], Probe[bool]]
    ) -> Probe[tuple[Row, Row]]:
        """Two neighbours, of which the second passes the test as `high` does."""
        facts = self._facts
        own = self.bisection = Bisection(
            self._domain, (low, 0), (high, 1), odds, facts.tests, facts.seed()
        )
        while own.step is not None:
            own.narrow(int((yield from test(own.step))))
        self.bisection = None
        facts.tests.update(own.tests())
        return own.usual[0], own.odd[0]

    def _only(self, needed: set[int], anchor: Row, odd: Row) -> Row:
        """The anchor with the needed changes of `odd`, and with any that constraints add."""
        row = tuple(odd[f] if f in needed else at for f, at in enumerate(anchor))
        if self._domain.allows(row):
            return row
        space, between = self._facts.space, dict[int, Positions]()
        for feature, ends in enumerate(zip(row, odd, strict=True)):
            ordered = space.features[feature].ordered
            between[feature] = (
                range(min(ends), max(ends) + 1) if ordered else tuple(sorted({*ends}))
            )
        limits = {f: kept for f, kept in between.items() if len(kept) < space.sizes[f]}
        return self._domain.find(Region(space, limits).cube(), row) or odd

    def _pruned(self, anchor: Row, row: Row) -> Probe[Row]:
        """A change that was needed among others may not be needed without them."""
        ahead = list(changes(self._facts, anchor, row).limits)
        while ahead:
            feature = ahead.pop()
            without = _with(row, feature, anchor[feature])
            if self._domain.allows(without) and (yield from self._new(without)):
                row, ahead = without, list(changes(self._facts, anchor, without).limits)
            elif self._facts.space.features[feature].ordered and self._domain.allows(without):
                nearer = _with(row, feature, row[feature] + (1 if without > row else -1))
                if self._domain.allows(nearer) and (yield from self._new(nearer)):
                    _, row = yield from self._bisect(without, nearer, {feature: 1.0}, self._new)
        return row

    def _with_each_value(
        self, rule: GrowingRule, feature: int, near: Row, among: Sequence[int] | None = None
    ) -> Probe[GrowingRule]:
        """The rule with every other value of a category at which it holds too."""
        facts, size = self._facts, self._facts.space.sizes[feature]
        if facts.space.features[feature].ordered or size > _EACH_VALUE:
            return rule
        for at in range(size) if among is None else among:
            if at in rule.region.positions(feature):
                continue
            part = rule.region.with_positions(feature, (at,))
            row = self._domain.find(part.cube(), near)
            if row and not self._passed(part) and (yield from self._new(row)):
                more = tuple(sorted({at, *rule.region.positions(feature)}))
                rule = rule._replace(region=rule.region.with_positions(feature, more))
        return rule

    def _passed(self, region: Region) -> int:
        return self._facts.inside(region) & self._facts.labelled[self._otherwise]

    def _odds_of_causes(self, anchor: Row, low: Row, odd: Row) -> dict[int, float]:
        """A change is likely if it completes a cause, alone or with one more, that never passed."""
        facts = self._facts
        passed = self._passed(changes(facts, anchor, low))
        held = {
            feature: passed & facts.having(feature, reach(facts, feature, a, b))
            for feature, (a, b) in enumerate(zip(low, odd, strict=True))
            if a != b
        }
        partners, read = list(held.values())[:_PARTNERS], set(self._read)
        # The more often the rules so far share features, the likelier the next one does.
        sharing = (len(self._read) - len(read) + 0.5) / (len(self._read) + 1)
        familiar = 1 + sharing * len(facts.space) / max(len(read), 1)
        odds = {}
        for feature, bits in held.items():
            paired = sum(not bits & other for other in partners) / len(partners)
            odds[feature] = (0.04 + (not bits) + paired) * (familiar if feature in read else 1)
        return odds


def _with(row: Row, feature: int, at: int) -> Row:
    return (*row[:feature], at, *row[feature + 1 :])
