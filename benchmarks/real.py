"""The real targets, one output at a time, at default settings."""

from statistics import mean, median
from typing import NamedTuple
from unittest import mock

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


def closing_bound() -> str:
    from samcal.learning.checks.closing_proof import CHEAP_CUBES

    rows, chosen = [], range(0, len(targets()), 4)
    for cubes in (CHEAP_CUBES // 100, CHEAP_CUBES // 10, CHEAP_CUBES):
        outcomes = in_processes(_learn_within, [(index, cubes) for index in chosen])
        depths = [outcome.depth for outcome in outcomes if outcome.depth is not None]
        deep = sum(depth >= 4 for depth in depths)
        rows.append(
            [
                cubes,
                f"{len(depths)} of {len(chosen)}",
                deep,
                f"{median(o.seconds for o in outcomes):.2f}",
            ]
        )
    return table(["cubes allowed", "proved", "to depth 4 or more", "median seconds"], rows)


def _learn_within(task) -> Outcome:
    with mock.patch("samcal.learning.open.search.CHEAP_CUBES", task[1]):
        return _learn(task[0])
