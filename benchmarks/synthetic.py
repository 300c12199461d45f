"""Runs and exactness on random trees and on fitted scikit-learn trees."""

import numpy as np

import samcal
from benchmarks.common import (
    Score,
    exact_count,
    in_processes,
    mean_runs,
    paragraphs,
    random_tree,
    same,
    table,
)

# The runs that the paper reports, by number of features and depth.
PAPER_RUNS = {(4, 2): 8, (5, 2): 9, (4, 3): 12, (5, 3): 20, (5, 4): 26}
LARGER_SIZES = [(10, 3), (10, 4), (20, 4)]
TREES_OF_EACH_SIZE = 200
TOO_DEEP_TREES = 1_000


def _prove(features: int, depth: int, seed: int) -> Score:
    tree = random_tree(features, depth, seed)
    result = samcal.learn(tree, features, depth=depth, checks=0)
    return Score(result.status == "proved" and same(result, tree), result.queries)


def _status_if_wrong(seed: int) -> str | None:
    """Learn a tree with too small a depth, and return the status unless the result is exact."""
    tree = random_tree(10, 4, seed)
    result = samcal.learn(tree, 10, depth=3, seed=seed)
    return None if same(result, tree) else result.status


def given_depth() -> str:
    """Return the table of runs for random trees whose depth is given."""
    rows = []
    for features, depth in [*PAPER_RUNS, *LARGER_SIZES]:
        scores = [_prove(features, depth, seed) for seed in range(TREES_OF_EACH_SIZE)]
        published = PAPER_RUNS.get((features, depth), "")
        rows.append(
            [f"{features}, {depth}", exact_count(scores), f"{mean_runs(scores):.1f}", published]
        )
    wrong = [status for status in in_processes(_status_if_wrong, range(TOO_DEEP_TREES)) if status]
    return paragraphs(
        table(["n, d", "proved and exact", "mean runs", "the paper (one target)"], rows),
        f"With `depth=3` on {TOO_DEEP_TREES:,} depth-4 trees over 10 features, {len(wrong)} "
        f"searches ended on a wrong tree; the default checks let {wrong.count('proved') or 'none'} "
        "of them pass as `proved`.",
    )


def _thousand_features(seed: int) -> Score:
    tree = random_tree(1000, 4, seed)
    result = samcal.learn(tree, 1000)
    return Score(same(result, tree), result.queries)


def _digits(seed: int) -> Score:
    from sklearn.datasets import load_digits
    from sklearn.tree import DecisionTreeClassifier

    data, labels = load_digits(return_X_y=True)
    sample = np.random.default_rng(seed).choice(len(data), len(data))
    model = DecisionTreeClassifier(max_depth=4, random_state=seed).fit(data[sample], labels[sample])
    result = samcal.learn(model, range(17))
    truth = samcal.Tree.from_dict(fitted_tree(model, list(result.features), "<="))
    return Score(same(result, truth), result.queries)


def wide() -> str:
    """Return the table of runs for trees over many features, with no depth given."""
    rows = []
    for title, search, count in [
        ("random depth-4 trees over 1,000 features", _thousand_features, 20),
        ("depth-4 scikit-learn trees on its digits data (64 features of `range(17)`)", _digits, 10),
    ]:
        scores = in_processes(search, range(count))
        rows.append([title, exact_count(scores), f"{mean_runs(scores):.0f}"])
    return table(["targets", "exact", "mean runs"], rows)


def fitted_tree(model, names, op, node=0) -> dict:
    """Return a scikit-learn tree over whole numbers (`<=`) or Booleans (`==`) in samcal's form."""
    nodes = model.tree_
    if nodes.children_left[node] < 0:
        return {"label": int(model.classes_[nodes.value[node].argmax()])}
    return {
        "feature": names[nodes.feature[node]],
        "op": op,
        "value": int(nodes.threshold[node]) if op == "<=" else False,
        "then": fitted_tree(model, names, op, nodes.children_left[node]),
        "else": fitted_tree(model, names, op, nodes.children_right[node]),
    }
