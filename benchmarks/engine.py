"""The exact engine against the dense reference, and at its limits."""

import math
from statistics import median

import numpy as np

import samcal
from benchmarks.common import alone, peak_bytes, random_tree, same, table, timed
from samcal.engines.exact.limits import memory_needed


def _cubes(n, d) -> int:
    return sum(math.comb(n, k) << k for k in range(d + 1))


def _ours(task):
    n, d, seed = task
    tree = random_tree(n, d, seed, repeats=False)
    result, seconds = timed(samcal.learn, tree, n, depth=d, checks=0)
    assert (result.status, result.depth) == ("proved", d)
    assert same(result, tree)
    return result.queries, seconds, peak_bytes(), [run.point for run in result.runs]


def _dense(task):
    from benchmarks.dense import Dense

    def run(n, d, seed):
        tree, engine, runs = random_tree(n, d, seed, repeats=False), Dense(n, d), 0
        names = [f"x{number + 1}" for number in range(n)]
        while (point := engine.ask()) is not None:
            engine.tell(point, tree.predict(dict(zip(names, map(bool, point), strict=True))))
            runs += 1
        for path, label in engine.leaves():
            fill = np.random.default_rng(0).integers(0, 2, (200, n))
            assert (tree.predict(np.where(np.array(path) < 0, fill, path)) == label).all()
        return runs

    run(4, 2, 0)
    return timed(run, *task)


def against_dense() -> str:
    rows = []
    for n, d in [(50, 4), (30, 5), (20, 6)]:
        tasks = [(n, d, seed) for seed in range(2)]
        runs, seconds = map(sum, zip(*(alone(_ours, task)[:2] for task in tasks), strict=True))
        its_runs, its_seconds = map(sum, zip(*(alone(_dense, task) for task in tasks), strict=True))
        per_cube = its_seconds / its_runs / _cubes(n, d) * 1e9
        rows.append(
            [
                f"{n}, {d}",
                f"{its_seconds / len(tasks):.1f}",
                f"{per_cube:.0f}",
                f"{its_seconds / seconds:.0f}",
                f"{runs / its_runs:.2f}",
            ]
        )
    return table(
        [
            "n, d",
            "reference, seconds",
            "its ns per cube per query",
            "we are faster by",
            "times its queries",
        ],
        rows,
    )


def limits() -> str:
    rows = []
    for n, d in [(22, 5), (35, 5), (100, 4), (50, 5), (24, 7), (500, 3), (70, 5)]:
        runs, seconds, peak, _ = alone(_ours, (n, d, 0), threads=2)
        estimate = memory_needed(n, d) / 1e6
        per_cube = seconds / runs / _cubes(n, d) * 1e9
        rows.append(
            [
                f"{n}, {d}",
                f"{_cubes(n, d):.1e}",
                runs,
                f"{seconds:.1f}",
                f"{per_cube:.2f}",
                round(peak / 1e6),
                f"{estimate:.0f}",
            ]
        )
    head = ["n, d", "cubes", "runs", "seconds", "ns per cube per query", "peak MB", "estimate"]
    return f"{table(head, rows)}\n\n{_threads()}"


def _threads() -> str:
    """In alternating pairs, because a shared machine's speed drifts."""
    ratios = []
    for _ in range(7):
        one, two = (alone(_ours, (50, 5, 0), threads) for threads in (1, 2))
        assert one[3] == two[3]
        ratios.append(one[1] / two[1])
    return (
        f"At n=50, d=5, two threads are {median(ratios):.2f} times as fast as one (the median of "
        f"seven pairs, {min(ratios):.2f} to {max(ratios):.2f}), with the same queries."
    )
