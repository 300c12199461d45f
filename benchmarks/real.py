"""The real targets, one output at a time, at default settings."""

from statistics import median
from typing import NamedTuple

import samcal
from benchmarks.common import (
    MEGABYTE,
    exact_count,
    has_depth_at_most,
    in_processes,
    is_boolean,
    mean_runs,
    own_time,
    paragraphs,
    peak_bytes,
    share,
    table,
    targets,
)


class TargetOutcome(NamedTuple):
    """How the search for one target went. `proved_depth` is None if nothing was proved."""

    exact: bool
    runs: int
    proved_depth: int | None
    seconds: float
    peak_bytes: int


def _learn(index: int) -> TargetOutcome:
    target = targets()[index]
    result, seconds = own_time(samcal.learn, target, target.features)
    exact = target.equals(result.tree.to_dict())
    return TargetOutcome(exact, result.queries, result.depth, seconds, peak_bytes())


def _wrong_proofs_sentence(pairs) -> str:
    """Return how many wrong trees were proved, and how many of those proofs were unsound."""
    unsound = [
        has_depth_at_most(target, outcome.proved_depth)
        for target, outcome in pairs
        if outcome.proved_depth is not None and not outcome.exact
    ]
    if not unsound:
        return "No wrong tree was proved to any depth."
    return (
        f"Wrong trees proved to some depth: {len(unsound)}. The bound was as large as the target's "
        f"depth in {share(sum(unsound), len(unsound))}."
    )


def one_output() -> str:
    """Return the table of exactness and runs over all real targets."""
    outcomes = in_processes(_learn, range(len(targets())))
    pairs = list(zip(targets(), outcomes, strict=True))
    groups = {
        "all-Boolean": is_boolean,
        "depth at most 4": lambda target: has_depth_at_most(target, 4),
        "all": lambda target: True,
    }
    rows = []
    for title, belongs in groups.items():
        group = [outcome for target, outcome in pairs if belongs(target)]
        proved = sum(outcome.proved_depth is not None for outcome in group)
        rows.append([title, exact_count(group), f"{mean_runs(group):.0f}", proved])
    seconds = [outcome.seconds for outcome in outcomes]
    megabytes = max(outcome.peak_bytes for outcome in outcomes) / MEGABYTE
    return paragraphs(
        table(["targets", "exact", "mean runs", "proved"], rows),
        f"{_wrong_proofs_sentence(pairs)} The learner's own time, on one thread, was "
        f"{median(seconds):.2f} s for the median target and {max(seconds):.0f} s at most; no "
        f"process passed {megabytes:.0f} MB.",
    )


def closing_proofs() -> str:
    """Return the table of how deep the closing proof gets, on every fourth target."""
    outcomes = in_processes(_learn, range(0, len(targets()), 4))
    depths = [outcome.proved_depth for outcome in outcomes if outcome.proved_depth]
    row = [
        len(outcomes),
        len(depths),
        sum(depth >= 4 for depth in depths),
        round(mean_runs(outcomes)),
    ]
    return table(["targets", "proved", "to depth 4 or more", "mean runs"], [row])
