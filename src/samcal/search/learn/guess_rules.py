"""The fitting of a short list of rules to runs that may contradict each other."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from samcal.search.learn.guess_table import Floats, Integers, Mask, RunTable, meeting
from samcal.space.features import Condition, Cube, Space, count_of
from samcal.space.theories import RuleList

_MOST_RULES = 40
# Each search for a rule reads the table. So many cells may be read, for a fit to stay quick...
_CELLS_PER_FIT = 60_000_000
_FEWEST_SEARCHES = 24  # ...but even the largest table gets enough searches for a dozen rules.
_MOST_SEARCHES = 80
_LEAST_SAVING = 1e-6  # in nats; less is rounding, and would let two lists replace each other

GuessedRule: TypeAlias = tuple[Cube, int]  # its conditions and its label


class ListFitter:
    """A list of rules, which is changed for as long as that makes it and the labels shorter.

    The first rule that holds *decides* a run. The runs that none decides are expected to have the
    label `otherwise`, so no rule is sought for that one. A rule says only that its label is much
    commoner there than elsewhere, and not that it is the commonest.
    """

    def __init__(self, table: RunTable, otherwise: int) -> None:
        self._table = table
        self._otherwise = otherwise
        self._rule_labels = [label for label in range(table.label_count) if label != otherwise]
        self._searches_left = min(
            max(_CELLS_PER_FIT // max(1, table.answers.size), _FEWEST_SEARCHES), _MOST_SEARCHES
        )
        self._inside = functools.cache(functools.partial(meeting, rows=table.rows))
        self._price = 1.0
        self.rules: list[GuessedRule] = []

    def fit(self, price: float = 1.0) -> None:
        """Add and repair rules while they pay. Below a `price` of 1, some may fit by chance."""
        self._price = price
        # An early rule was chosen among failures that later rules explain, so it may be crooked.
        while self._add_rules():
            self._tidy()
            self._replace_rules()

    def length(self, rules: Sequence[GuessedRule] | None = None) -> float:
        """Return the length of some rules, by default the fitted ones, and of the labels."""
        rules = self.rules if rules is None else rules
        rule_lengths = sum(rule_length(self._table.space, cube) for cube, _ in rules)
        return self._price * rule_lengths + labels_length(self.counts(rules))

    def counts(self, rules: Sequence[GuessedRule]) -> Floats:
        """Count the runs of each label that each rule decides, and lastly those that none does."""
        table = self._table
        cells = self._deciding(rules) * table.label_count + table.labels
        counts = np.bincount(cells, table.weights, (len(rules) + 1) * table.label_count)
        return counts.reshape(len(rules) + 1, table.label_count).astype(float)

    def by_majority(self) -> RuleList:
        """Return the list in which each rule gives the commonest label of the runs it decides."""
        counts = self.counts(self.rules)
        counts[:, self._otherwise] += 0.5  # This settles ties.
        *labels, otherwise = counts.argmax(axis=1).tolist()
        cases = [(cube, label) for (cube, _), label in zip(self.rules, labels, strict=True)]
        # Where a rule's label is a minority, later rules still know better than `otherwise`.
        return RuleList(tuple(case for case in cases if case[1] != otherwise), otherwise)

    def as_fitted(self) -> RuleList:
        """Return the rules whose label is commoner among their runs than where no rule holds."""
        counts = self.counts(self.rules)
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        cases = [
            (cube, label)
            for (cube, label), share in zip(self.rules, shares, strict=False)
            if share[label] > shares[-1, label]
        ]
        return RuleList(tuple(cases), self._otherwise)

    def _add_rules(self) -> bool:
        """Add rules for the runs that none decides, while they pay. Return whether any did."""
        before = self.rules
        while len(self.rules) < _MOST_RULES and (rule := self._search(self.rules)):
            # One failure may hide another, so the rule may belong before one of another label.
            rules = self.rules
            places = [at for at, (_, label) in enumerate(rules) if label != rule[1]]
            lists = ([*rules[:at], rule, *rules[at:]] for at in [len(rules), *places])
            if not self._take_if_shorter(min(lists, key=self.length)):
                break
        return self.rules is not before

    def _replace_rules(self) -> None:
        """Look for a better rule in place of each, among the runs that the others leave."""
        for old in list(self.rules):
            if old in self.rules and len(self.rules) > 1:
                index = self.rules.index(old)
                before, after = self.rules[:index], self.rules[index + 1 :]
                new = self._search([*before, *after])
                if new and self._take_if_shorter([*before, new, *after]):
                    self._tidy()

    def _tidy(self) -> None:
        """Drop rules and conditions, for as long as that shortens the list."""
        while self.rules and self._take_if_shorter(min(self._smaller_lists(), key=self.length)):
            pass

    def _smaller_lists(self) -> Iterator[list[GuessedRule]]:
        """Yield the list without each rule, and without each condition."""
        for index, (cube, label) in enumerate(self.rules):
            before, after = self.rules[:index], self.rules[index + 1 :]
            yield [*before, *after]
            for condition in cube:
                if wider := tuple(other for other in cube if other != condition):
                    yield [*before, (wider, label), *after]

    def _take_if_shorter(self, rules: list[GuessedRule]) -> bool:
        if self.length(rules) > self.length() - _LEAST_SAVING:
            return False
        self.rules = rules
        return True

    def _search(self, rules: Sequence[GuessedRule]) -> GuessedRule | None:
        """Return the best rule for the runs that these leave, unless the searches are used up."""
        if not self._searches_left:
            return None
        self._searches_left -= 1
        return best_rule(
            self._table.part(self._deciding(rules) == len(rules)), self._rule_labels, self._price
        )

    def _deciding(self, rules: Sequence[GuessedRule]) -> Integers:
        """Return the index of the rule that decides each run, or if none does, their number."""
        deciding = np.full(len(self._table), len(rules))
        for index, (cube, _) in reversed(list(enumerate(rules))):
            deciding[self._inside(cube)] = index
        return deciding


# The search for the one rule that best sets a label apart from the others.

_MOST_CONDITIONS = 6  # runs seldom support a longer rule, and nobody takes one in
# Up to this many conditions the search goes on even if the last one did not help, because the
# parts of a cause may say little until they are all there.
_CONDITIONS_ALWAYS_TRIED = 3
# The beam is as wide as these allow: in a small table, nearly every pair of conditions is extended.
_WIDEST_BEAM = 64
_NARROWEST_BEAM = 6
_CELLS_PER_STEP = 12_000_000  # the beam's width, times runs, times tests
_SCORES_PER_STEP = 8_000  # the beam's width times tests
# A wide, mixed rule often gains most at first, as `a` does where the causes are `a and b` and
# `a and c`. It would hide those, so a nearly pure rule is preferred unless it gains far less.
_LEAST_PURITY = 0.8
_SHARE_OF_GAIN_FOR_PURITY = 0.25


class _Draft(NamedTuple):
    """A rule that may get more conditions."""

    label: int
    conditions: frozenset[int]  # twice the index of a test, and one more if it must fail
    inside: Mask
    length: float  # of the conditions
    gain: float  # by how much it shortens the labels, less its own length
    purity: float  # the share of its runs that have its label


def best_rule(table: RunTable, labels: Sequence[int], price: float) -> GuessedRule | None:
    """Return the best rule that was found for any of these labels, even if it does not pay.

    A rule's length counts `price` times. The search keeps a *beam* of the best drafts, and at each
    step tries every further condition on each of them.
    """
    counts = table.counts()
    everyone = np.ones(len(table), bool)
    beam = [
        _Draft(label, frozenset(), everyone, 0.0, 0.0, 0.0)
        for label in labels
        if 0 < counts[label] < counts.sum()
    ]
    if not beam or not table.tests:
        return None
    features = [test.feature for test in table.tests]
    by_feature = {feature: condition_length(table.space, feature) for feature in set(features)}
    condition_lengths = np.repeat([by_feature[feature] for feature in features], 2)
    seen: list[_Draft] = []
    for condition_count in range(1, _MOST_CONDITIONS + 1):
        drafts = _extended(beam, table, condition_lengths, price)
        seen += drafts
        beam = [draft for draft in drafts if draft.purity < 1]
        must_improve = condition_count >= _CONDITIONS_ALWAYS_TRIED
        if not beam or (must_improve and len(_preferred(seen).conditions) < condition_count):
            break
    if not seen:
        return None
    best = _preferred(seen)
    conditions = [(table.tests[code // 2], code % 2 == 0) for code in sorted(best.conditions)]
    for index, (test, _) in enumerate(conditions):
        if test.ordered:
            others = (*conditions[:index], *conditions[index + 1 :])
            conditions[index] = _moved_exactly(conditions[index], others, best.label, table)
    return tuple(conditions), best.label


def _preferred(drafts: list[_Draft]) -> _Draft:
    """Return the draft that gains most, or a nearly pure one that is not far behind."""
    best = max(drafts, key=lambda draft: draft.gain)
    least_gain = max(0, _SHARE_OF_GAIN_FOR_PURITY * best.gain)
    pure = [each for each in drafts if each.purity >= _LEAST_PURITY and each.gain > least_gain]
    return max(pure, key=lambda draft: draft.gain, default=best)


def _moved_exactly(condition: Condition, others: Cube, label: int, table: RunTable) -> Condition:
    """Move a rule's threshold to the best of all places. The table has tests for only some."""
    test, holds = condition
    runs = meeting(others, table.rows)
    thresholds, up_to = table.thresholds(test.feature, runs)
    if not len(thresholds):
        return condition
    counts = (up_to if holds else table.counts(runs) - up_to).astype(np.int64)
    savings = _savings(counts[:, label], counts.sum(axis=1), np.array([label]), table)
    return test._replace(position=int(thresholds[savings.argmax()])), holds


