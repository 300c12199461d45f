"""Random targets, fresh processes and tables."""

import functools
import importlib
import multiprocessing
import os
import random
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import samcal


def random_tree(features: int, depth: int, seed: int, repeats: bool = True) -> samcal.Tree:
    """A full tree. With `repeats`, as in the paper, a test may come again on a path."""
    rng = random.Random(f"{features} {depth} {seed}")

    def grow(depth, names):
        if not depth:
            return {"label": rng.randrange(2)}
        name = rng.choice(names)
        rest = names if repeats else [other for other in names if other != name]
        sides = {"then": grow(depth - 1, rest), "else": grow(depth - 1, rest)}
        return {"feature": name, "op": "==", "value": True, **sides}

    return samcal.Tree.from_dict(grow(depth, [f"x{n + 1}" for n in range(features)]))


def same(result, tree) -> bool:
    return samcal.diff(result, tree).same


@functools.cache
def targets(pattern: str = "*"):
    return importlib.import_module("targets").load(pattern)


def beside_targets(path: str) -> Path:
    """The other data is in folders beside that of the real targets."""
    return Path(importlib.import_module("targets").__file__).parent.parent / path


def is_boolean(target) -> bool:
    return all(values == [False, True] for values in target.features.values())


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def own_time(learn, box, features, **options):
    """A result, and the seconds that were not spent in the black box."""
    inside = 0.0

    def watched(point):
        nonlocal inside
        answer, seconds = timed(box, point)
        inside += seconds
        return answer

    result, seconds = timed(learn, watched, features, **options)
    return result, seconds - inside


def peak_bytes() -> int:
    """The high-water mark of this process's resident memory (Linux)."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def warm_up() -> None:
    """Load every kernel, so that compiling is not measured."""
    samcal.learn(random_tree(30, 4, 0), 30)


def in_processes(function, items, *, workers: int | None = None, threads: int = 1) -> list:
    """`function` over `items`, in fresh processes whose kernels have so many threads."""
    context = multiprocessing.get_context("spawn")
    with (
        mock.patch.dict(
            os.environ,
            NUMBA_NUM_THREADS=str(threads),
            OMP_NUM_THREADS="1",
            OPENBLAS_NUM_THREADS="1",
        ),
        ProcessPoolExecutor(workers, context, warm_up) as pool,
    ):
        return list(pool.map(function, items))


def alone(function, item, threads: int = 1):
    return in_processes(function, [item], workers=1, threads=threads)[0]


def table(head, rows) -> str:
    def cell(value):
        return f"{value:,}" if isinstance(value, int) else str(value)

    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)
