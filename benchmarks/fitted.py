"""Models given with their data, and thresholds on ordered features."""

import random
from statistics import mean

import numpy as np

import samcal
from benchmarks.common import in_processes, table

DATA = ("iris", "wine", "breast_cancer")
_UNIFORM = 100_000


def _model(name):
    from sklearn import datasets
    from sklearn.tree import DecisionTreeClassifier

    data, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    model = DecisionTreeClassifier(random_state=0).fit(data, labels)
    result = samcal.learn(model, data)
    rng = np.random.default_rng(0)
    uniform, runs = (
        rng.uniform(data.min(0), data.max(0), (count, data.shape[1]))
        for count in (_UNIFORM, result.queries)
    )
    surrogate = DecisionTreeClassifier(random_state=0).fit(runs, model.predict(runs))
    agreements = [
        f"{(tree.predict(points) == model.predict(points)).mean():.3%}"
        for tree in (result.tree, surrogate)
        for points in (data, uniform)
    ]
    return [name, int(model.get_n_leaves()), len(data), result.queries, *agreements]


def models(names=DATA) -> str:
    head = ["data", "leaves", "rows", "runs", "agrees on the rows", "on uniform points"]
    return table([*head, "surrogate: rows", "uniform points"], in_processes(_model, names)) + (
        "\n\nBesides the runs, samcal has the model predict the rows once, to check its tree. The "
        "surrogate is a scikit-learn tree fitted to as many uniform runs, and sees no rows. There "
        f"are {_UNIFORM:,} uniform points, drawn between each column's least and greatest value."
    )


def _versions(seed):
    rng = random.Random(seed)
    versions = [f"{major}.{minor}" for major in range(1, 5) for minor in range(20)]
    since, until = rng.randrange(1, 80), rng.randrange(1, 80)

    def fails(point):
        return versions.index(point["lib"]) >= since and versions.index(point["app"]) < until

    result = samcal.learn(fails, dict.fromkeys(("lib", "app"), samcal.Ordered(versions)), seed=seed)
    points = [{"lib": lib, "app": app} for lib in versions for app in versions]
    return all(result.tree.predict(point) == fails(point) for point in points), result.queries


def _hundred(seed):
    limit, numbers = random.Random(seed).randrange(1, 100), range(1, 101)
    result = samcal.learn(lambda point: point["n"] > limit, {"n": numbers}, seed=seed)
    return all(result.tree.predict({"n": n}) == (n > limit) for n in numbers), result.queries


def thresholds(count=20) -> str:
    problems = {
        "two thresholds on two lists of 80 versions": _versions,
        "one threshold in 1..100": _hundred,
    }
    rows = []
    for title, solve in problems.items():
        exact, runs = zip(*in_processes(solve, range(count)), strict=True)
        rows.append([title, f"{sum(exact)} of {count}", f"{mean(runs):.0f}", max(runs)])
    return table(["problem", "exact", "mean runs", "most runs"], rows)
