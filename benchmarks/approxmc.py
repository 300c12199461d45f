"""The exact engine beside the paper's method, and the verifier."""

from statistics import mean, median

import samcal
from benchmarks.common import random_tree, same, table, timed, warm_up


def _run(tree, engine):
    result, seconds = timed(samcal.learn, tree, 5, depth=3, checks=0, engine=engine)
    assert result.status == "proved"
    assert same(result, tree)
    return result.queries, seconds


def measure() -> str:
    warm_up()
    trees = [random_tree(5, 3, seed) for seed in range(4)]
    found = {engine: [_run(tree, engine) for tree in trees] for engine in ("exact", "approxmc")}
    seconds = {engine: mean(took for _, took in runs) for engine, runs in found.items()}
    rows = [
        [
            engine,
            f"{mean(n for n, _ in runs):.1f}",
            f"{seconds[engine]:.3g}",
            round(seconds[engine] / seconds["exact"]),
        ]
        for engine, runs in found.items()
    ]
    proofs = [samcal.learn(random_tree(20, 4, seed), 20, depth=4) for seed in range(5)]
    verified, took = zip(*(timed(samcal.verify, proof) for proof in proofs), strict=True)
    return table(["engine", "mean runs", "mean seconds", "ratio"], rows) + (
        f"\n\n`verify` accepted {sum(map(bool, verified))} of {len(proofs)} proofs at n=20, d=4, "
        f"in a median of {median(took):.1f} s."
    )
