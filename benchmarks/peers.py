"""Other tools, side by side on the same targets."""

import warnings

import numpy as np

import samcal
from benchmarks.common import in_processes, is_boolean, table, targets, timed
from benchmarks.synthetic import fitted_tree

_EVERY = 5


def _ask(target, rows):
    return np.array(
        [target(dict(zip(target.features, map(bool, row), strict=True))) for row in rows]
    )


def _uniform(target, runs):
    return np.random.default_rng(0).integers(0, 2, (runs, len(target.features)))


def _greedy(target, rows, labels):
    from sklearn.tree import DecisionTreeClassifier

    return fitted_tree(
        DecisionTreeClassifier(random_state=0).fit(rows, labels), list(target.features), "=="
    )


def _random_greedy(target, runs):
    rows = _uniform(target, runs)
    return _greedy(target, rows, _ask(target, rows))


def _random_optimal(target, runs):
    """The shallowest optimal tree that fits, to depth 6 and with 2 s for each depth."""
    from pystreed import STreeDClassifier

    rows = _uniform(target, runs)
    labels, names = _ask(target, rows), list(target.features)

    def convert(node):
        if node.is_leaf_node():
            return {"label": int(node.label)}
        sides = {"then": convert(node.right_child), "else": convert(node.left_child)}
        return {"feature": names[node.feature], "op": "==", "value": True, **sides}

    tree = {"label": int(labels[0])}
    for depth in range(1, 7) if len(set(labels)) > 1 else ():
        model = STreeDClassifier(
            "cost-complex-accuracy", depth, cost_complexity=1e-5, time_limit=2
        ).fit(rows, labels)
        if model.is_fitted():
            tree = convert(model.get_tree())
            assert (
                samcal.Tree.from_dict(tree).predict(rows, columns=names) == model.predict(rows)
            ).all()
            if (model.predict(rows) == labels).all():
                break
    return tree


def _uncertainty(target, runs):
    """A forest picks 5 points at a time from a pool of 5,000; a tree is fitted at the end."""
    from skactiveml.classifier import SklearnClassifier
    from skactiveml.pool import UncertaintySampling
    from sklearn.ensemble import RandomForestClassifier

    pool = np.random.default_rng(0).permutation(np.unique(_uniform(target, 5000), axis=0))
    labels, runs = np.full(len(pool), np.nan), min(runs, len(pool))
    labels[:10] = _ask(target, pool[:10])
    forest = SklearnClassifier(
        RandomForestClassifier(20, random_state=0), classes=[0, 1], random_state=0
    )
    strategy = UncertaintySampling(random_state=0)
    while (left := runs - int(np.isfinite(labels).sum())) > 0:
        chosen = strategy.query(pool, labels, forest, batch_size=min(5, left))
        labels[chosen] = _ask(target, pool[chosen])
    return _greedy(target, pool[np.isfinite(labels)], labels[np.isfinite(labels)])


_PEERS = {
    "random runs, scikit-learn tree": _random_greedy,
    "random runs, optimal tree (pystreed)": _random_optimal,
    "uncertainty sampling (scikit-activeml)": _uncertainty,
}


def _compare(index):
    warnings.simplefilter("ignore")
    target = targets()[index]
    result, seconds = timed(samcal.learn, target, target.features)
    early = samcal.learn(target, target.features, budget=20)
    found = [[target.equals(early.tree.to_dict()), target.equals(result.tree.to_dict()), seconds]]
    for peer in _PEERS.values():
        tree, seconds = timed(peer, target, result.queries)
        found.append([target.equals(peer(target, 20)), target.equals(tree), seconds])
    return found


def learners() -> str:
    chosen = [at for at, target in enumerate(targets()) if is_boolean(target)][::_EVERY]
    found = np.array(in_processes(_compare, chosen))
    rows = []
    for at, name in enumerate(["samcal", *_PEERS]):
        early, right, seconds = found[:, at].T
        wins = int((right > found[:, 0, 1]).sum()) if at else ""
        rows.append(
            [
                name,
                int(early.sum()),
                int(right.sum()),
                wins,
                f"{np.median(seconds) / np.median(found[:, 0, 2]):.3f}",
            ]
        )
    head = [
        f"of {len(chosen)} targets",
        "exact after 20 runs",
        "exact after samcal's runs",
        "exact where samcal is not",
        "median time, against samcal's",
    ]
    return table(head, rows)
