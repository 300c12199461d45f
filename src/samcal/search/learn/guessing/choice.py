"""The choice of the simplest candidate among those that predict held-out runs best."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from samcal.search.learn.guessing.rule_lists import ListFitter
from samcal.search.learn.guessing.table import Floats, Integers, Mask, RunTable, predictions
from samcal.search.learn.guessing.trees import grow_tree
from samcal.space.rule_lists.theories import RuleList, Theory, size_of
from samcal.space.trees.nodes import leaves

_FOLDS = 5
# A fit takes time in proportion to the table, and a large one is scored well by fewer of its folds.
_CELLS_FOR_ALL_FOLDS = 1_000_000
# Rules read best when they tell what is unusual. Those for the usual label must be so much shorter.
_NATS_FOR_TELLING_THE_USUAL = 3.0


@dataclass(frozen=True)
class Recipes:
    """Which candidates to fit, besides a constant. A *recipe* gives one candidate for any runs."""

    rule_prices: Sequence[float]  # a list of rules for each, descending; see `ListFitter.fit`
    leaf_prices: Sequence[float]  # a tree for each; see `Grown.pruned`
    usual: int | None = None  # the label that needs no explaining, if that is known
    # Whether a cause brings its label only sometimes. A rule then keeps its label even where that
    # is a minority, and to miss a rare label counts for more than to miss a common one.
    sometimes: bool = False

    def fit(self, table: RunTable) -> list[Theory]:
        """Return the candidate of each recipe, always in the same order."""
        candidates: list[Theory] = [table.commonest_label(), *self._rule_lists(table)]
        if self.leaf_prices:
            tree = grow_tree(table)
            candidates += [tree.pruned(price) for price in self.leaf_prices]
        return candidates

    def _rule_lists(self, table: RunTable) -> Iterator[RuleList]:
        for fitter in self.fitters(table):
            yield fitter.as_fitted() if self.sometimes else fitter.by_majority()

    def fitters(self, table: RunTable) -> Iterator[ListFitter]:
        """Yield a fitted list for each price, trying two labels as the one given otherwise."""
        commonest = np.argsort(-table.counts(), kind="stable")[:2].tolist()
        preferred = commonest if self.usual is None else [self.usual, *commonest]
        defaults = list(dict.fromkeys(preferred))[:2]
        if self.sometimes and self.usual is not None:
            defaults = [self.usual]
        fitters = [ListFitter(table, otherwise) for otherwise in defaults]
        for price in self.rule_prices:
            for fitter in fitters:
                fitter.fit(price)
            best, other = fitters[0], fitters[-1]
            if other.length() + price * _NATS_FOR_TELLING_THE_USUAL < best.length():
                best = other
            yield best


class Candidate(NamedTuple):
    """A theory fitted to all runs, and how its recipe did on those that were held out."""

    theory: Theory
    missed: Mask  # the runs that it got wrong when it had not seen them


class Trial:
    """The candidates for a table, each scored on runs that it was not fitted to.

    The runs are dealt into *folds*, and each fold in turn is held out. Runs that are near copies
    of each other form an *episode*, which stays in one fold, as one would give the other away.
    """

    def __init__(
        self, table: RunTable, recipes: Recipes, episodes: Integers, fair: Mask, seed: int
    ) -> None:
        """Fit and score the candidates. Only the runs that are `fair` count in a score."""
        folds = _deal(episodes, table.labels, seed)
        fold_count = min(max(_CELLS_FOR_ALL_FOLDS // max(1, table.answers.size), 1), _FOLDS)
        theories = recipes.fit(table)
        missed = np.zeros((len(theories), len(table)), bool)
        for fold in range(fold_count):
            held_out = folds == fold
            if held_out.all() or not held_out.any():
                continue
            rows, labels = table.rows[held_out], table.labels[held_out]
            for index, theory in enumerate(recipes.fit(table.part(~held_out))):
                missed[index, held_out] = predictions(theory, rows) != labels
        self.candidates = [Candidate(*pair) for pair in zip(theories, missed, strict=True)]
        self.scored: Mask = fair & (folds < fold_count)
        self._costs: Floats = table.weights.astype(float)  # of missing each run
        if recipes.sometimes:
            self._costs /= table.counts()[table.labels]

    def simplest_of_best(self, candidates: Sequence[Candidate], margin: float) -> Candidate:
        """Return the simplest candidate that the best one does not lead by over `margin`."""
        best = min(candidates, key=lambda each: self._costs[each.missed & self.scored].sum())
        as_good = [each for each in candidates if self.lead(best, each) <= margin]
        return min(as_good, key=lambda each: conditions_in(each.theory))

    def lead(self, first: Candidate, second: Candidate, among: Mask | None = None) -> float:
        """Return by how many standard errors the first did better, on all scored runs or some."""
        scored = self.scored if among is None else self.scored & among
        differences = (self._costs * (second.missed.astype(int) - first.missed))[scored]
        spread = math.sqrt(np.square(differences).sum())
        return float(differences.sum() / spread) if spread else 0.0


def conditions_in(theory: Theory) -> int:
    """Count the conditions that a person reads when a theory is written as rules."""
    if isinstance(theory, RuleList):
        return size_of(theory)
    by_label: dict[int, int] = {}
    for path, label in leaves(theory):
        by_label[label] = by_label.get(label, 0) + len(path)
    return sum(by_label.values()) - max(by_label.values())  # One label is given "otherwise".


def _deal(episodes: Integers, labels: Integers, seed: int) -> Integers:
    """Return each run's fold. The episodes that begin with each label are spread evenly."""
    _, first_runs, episode_of_run = np.unique(episodes, return_index=True, return_inverse=True)
    shuffled = np.random.default_rng(abs(seed)).permutation(len(first_runs))
    by_label = shuffled[np.argsort(labels[first_runs][shuffled], kind="stable")]
    folds = np.empty(len(first_runs), np.int64)
    folds[by_label] = np.arange(len(first_runs)) % _FOLDS
    return folds[episode_of_run]
