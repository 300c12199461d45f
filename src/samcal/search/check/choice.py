"""The choice of the points that `check` runs again.

A point is worth a run if some likely change of the black box would give it another label. These are
always chosen:

- The plainest point of each rule, which shows if the rule is gone.
- Points with the usual label that hold every pair of values, one of which shows a new conflict.
- Points on both sides of each condition of a rule, which show if it is dropped or moved.

While there is room, points are then added for the triples outside the rules, for the values inside
each rule, and for single values of ranges. A set of points is a bit set, as in `row_sets.py`.
"""

from __future__ import annotations

import heapq
import itertools
import math
import random
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from samcal.search.learn.covering import is_wide
from samcal.search.learn.rule_fitting import rules_of
from samcal.space.explanation import Explanation
from samcal.space.features import Row, Space
from samcal.space.ordering import LabelledRegion
from samcal.space.row_sets import RowSet, by_label, members
from samcal.space.theories import RuleList

_STRETCHES_PER_RANGE = 4  # in pairs and triples, the values of one stretch count as one
_MOST_FEATURE_GROUPS = 50_000  # pairs or triples of features; of more, a sample saves time


class Recorded(NamedTuple):
    """What a journal knows of one output: its rules, and the label of each point that was run."""

    explanation: Explanation
    label_of: Mapping[Row, int]


def choose_points(space: Space, outputs: Sequence[Recorded], room: int) -> list[Row]:
    """Return the points to run. They are more than `room` only if rules and pairs need more."""
    points = RowSet(space, dict.fromkeys(row for output in outputs for row in output.label_of))
    choice = _Choice(points)
    all_rules = [_Rules(output, points) for output in outputs]
    for rules in all_rules:
        for showing in filter(None, [rules.usual, *rules.showing]):
            choice.take(points.nearest(showing, rules.baseline))
    for rules in all_rules:
        choice.cover(rules.past_exits, strength=2)
        choice.cover(rules.usual, strength=2)
    choice.take_one_of_each([side for rules in all_rules for side in rules.sides_of_conditions()])

    # What is usual for one of many outputs is not for another, so all their points count.
    choice.cover(all_rules[0].past_exits if len(outputs) == 1 else points.everyone, 3, room)
    for rules in all_rules:
        for showing in rules.showing:
            choice.cover(showing, 1, room)
    choice.cover(points.everyone, 1, room)
    return [points.rows[index] for index in choice.chosen]


class _Rules:
    """The points that bear on the rules of one output."""

    def __init__(self, output: Recorded, points: RowSet) -> None:
        explanation = output.explanation
        self.baseline = explanation.baseline
        self._causes = explanation.causes
        self._points = points
        self._with_label = by_label(map(output.label_of.get, points.rows))
        self._with_label.pop(None, 0)  # the points whose label is in doubt for this output
        self.usual = self._with_label[explanation.usual]
        self.showing = list(map(self._showing, self._causes))

        # An option such as `--help` passes whatever else is set, and so would hide a new conflict.
        in_exits = 0
        if isinstance(explanation.theory, RuleList) and explanation.otherwise == explanation.usual:
            rules = rules_of(explanation.theory, points.space)
            in_exits = points.inside_any(
                each.region for each in rules if each.label == explanation.usual
            )
        self.past_exits = self.usual & ~in_exits or self.usual

    def sides_of_conditions(self) -> Iterator[int]:
        """Yield, for each side of each condition, the points of which one should be run."""
        points = self._points
        for cause, showing in zip(self._causes, self.showing, strict=True):
            for feature, kept in cause.region.limits.items():
                every_value = range(points.space.sizes[feature])
                wider = cause.region.with_positions(feature, every_value)
                other_labels = sum(self._with_label.values()) & ~self._with_label[cause.label]
                outside = points.inside(wider) & other_labels & ~points.inside(cause.region)
                outside = outside & self.past_exits or outside
                if not points.space.features[feature].ordered:
                    for position in every_value:
                        yield (showing | outside) & points.having(feature, (position,))
                    continue
                below = outside & points.having(feature, range(kept[0]))
                yield self._furthest(below, feature, upwards=True)
                yield self._furthest(outside & ~below, feature, upwards=False)
                if kept[0] > every_value[0]:
                    yield self._furthest(showing, feature, upwards=False)
                if kept[-1] < every_value[-1]:
                    yield self._furthest(showing, feature, upwards=True)

    def _showing(self, cause: LabelledRegion) -> int:
        """Return the points that a rule decides; if it can, those that no other rule explains."""
        points = self._points
        deciding = cause.among(points) & self._with_label[cause.label]
        alike = (each for each in self._causes if each.label == cause.label and each is not cause)
        return deciding & ~points.inside_any(other.region for other in alike) or deciding

    def _furthest(self, among: int, feature: int, upwards: bool) -> int:
        """Return those of some points that have the highest, or the lowest, value of a feature."""
        positions = (row[feature] for row in self._points.of(among))
        furthest = max(positions, default=0) if upwards else min(positions, default=0)
        return among & self._points.having(feature, range(furthest, furthest + 1))


class _Choice:
    """The points chosen so far, as their indices, and the greedy ways to choose more."""

    def __init__(self, points: RowSet) -> None:
        self.chosen: dict[int, None] = {}  # an ordered set
        self._points = points
        self._stretches = points.table.copy()
        for index, feature in enumerate(points.space.features):
            if is_wide(feature):
                self._stretches[:, index] //= -(-feature.size // _STRETCHES_PER_RANGE)
        self._groups: dict[int, np.ndarray] = {}

    def take(self, index: int) -> None:
        self.chosen[index] = None

    def take_one_of_each(self, sets: list[int]) -> None:
        """Choose a point of each set that has any, first those that are in the most sets."""
        chosen_bits = sum(1 << index for index in self.chosen)
        unmet = [bits for bits in sets if bits and not bits & chosen_bits]
        while unmet:
            best = int(np.bincount(np.concatenate(list(map(members, unmet)))).argmax())
            self.take(best)
            unmet = [bits for bits in unmet if not bits >> best & 1]

    def cover(self, among: int, strength: int, room: float = math.inf) -> None:
        """Choose among some points until the chosen ones hold all their combinations of values."""
        table = self._points.table if strength == 1 else self._stretches
        groups = self._feature_groups(strength)
        taken = [index for index in self.chosen if among >> index & 1]

        def gain(index: int) -> int:
            """Count the groups of features on which no point that was taken agrees with this."""
            agreeing = np.packbits(table[taken] == table[index], axis=0)
            return int((~np.bitwise_and.reduce(agreeing[:, groups], axis=1).any(axis=0)).sum())

        # A gain only falls, so just the point with the highest old one needs a new count.
        queue = [(-groups.shape[1], index) for index in members(among).tolist()]
        while queue and len(self.chosen) < room:
            _, index = heapq.heappop(queue)
            if not (new_gain := gain(index)):
                continue
            if queue and new_gain < -queue[0][0]:
                heapq.heappush(queue, (-new_gain, index))
            else:
                self.take(index)
                taken.append(index)

    def _feature_groups(self, strength: int) -> np.ndarray:
        """Return the groups of so many features, as the columns of an array."""
        if strength not in self._groups:
            features = range(len(self._points.space))
            size = min(strength, len(features))
            if math.comb(len(features), size) <= _MOST_FEATURE_GROUPS:
                groups = list(map(list, itertools.combinations(features, size)))
            else:
                rng = random.Random(0)
                groups = [rng.sample(features, size) for _ in range(_MOST_FEATURE_GROUPS)]
            self._groups[strength] = np.array(groups).T
        return self._groups[strength]
