"""Runs and exactness on random trees and on fitted scikit-learn trees."""

from statistics import mean

import numpy as np

import samcal
from benchmarks.common import in_processes, random_tree, same, table

PAPER_RUNS = {
    (4, 2): 8,
    (5, 2): 9,
    (4, 3): 12,
    (5, 3): 20,
    (5, 4): 26,
    (10, 3): "",
    (10, 4): "",
    (20, 4): "",
}


def given_depth() -> str:
    rows = []
    for (n, d), published in PAPER_RUNS.items():
        trees = [random_tree(n, d, seed) for seed in range(200)]
        results = [samcal.learn(tree, n, depth=d, checks=0) for tree in trees]
        right = sum(
            r.status == "proved" and same(r, t) for r, t in zip(results, trees, strict=True)
        )
        rows.append(
            [
                f"{n}, {d}",
                f"{right} of {len(trees)}",
                f"{mean(r.queries for r in results):.1f}",
                published,
            ]
        )
    statuses = [status for status in in_processes(_too_shallow, range(1000)) if status]
    return table(["n, d", "proved and exact", "mean runs", "the paper (one target)"], rows) + (
        f"\n\nWith `depth=3` on 1,000 depth-4 trees over 10 features, {len(statuses)} runs ended "
        f"on a wrong tree; the default checks let {statuses.count('proved')} of them pass as "
        "`proved`."
    )


def _too_shallow(seed):
    tree = random_tree(10, 4, seed)
    result = samcal.learn(tree, 10, depth=3, seed=seed)
    return None if same(result, tree) else result.status


def wide() -> str:
    rows = []
    for title, run, count in [
        ("random depth-4 trees over 1,000 features", _thousand, 20),
        ("depth-4 scikit-learn trees on its digits data (64 features of `range(17)`)", _digits, 10),
    ]:
        right, runs = zip(*in_processes(run, range(count)), strict=True)
        rows.append([title, f"{sum(right)} of {count}", f"{mean(runs):.0f}"])
    return table(["targets", "exact", "mean runs"], rows)


def _thousand(seed):
    tree = random_tree(1000, 4, seed)
    result = samcal.learn(tree, 1000)
    return same(result, tree), result.queries


def _digits(seed):
    from sklearn.datasets import load_digits
    from sklearn.tree import DecisionTreeClassifier

    data, labels = load_digits(return_X_y=True)
    sample = np.random.default_rng(seed).choice(len(data), len(data))
    model = DecisionTreeClassifier(max_depth=4, random_state=seed).fit(data[sample], labels[sample])
    result = samcal.learn(model, range(17))
    return same(
        result, samcal.Tree.from_dict(fitted_tree(model, list(result.features), "<="))
    ), result.queries


def fitted_tree(model, names, op, node=0) -> dict:
    """A scikit-learn tree over whole numbers (`<=`) or Booleans (`==`), in samcal's form."""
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
