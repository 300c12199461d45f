"""Start-up, small runs and parallel runs."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import mean, median

import samcal
from benchmarks.common import random_tree, table, timed, warm_up

_SORT_FLAGS = "-n -g -R -V -d -f -r -u -s -b"
_LEARN_SORT = "-m", "samcal", "learn", "--flags", _SORT_FLAGS, "--", "sort", "{flags}", os.devnull
_SLEEP = 0.05


def _seconds(*arguments, times=5, **env) -> float:
    options = {"capture_output": True, "check": True, "env": {**os.environ, **env}}
    return median(
        timed(subprocess.run, [sys.executable, *arguments], **options)[1] for _ in range(times)
    )


def startup() -> str:
    warm_up()
    with tempfile.TemporaryDirectory() as empty:
        first = _seconds("-m", "samcal", "demo", times=1, NUMBA_CACHE_DIR=empty)
    with tempfile.TemporaryDirectory() as empty:
        first_sort = _seconds(*_LEARN_SORT, times=1, NUMBA_CACHE_DIR=empty, XDG_STATE_HOME=empty)
    yardstick = _seconds("-c", "import numba")
    found = {
        '`python -c "import numba"`': yardstick,
        "`samcal --help`": _seconds("-m", "samcal", "--help"),
        "`samcal demo`": _seconds("-m", "samcal", "demo"),
        "`samcal demo`, the first time": first,
        "`samcal learn` on ten flags of `sort`, the first time": first_sort,
        "a whole n=20, d=4 run with its checks": mean(
            timed(samcal.learn, random_tree(20, 4, seed), 20, depth=4)[1] for seed in range(20)
        ),
    }
    rows = [
        [what, f"{seconds:.2f}", f"{seconds / yardstick:.1f}"] for what, seconds in found.items()
    ]
    return table(["", "seconds", "ratio to the first row"], rows)


def parallel() -> str:
    warm_up()
    rows = []
    for checks in (None, 0):
        (runs_1, seconds_1), (runs_8, seconds_8) = (_sleepy(jobs, checks) for jobs in (1, 8))
        rows.append(
            [
                "default" if checks is None else "0",
                f"{seconds_1 / seconds_8:.1f}",
                f"{runs_8 / runs_1:.2f}",
            ]
        )
    return table(["checks", "times sooner with `jobs=8`", "times the runs"], rows)


def _sleepy(jobs, checks):
    runs = seconds = 0
    for seed in range(4):
        tree = random_tree(20, 4, seed)

        def box(point, tree=tree):
            time.sleep(_SLEEP)
            return tree.predict(point)

        result, took = timed(samcal.learn, box, 20, depth=4, jobs=jobs, checks=checks)
        runs, seconds = runs + result.queries, seconds + took
    return runs, seconds
