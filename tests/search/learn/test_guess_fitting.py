"""The fitting of trees and rules to runs that may contradict each other."""

import itertools
import math

import numpy as np
import pytest
from support import booleans

from samcal.search.learn.guess_rules import ListFitter, labels_length
from samcal.search.learn.guess_table import fit_trees, predictions, table_of
from samcal.space.features import Space
from samcal.space.theories import label_at, leaf_count

SPACE = Space({**booleans(4), "mode": ["a", "b", "c"], "size": range(200)})


def table_with(seed, flipped):
    """Return 400 random runs with two causes and some flipped labels, and the true labels."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(SPACE.sizes, size=(400, len(SPACE)))
    truth = (rows[:, 0] > rows[:, 1]) | ((rows[:, 4] == 2) & (rows[:, 5] > 120))
    labels = truth ^ (rng.random(len(rows)) < flipped)
    return table_of(SPACE, rows, labels.astype(int), seed), truth


@pytest.mark.parametrize("seed", range(4))
def test_each_pruned_tree_is_the_cheapest_at_its_own_price(seed):
    table, _ = table_with(seed, flipped=0.05)
    prices = [0, 1, 4, 16, 1_000]
    trees = fit_trees(table, prices)
    for price, tree in zip(prices, trees, strict=True):
        costs = [table.missed_by(each).sum() + price * leaf_count(each) for each in (tree, *trees)]
        assert costs[0] == min(costs)
        by_row = [label_at(tree, row) for row in table.rows.tolist()]
        assert predictions(tree, table.rows).tolist() == by_row
    assert trees[-1] == table.commonest_label()


@pytest.mark.parametrize("seed", range(4))
def test_rules_find_the_causes_and_not_the_flipped_labels(seed):
    table, truth = table_with(seed, flipped=0.05)
    fitter = ListFitter(table, otherwise=0)
    fitter.fit()
    rules = fitter.by_majority()
    features = sorted(sorted(test.feature for test, _ in cube) for cube, _ in rules.cases)
    assert features == [[0, 1], [4, 5]]
    assert (predictions(rules, table.rows) != truth).sum() <= 2


def test_the_lengths_of_all_sequences_of_labels_make_a_complete_code():
    sequences = itertools.product(range(2), repeat=7)
    counts = (np.bincount(labels, minlength=2)[None].astype(float) for labels in sequences)
    assert sum(math.exp(-labels_length(each)) for each in counts) == pytest.approx(1)
