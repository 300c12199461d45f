"""Models given with their data, and thresholds on ordered features."""

import random

import numpy as np

import samcal
from benchmarks.common import Score, exact_count, in_processes, mean_runs, paragraphs, table

DATA_SETS = ("iris", "wine", "breast_cancer")
UNIFORM_POINTS = 100_000


def _model_row(name: str) -> list:
    """Learn a tree fitted to a data set, and compare the result with a surrogate of equal cost."""
    from sklearn import datasets
    from sklearn.tree import DecisionTreeClassifier

    data, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    model = DecisionTreeClassifier(random_state=0).fit(data, labels)
    result = samcal.learn(model, data)
    rng = np.random.default_rng(0)

    def draw(count):
        return rng.uniform(data.min(0), data.max(0), (count, data.shape[1]))

    uniform = draw(UNIFORM_POINTS)
    runs = draw(result.queries)
    surrogate = DecisionTreeClassifier(random_state=0).fit(runs, model.predict(runs))
    agreements = [
        f"{(tree.predict(points) == model.predict(points)).mean():.3%}"
        for tree in (result.tree, surrogate)
        for points in (data, uniform)
    ]
    return [name, int(model.get_n_leaves()), len(data), result.queries, *agreements]


def models(names=DATA_SETS) -> str:
    """Return the table of how well fitted models are recovered."""
    head = [
        "data",
        "leaves",
        "rows",
        "runs",
        "agrees on the rows",
        "on uniform points",
        "surrogate: rows",
        "uniform points",
    ]
    return paragraphs(
        table(head, in_processes(_model_row, names)),
        "Besides the runs, samcal has the model predict the rows once, to check its tree. The "
        "surrogate is a scikit-learn tree fitted to as many uniform runs, and sees no rows. There "
        f"are {UNIFORM_POINTS:,} uniform points, drawn between each column's least and greatest "
        "value.",
    )


def _two_thresholds(seed: int) -> Score:
    rng = random.Random(seed)
    versions = [f"{major}.{minor}" for major in range(1, 5) for minor in range(20)]
    since = rng.randrange(1, len(versions))
    until = rng.randrange(1, len(versions))

    def fails(point):
        return versions.index(point["lib"]) >= since and versions.index(point["app"]) < until

    result = samcal.learn(fails, dict.fromkeys(("lib", "app"), samcal.Ordered(versions)), seed=seed)
    points = [{"lib": lib, "app": app} for lib in versions for app in versions]
    exact = all(result.tree.predict(point) == fails(point) for point in points)
    return Score(exact, result.queries)


def _one_threshold(seed: int) -> Score:
    numbers = range(1, 101)
    limit = random.Random(seed).randrange(1, 100)
    result = samcal.learn(lambda point: point["n"] > limit, {"n": numbers}, seed=seed)
    exact = all(result.tree.predict({"n": number}) == (number > limit) for number in numbers)
    return Score(exact, result.queries)


def thresholds(count: int = 20) -> str:
    """Return the table of runs that it takes to find thresholds."""
    searches = {
        "two thresholds on two lists of 80 versions": _two_thresholds,
        "one threshold in 1..100": _one_threshold,
    }
    rows = []
    for title, search in searches.items():
        scores = in_processes(search, range(count))
        most_runs = max(score.runs for score in scores)
        rows.append([title, exact_count(scores), f"{mean_runs(scores):.0f}", most_runs])
    return table(["problem", "exact", "mean runs", "most runs"], rows)
