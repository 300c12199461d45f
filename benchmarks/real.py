"""The real targets, one output at a time, at default settings."""

from statistics import mean, median
from typing import NamedTuple

import samcal
from benchmarks.common import in_processes, is_boolean, own_time, peak_bytes, table, targets


class Outcome(NamedTuple):
    exact: bool
    runs: int
    depth: int | None
    seconds: float
    peak: int


def _learn(index) -> Outcome:
    target = targets()[index]
    result, seconds = own_time(samcal.learn, target, target.features)
    return Outcome(
        target.equals(result.tree.to_dict()), result.queries, result.depth, seconds, peak_bytes()
    )


def one_output() -> str:
    pairs = list(zip(targets(), in_processes(_learn, range(len(targets()))), strict=True))
    groups = {
        "all-Boolean": is_boolean,
        "depth at most 4": lambda target: target.depth is not None and target.depth <= 4,
        "all": lambda target: True,
    }
    rows = []
    for title, belongs in groups.items():
        own = [outcome for target, outcome in pairs if belongs(target)]
        proved = sum(outcome.depth is not None for outcome in own)
        rows.append(
            [
                title,
                f"{sum(o.exact for o in own)} of {len(own)}",
                f"{mean(o.runs for o in own):.0f}",
                proved,
            ]
        )
    wrong = [
        (target, outcome)
        for target, outcome in pairs
        if outcome.depth is not None and not outcome.exact
    ]
    unsound = sum(
        target.depth is not None and outcome.depth >= target.depth for target, outcome in wrong
    )
    seconds = [outcome.seconds for _, outcome in pairs]
    return table(["targets", "exact", "mean runs", "proved"], rows) + (
        f"\n\n{len(wrong)} wrong trees were `proved`, {unsound} of them for a bound as large as "
        f"the target's depth. The learner's own time, on one thread, was {median(seconds):.2f} s "
        f"for the median target and {max(seconds):.0f} s at most; no process passed "
        f"{max(outcome.peak for _, outcome in pairs) / 1e6:.0f} MB."
    )
