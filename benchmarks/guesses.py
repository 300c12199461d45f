"""Guesses that rest on few runs: from a table of past runs, and on a budget."""

import csv
import random
from statistics import mean

import numpy as np

import samcal
from benchmarks.common import beside_targets, boolean_names, in_processes, table

PAST_RUNS = 200
FLAGS = 30
FLIPPED_SHARES = (0, 0.05)

BUDGET = 100
# The flags, the ratio of each cost to the next larger, and the budget.
SUMS = [(14, 0.6, 100), (14, 0.75, 50), (14, 0.75, 100), (25, 0.85, 100), (25, 0.85, 300)]
SEEDS_OF_SUMS = range(10)
FRESH_POINTS = 2_000
SEEDS = range(5)
# By system: the columns of which at most one is on, and the prefixes of which exactly one is.
SYSTEMS = {
    "apache": (["inMemory", "handle"], []),
    "x264": ([], ["rc_lookahead_", "ref_"]),
    "bdbc": ([], ["pS", "cS"]),
    "llvm": ([], []),
}
PERCENTILES = (50, 90)  # the label is whether a measurement lies above one of these


def _any_of(causes: list[dict]) -> samcal.Tree:
    """Return the tree that says "fail" where a point has all the values of any cause."""
    tree = {"label": "pass"}
    for cause in causes:
        branch = {"label": "fail"}
        for name, value in cause.items():
            branch = {"feature": name, "op": "==", "value": value, "then": branch, "else": tree}
        tree = branch
    return samcal.Tree.from_dict(tree)


def _explains_exactly(task: tuple[float, int]) -> bool:
    """Return whether `explain` finds three planted causes, of two values each, in random runs."""
    flipped_share, seed = task
    rng = random.Random(seed)
    names = boolean_names(FLAGS)
    chosen = rng.sample(names, 6)
    causes = [{name: rng.random() < 0.5 for name in chosen[n : n + 2]} for n in (0, 2, 4)]
    truth = _any_of(causes)
    rows = []
    for _ in range(PAST_RUNS):
        point = {name: rng.random() < 0.5 for name in names}
        fails = (truth.predict(point) == "fail") != (rng.random() < flipped_share)
        rows.append({**point, "result": "fail" if fails else "pass"})
    return samcal.diff(samcal.explain(rows), truth).same


def past_runs(repeats: int = 100) -> str:
    """Return the table of how often `explain` is exact."""
    rows = []
    for share in FLIPPED_SHARES:
        exact = in_processes(_explains_exactly, [(share, seed) for seed in range(repeats)])
        rows.append([f"{share:.0%}", sum(exact)])
    return table(["labels flipped", f"exact of {repeats}"], rows)


def _measurements(system: str) -> tuple[list[str], dict[tuple[bool, ...], float]]:
    """Return the options that vary, and the measurement of each valid configuration."""
    with beside_targets(f"measured/{system}.csv").open(newline="") as file:
        head, *rows = csv.reader(file)
    varying = [n for n in range(len(head) - 1) if len({row[n] for row in rows}) > 1]
    amounts = {tuple(row[n] == "1" for n in varying): float(row[-1]) for row in rows}
    return [head[n] for n in varying], amounts


def _constraints(system: str, names: list[str]) -> list[str]:
    exclusive, prefixes = SYSTEMS[system]
    groups = [[name for name in names if name.startswith(prefix)] for prefix in prefixes]
    constraints = [" or ".join(group) for group in groups]
    for group in (exclusive, *groups):
        for index, name in enumerate(group):
            constraints += [f"not ({name} and {other})" for other in group[:index]]
    return constraints


def _agreements(task: tuple[str, int, int]) -> tuple[float, float]:
    """Return the shares of a system's table that samcal and scikit-learn get right."""
    from sklearn.tree import DecisionTreeClassifier

    system, percentile, seed = task
    names, amounts = _measurements(system)
    threshold = float(np.percentile(list(amounts.values()), percentile))
    labels = {row: amount > threshold for row, amount in amounts.items()}

    def is_above(point):
        return labels[tuple(point[name] for name in names)]

    constraints = _constraints(system, names)
    tree = samcal.learn(is_above, names, require=constraints, budget=BUDGET, seed=seed).tree
    ours = [tree.predict(dict(zip(names, row, strict=True))) == labels[row] for row in labels]

    drawn = random.Random(seed).sample(list(labels), BUDGET)
    peer = DecisionTreeClassifier(random_state=seed).fit(drawn, [labels[row] for row in drawn])
    return mean(ours), peer.score(list(labels), list(labels.values()))


def on_a_budget() -> str:
    """Return the table of measured systems, beside random runs and a scikit-learn tree."""
    cases = [(system, percentile) for system in SYSTEMS for percentile in PERCENTILES]
    tasks = [(*case, seed) for case in cases for seed in SEEDS]
    agreements = dict(zip(tasks, in_processes(_agreements, tasks), strict=True))

    def percentages(chosen) -> list[str]:
        pairs = [agreements[*case, seed] for case in chosen for seed in SEEDS]
        return [f"{100 * mean(shares):.1f}" for shares in zip(*pairs, strict=True)]

    rows = [[*case, *percentages([case])] for case in cases]
    head = ["system", "percentile", "samcal: % right", "scikit-learn: % right"]
    return table(head, [*rows, ["mean", "", *percentages(cases)]])


def _agreements_on_a_sum(task: tuple[int, float, int, int]) -> tuple[float, float]:
    """Return the shares of fresh points that samcal and scikit-learn get right."""
    from sklearn.tree import DecisionTreeClassifier

    flags, ratio, budget, seed = task
    rng = np.random.default_rng(seed)
    costs = rng.permutation(ratio ** np.arange(flags))
    names = boolean_names(flags)
    rows = rng.random((budget + FRESH_POINTS, flags)) < 0.5
    labels = rows @ costs > costs.sum() / 2

    def is_above(point):
        return bool(np.array(list(point.values())) @ costs > costs.sum() / 2)

    tree = samcal.learn(is_above, names, budget=budget, seed=seed).tree
    fresh_points = [dict(zip(names, row, strict=True)) for row in rows[budget:].tolist()]
    ours = mean(tree.predict(point) == is_above(point) for point in fresh_points)
    peer = DecisionTreeClassifier(random_state=seed).fit(rows[:budget], labels[:budget])
    return ours, peer.score(rows[budget:], labels[budget:])


def on_sums() -> str:
    """Return the table for sums of many costs, beside random runs and a scikit-learn tree."""
    rows = []
    for case in SUMS:
        pairs = in_processes(_agreements_on_a_sum, [(*case, seed) for seed in SEEDS_OF_SUMS])
        rows.append([*case, *(f"{100 * mean(shares):.1f}" for shares in zip(*pairs, strict=True))])
    return table(["flags", "ratio", "budget", "samcal: % right", "scikit-learn: % right"], rows)
