"""Other tools, side by side on the same targets.

A *peer* is a function that gets a target and a number of runs, and returns a tree as a dict.
"""

import warnings
from statistics import median
from typing import NamedTuple

import numpy as np

import samcal
from benchmarks.common import in_processes, is_boolean, table, targets, timed
from benchmarks.synthetic import fitted_tree

# Every tool is also judged after this few runs.
EARLY_RUNS = 20
# The rest are limits that trade a peer's strength against the time that the benchmark takes.
TARGET_STEP = 5
OPTIMAL_TREE_DEPTH = 6
SECONDS_FOR_EACH_DEPTH = 2
POOL_SIZE = 5_000
FIRST_BATCH = 10
BATCH = 5
FOREST_SIZE = 20


class ToolOutcome(NamedTuple):
    """How one tool did on one target, after `EARLY_RUNS` runs and after as many as samcal took."""

    exact_early: bool
    exact: bool
    seconds: float


def _labels(target, rows):
    points = (dict(zip(target.features, map(bool, row), strict=True)) for row in rows)
    return np.array([target(point) for point in points])


def _uniform_rows(target, count: int):
    return np.random.default_rng(0).integers(0, 2, (count, len(target.features)))


def _greedy_tree(target, rows, labels) -> dict:
    from sklearn.tree import DecisionTreeClassifier

    model = DecisionTreeClassifier(random_state=0).fit(rows, labels)
    return fitted_tree(model, list(target.features), "==")


def _random_greedy(target, runs: int) -> dict:
    """Return a scikit-learn tree fitted to random runs."""
    rows = _uniform_rows(target, runs)
    return _greedy_tree(target, rows, _labels(target, rows))


def _random_optimal(target, runs: int) -> dict:
    """Return the shallowest optimal tree that fits random runs, or the deepest that was tried."""
    from pystreed import STreeDClassifier

    rows = _uniform_rows(target, runs)
    labels = _labels(target, rows)
    names = list(target.features)

    def convert(node):
        if node.is_leaf_node():
            return {"label": int(node.label)}
        sides = {"then": convert(node.right_child), "else": convert(node.left_child)}
        return {"feature": names[node.feature], "op": "==", "value": True, **sides}

    tree = {"label": int(labels[0])}
    if len(set(labels)) == 1:
        return tree
    for depth in range(1, OPTIMAL_TREE_DEPTH + 1):
        model = STreeDClassifier(
            "cost-complex-accuracy", depth, cost_complexity=1e-5, time_limit=SECONDS_FOR_EACH_DEPTH
        ).fit(rows, labels)
        if model.is_fitted():
            tree = convert(model.get_tree())
            predicted = model.predict(rows)
            assert (samcal.Tree.from_dict(tree).predict(rows, columns=names) == predicted).all()
            if (predicted == labels).all():
                break
    return tree


def _uncertainty(target, runs: int) -> dict:
    """Return a scikit-learn tree fitted to the runs that a forest was least sure about."""
    from skactiveml.classifier import SklearnClassifier
    from skactiveml.pool import UncertaintySampling
    from sklearn.ensemble import RandomForestClassifier

    distinct_rows = np.unique(_uniform_rows(target, POOL_SIZE), axis=0)
    pool = np.random.default_rng(0).permutation(distinct_rows)
    runs = min(runs, len(pool))
    labels = np.full(len(pool), np.nan)  # NaN until the point has been run
    labels[:FIRST_BATCH] = _labels(target, pool[:FIRST_BATCH])
    forest = SklearnClassifier(
        RandomForestClassifier(FOREST_SIZE, random_state=0), classes=[0, 1], random_state=0
    )
    strategy = UncertaintySampling(random_state=0)
    while (runs_left := runs - int(np.isfinite(labels).sum())) > 0:
        chosen = strategy.query(pool, labels, forest, batch_size=min(BATCH, runs_left))
        labels[chosen] = _labels(target, pool[chosen])
    was_run = np.isfinite(labels)
    return _greedy_tree(target, pool[was_run], labels[was_run])


PEERS = {
    "random runs, scikit-learn tree": _random_greedy,
    "random runs, optimal tree (pystreed)": _random_optimal,
    "uncertainty sampling (scikit-activeml)": _uncertainty,
}


def _outcomes_by_tool(index: int) -> dict[str, ToolOutcome]:
    warnings.simplefilter("ignore")
    target = targets()[index]
    result, seconds = timed(samcal.learn, target, target.features)
    early = samcal.learn(target, target.features, budget=EARLY_RUNS)
    exact_early = target.equals(early.tree.to_dict())
    outcomes = {"samcal": ToolOutcome(exact_early, target.equals(result.tree.to_dict()), seconds)}
    for name, peer in PEERS.items():
        tree, seconds = timed(peer, target, result.queries)
        exact_early = target.equals(peer(target, EARLY_RUNS))
        outcomes[name] = ToolOutcome(exact_early, target.equals(tree), seconds)
    return outcomes


def learners() -> str:
    """Return the table of each tool's exactness and time."""
    boolean_targets = [index for index, target in enumerate(targets()) if is_boolean(target)]
    comparisons = in_processes(_outcomes_by_tool, boolean_targets[::TARGET_STEP])
    samcal_seconds = median(by_tool["samcal"].seconds for by_tool in comparisons)
    rows = []
    for name in ["samcal", *PEERS]:
        outcomes = [by_tool[name] for by_tool in comparisons]
        wins = sum(by_tool[name].exact and not by_tool["samcal"].exact for by_tool in comparisons)
        rows.append(
            [
                name,
                sum(outcome.exact_early for outcome in outcomes),
                sum(outcome.exact for outcome in outcomes),
                wins if name in PEERS else "",
                f"{median(outcome.seconds for outcome in outcomes) / samcal_seconds:.3f}",
            ]
        )
    head = [
        f"of {len(comparisons)} targets",
        f"exact after {EARLY_RUNS} runs",
        "exact after samcal's runs",
        "exact where samcal is not",
        "median time, against samcal's",
    ]
    return table(head, rows)
