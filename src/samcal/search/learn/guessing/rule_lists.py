"""The fitting of a short list of rules to runs that may contradict each other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from samcal.search.learn.guessing.best_rule import GuessedRule, best_rule
from samcal.search.learn.guessing.lengths import labels_length, rule_length
from samcal.search.learn.guessing.table import Floats, Integers, Mask, RunTable
from samcal.space.features.space import Cube
from samcal.space.rule_lists.theories import RuleList

_MOST_RULES = 40
# Each search for a rule reads the table. So many cells may be read, for a fit to stay quick...
_CELLS_PER_FIT = 60_000_000
_FEWEST_SEARCHES = 24  # ...but even the largest table gets enough searches for a dozen rules.
_MOST_SEARCHES = 80
_LEAST_SAVING = 1e-6  # in nats; less is rounding, and would let two lists replace each other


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
        self._inside: dict[Cube, Mask] = {}
        self._price = 1.0
        self.rules: list[GuessedRule] = []

    def fit(self, price: float = 1.0) -> None:
        """Add and mend rules while they pay. Below a `price` of 1, some may fit only by chance."""
        self._price = price
        # An early rule was chosen among failures that later rules explain, so it may be crooked.
        while self._add_rules():
            self._tidy()
            self._replace_rules()

    def length(self, rules: Sequence[GuessedRule] | None = None) -> float:
        """Return the length of some rules, by default the fitted ones, and of the labels."""
        rules = self.rules if rules is None else rules
        rule_lengths = sum(rule_length(self._table.space, rule.cube) for rule in rules)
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
        cases = [(rule.cube, label) for rule, label in zip(self.rules, labels, strict=True)]
        # Where a rule's label is a minority, later rules still know better than `otherwise`.
        return RuleList(tuple(case for case in cases if case[1] != otherwise), otherwise)

    def as_fitted(self) -> RuleList:
        """Return the rules whose label is commoner among their runs than where no rule holds."""
        counts = self.counts(self.rules)
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        cases = [
            (rule.cube, rule.label)
            for rule, share in zip(self.rules, shares, strict=False)
            if share[rule.label] > shares[-1, rule.label]
        ]
        return RuleList(tuple(cases), self._otherwise)

    def _add_rules(self) -> bool:
        """Add rules for the runs that none decides, while they pay. Return whether any did."""
        added = False
        while len(self.rules) < _MOST_RULES:
            rule = self._search(self._deciding(self.rules) == len(self.rules))
            if rule is None:
                break
            # One failure may hide another, so the rule may belong before one of another label.
            places = [at for at, other in enumerate(self.rules) if other.label != rule.label]
            lists = (
                [*self.rules[:at], rule, *self.rules[at:]] for at in [len(self.rules), *places]
            )
            if not self._take_if_shorter(min(lists, key=self.length)):
                break
            added = True
        return added

    def _replace_rules(self) -> None:
        """Look for a better rule in place of each, among the runs that the others leave."""
        for old in list(self.rules):
            if old not in self.rules or len(self.rules) == 1:
                continue
            index = self.rules.index(old)
            before, after = self.rules[:index], self.rules[index + 1 :]
            others = [*before, *after]
            new = self._search(self._deciding(others) == len(others))
            if new is not None and self._take_if_shorter([*before, new, *after]):
                self._tidy()

    def _tidy(self) -> None:
        """Drop rules and conditions, for as long as that shortens the list."""
        while self.rules and self._take_if_shorter(min(self._smaller_lists(), key=self.length)):
            pass

    def _smaller_lists(self) -> Iterator[list[GuessedRule]]:
        """Yield the list without each rule, and without each condition."""
        for index, rule in enumerate(self.rules):
            before, after = self.rules[:index], self.rules[index + 1 :]
            yield [*before, *after]
            for condition in rule.cube:
                if wider := tuple(other for other in rule.cube if other != condition):
                    yield [*before, GuessedRule(wider, rule.label), *after]

    def _take_if_shorter(self, rules: list[GuessedRule]) -> bool:
        if self.length(rules) > self.length() - _LEAST_SAVING:
            return False
        self.rules = rules
        return True

    def _search(self, runs: Mask) -> GuessedRule | None:
        """Return the best rule for these runs, unless the fit has used up its searches."""
        if not self._searches_left:
            return None
        self._searches_left -= 1
        return best_rule(self._table.part(runs), self._rule_labels, self._price)

    def _deciding(self, rules: Sequence[GuessedRule]) -> Integers:
        """Return the index of the rule that decides each run, or if none does, their number."""
        deciding = np.full(len(self._table), len(rules))
        for index, rule in reversed(list(enumerate(rules))):
            if rule.cube not in self._inside:
                self._inside[rule.cube] = self._table.inside(rule.cube)
            deciding[self._inside[rule.cube]] = index
        return deciding