def _savings(agreeing: Integers, runs: Integers, labels: Integers, table: RunTable) -> Floats:
    """Return by how much the labels get shorter if so many runs are set apart by a rule.

    `agreeing` of those runs have the rule's label. The saving is minus infinity unless the label is
    commoner there than elsewhere.
    """
    counts = table.counts().astype(np.int64)
    total = int(counts.sum())
    others = runs - agreeing
    all_agreeing = counts[labels]
    all_others = total - all_agreeing
    of_halves, of_wholes = _log_gammas(1 << total.bit_length())

    def lengths(first: Integers, second: Integers) -> Floats:
        """Return `labels_length` for many groups at once, each with so many runs of two labels."""
        return np.asarray(of_wholes[first + second] - of_halves[first] - of_halves[second])

    outside = lengths(all_agreeing - agreeing, all_others - others)
    savings = lengths(all_agreeing, all_others) - lengths(agreeing, others) - outside
    return np.where(agreeing * total >= all_agreeing * runs, savings, -np.inf)


def _extended(
    beam: list[_Draft], table: RunTable, condition_lengths: Floats, price: float
) -> list[_Draft]:
    """Return the best drafts that have one condition more than one in the beam, best first."""
    width = min(_CELLS_PER_STEP // table.answers.size, _SCORES_PER_STEP // len(table.tests))
    width = min(max(width, _NARROWEST_BEAM), _WIDEST_BEAM)
    condition_count = len(beam[0].conditions) + 1
    lengths = np.array([[draft.length] for draft in beam]) + condition_lengths
    lengths -= math.log(condition_count)  # The order of the conditions is not written down.

    # Count each draft's runs that meet each further condition, and those with its label.
    labels = np.array([[draft.label] for draft in beam])
    inside = np.array([draft.inside for draft in beam]) * table.weights.astype(np.float32)
    weights = np.vstack([inside, inside * (table.labels == labels)])
    totals = weights.sum(axis=1, keepdims=True).astype(np.int64)
    holding = (weights @ table.answers).astype(np.int64)
    runs, agreeing = np.stack([holding, totals - holding], axis=2).reshape(2, len(beam), -1)
    narrows = (agreeing > 0) & (runs < totals[: len(beam)])
    gains = np.where(narrows, _savings(agreeing, runs, labels, table), -np.inf) - price * lengths

    drafts: dict[tuple[int, frozenset[int]], _Draft] = {}
    # A draft can be reached once for each of its conditions, so more are looked at than kept.
    for index in _largest(gains.ravel(), width * condition_count):
        at = divmod(index, gains.shape[1])
        parent, code = beam[at[0]], at[1]
        key = parent.label, parent.conditions | {code}
        if key not in drafts and len(drafts) < width:
            meets = (table.answers[:, code // 2] > 0) == (code % 2 == 0)
            purity = agreeing[at] / runs[at]
            drafts[key] = _Draft(*key, parent.inside & meets, lengths[at], gains[at], purity)
    return list(drafts.values())


def _largest(scores: Floats, count: int) -> list[int]:
    """Return the indices of the largest finite scores, largest first. Ties go to the earliest."""
    least = np.partition(scores, -count)[-count] if count < len(scores) else -np.inf
    indices = np.flatnonzero((scores >= least) & np.isfinite(scores))
    return list(indices[np.argsort(-scores[indices], kind="stable")][:count].tolist())


# The lengths, in nats, at which rules and labels can be written down.
#
# A rule is worth having if it shortens the labels of the runs by more than its own length. The more
# rules there are to choose from, the longer each one is, so a rule that fits by chance does not
# pay.

# Thresholds that lie close together make nearly the same rule, so at most so many count as choices.
_DISTINCT_THRESHOLDS = 16
_RULE_NATS = 1.0  # for saying that another rule follows, and how many conditions it has


def condition_length(space: Space, feature: int) -> float:
    """Return the length of a condition on a feature: which feature, which test and which answer."""
    choices = count_of(space.features[feature].test_positions)
    if space.features[feature].ordered:
        choices = min(choices, _DISTINCT_THRESHOLDS)
    return math.log(2 * len(space) * max(1, choices))


def rule_length(space: Space, cube: Cube) -> float:
    """Return the length of a rule with these conditions, whose order needs no writing down."""
    conditions = sum(condition_length(space, test.feature) for test, _ in cube)
    return _RULE_NATS + conditions - math.lgamma(len(cube) + 1)


def labels_length(counts: Floats) -> float:
    """Return the length of the labels in groups of runs, given their counts by group and label.

    The reader does not know how common each label is in a group, and learns it as the labels come.
    """
    prior = 1 / max(2, int(counts.any(axis=0).sum()))  # imagined runs of each label, one in all
    totals = sum(map(math.lgamma, (counts.sum(axis=1) + 1).tolist()))
    present = counts[counts > 0] + prior
    return totals - sum(map(math.lgamma, present.tolist())) + len(present) * math.lgamma(prior)


@functools.lru_cache(maxsize=8)
def _log_gammas(size: int) -> tuple[Floats, Floats]:
    """Return log(Γ(n + 1/2) / Γ(1/2)) and log(n!), for each n up to `size`."""
    halves, wholes = (np.log(np.arange(size) + start).cumsum() for start in (0.5, 1.0))
    return np.append(0.0, halves), np.append(0.0, wholes)
