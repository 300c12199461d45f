"""The exact engine beside the paper's method, and the verifier."""

from statistics import mean, median
from typing import NamedTuple

import samcal
from benchmarks.common import paragraphs, random_tree, same, share, table, timed, warm_up


class EngineCost(NamedTuple):
    """The mean cost of a proof."""

    runs: float
    seconds: float


def _mean_cost(engine: str) -> EngineCost:
    runs = []
    times = []
    for seed in range(4):
        tree = random_tree(5, 3, seed)
        result, seconds = timed(samcal.learn, tree, 5, depth=3, checks=0, engine=engine)
        assert result.status == "proved"
        assert same(result, tree)
        runs.append(result.queries)
        times.append(seconds)
    return EngineCost(mean(runs), mean(times))


def _verifier_sentence() -> str:
    proofs = [samcal.learn(random_tree(20, 4, seed), 20, depth=4) for seed in range(5)]
    verdicts, times = zip(*(timed(samcal.verify, proof) for proof in proofs), strict=True)
    accepted = sum(map(bool, verdicts))
    return (
        f"`verify` accepted {share(accepted, len(proofs))} proofs at n=20, d=4, "
        f"in a median of {median(times):.1f} s."
    )


def measure() -> str:
    """Return the table of both engines on the same trees, and a sentence on the verifier."""
    warm_up()
    costs = {engine: _mean_cost(engine) for engine in ("exact", "approxmc")}
    rows = [
        [
            engine,
            f"{cost.runs:.1f}",
            f"{cost.seconds:.3g}",
            round(cost.seconds / costs["exact"].seconds),
        ]
        for engine, cost in costs.items()
    ]
    return paragraphs(
        table(["engine", "mean runs", "mean seconds", "ratio"], rows), _verifier_sentence()
    )
