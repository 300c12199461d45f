"""What the benchmarks share: targets, clocks, fresh processes and the text of tables.

Only samcal's public interface is used here, since `compare_speed` runs this on other revisions.
"""

import functools
import importlib
import multiprocessing
import os
import random
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean
from typing import NamedTuple
from unittest import mock

import samcal

MEGABYTE = 10**6


class Score(NamedTuple):
    """How one search did: whether its answer equals the target, and the runs that it took."""

    exact: bool
    runs: int


def exact_count(scores) -> str:
    """Return how many of the scores are exact, as in "9 of 10"."""
    return f"{sum(score.exact for score in scores)} of {len(scores)}"


def mean_runs(scores) -> float:
    """Return the mean number of runs among the scores."""
    return mean(score.runs for score in scores)


def boolean_names(count: int) -> list[str]:
    """Return the names that samcal gives to so many Boolean features."""
    return [f"x{number}" for number in range(1, count + 1)]


def random_tree(features: int, depth: int, seed: int, repeats: bool = True) -> samcal.Tree:
    """Return a full tree. With `repeats`, as in the paper, a test may come again on a path."""
    rng = random.Random(f"{features} {depth} {seed}")

    def grow(levels, names):
        if levels == 0:
            return {"label": rng.randrange(2)}
        name = rng.choice(names)
        if not repeats:
            names = [other for other in names if other != name]
        sides = {"then": grow(levels - 1, names), "else": grow(levels - 1, names)}
        return {"feature": name, "op": "==", "value": True, **sides}

    return samcal.Tree.from_dict(grow(depth, boolean_names(features)))


def same(result, tree) -> bool:
    """Return whether a result and a tree give the same label on every point."""
    return samcal.diff(result, tree).same


@functools.cache
def targets(pattern: str = "*"):
    """Return the real targets whose system matches. Their folder must be on `sys.path`."""
    return importlib.import_module("targets").load(pattern)


def beside_targets(path: str) -> Path:
    """Return the path of other data, which lies in folders beside that of the real targets."""
    return Path(importlib.import_module("targets").__file__).parent.parent / path


def is_boolean(target) -> bool:
    """Return whether all features of a real target are Booleans."""
    return all(values == [False, True] for values in target.features.values())


def has_depth_at_most(target, depth: int) -> bool:
    """Return whether a real target is known to be no deeper than this."""
    return target.depth is not None and target.depth <= depth


def timed(function, *arguments, **options):
    """Call a function, and return its value and the seconds that it took."""
    started = time.perf_counter()
    value = function(*arguments, **options)
    return value, time.perf_counter() - started


def own_time(learn, box, features, **options):
    """Call `learn`, and return its result and the seconds that were not spent in the black box."""
    seconds_in_box = 0.0

    def watched(point):
        nonlocal seconds_in_box
        label, seconds = timed(box, point)
        seconds_in_box += seconds
        return label

    result, seconds = timed(learn, watched, features, **options)
    return result, seconds - seconds_in_box


def _memory_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * 1024


def peak_bytes() -> int:
    """Return the most resident memory that this process has had (Linux only)."""
    return _memory_bytes("VmHWM")


def resident_bytes() -> int:
    """Return the resident memory that this process has now (Linux only)."""
    return _memory_bytes("VmRSS")


def warm_up() -> None:
    """Load the kernels, so that compiling them is not measured."""
    samcal.learn(random_tree(30, 4, 0), 30)


def in_processes(function, items, *, workers: int | None = None, threads: int = 1) -> list:
    """Return `function` of each item, computed in fresh processes with so many kernel threads."""
    thread_limits = {
        "NUMBA_NUM_THREADS": str(threads),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(os.environ, thread_limits),
        ProcessPoolExecutor(workers, context, initializer=warm_up) as pool,
    ):
        return list(pool.map(function, items))


def alone(function, item, threads: int = 1):
    """Return `function(item)` from a process of its own, so that its time and memory are clean."""
    return in_processes(function, [item], workers=1, threads=threads)[0]


def table(head, rows) -> str:
    """Return a Markdown table, with commas between the thousands of whole numbers."""

    def cell(value):
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def paragraphs(*texts: str) -> str:
    """Return the texts as the paragraphs of one section."""
    return "\n\n".join(texts)


def span(numbers) -> str:
    """Return the range of some whole numbers, as in "3 to 5", or "3" if they are all equal."""
    if min(numbers) == max(numbers):
        return f"{min(numbers):,}"
    return f"{min(numbers):,} to {max(numbers):,}"


def share(count: int, total: int) -> str:
    """Return a count for use in a sentence: "none of the 8", "3 of the 8" or "all 8"."""
    if count == 0:
        return f"none of the {total:,}"
    if count == total:
        return f"all {total:,}"
    return f"{count:,} of the {total:,}"
