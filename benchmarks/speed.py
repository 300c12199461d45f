"""Start-up, large problems and parallel runs."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import mean, median

import samcal
from benchmarks.common import (
    MEGABYTE,
    beside_targets,
    paragraphs,
    random_tree,
    table,
    timed,
    warm_up,
)
from benchmarks.revisions import WORKING_SOURCE
from benchmarks.workloads import WORKLOADS, compile_for, run_workload
from samcal.engines.exact.limits import memory_needed

SORT_FLAGS = "-n -g -R -V -d -f -r -u -s -b"
DEMO = ("-m", "samcal", "demo")
LEARN_SORT = ("-m", "samcal", "learn", "--flags", SORT_FLAGS, "--", "sort", "{flags}", os.devnull)
LEARN_FUNCTION = (
    "-c",
    "import samcal; print(samcal.learn(lambda p: p['x1'] and p['x2'] or p['x3'] > p['x4'], 10))",
)
# A run takes this long in the test of parallel runs, so that samcal's own time is the lesser part.
SLEEP_SECONDS = 0.05
# The workloads in the table of large problems, by the start of their names.
LARGE_WORKLOADS = ("proof", "rules", "constrained", "known")


def _python_seconds(*arguments, times=5, **variables) -> float:
    """Return the median seconds that Python takes with these arguments and variables."""
    command = [sys.executable, *arguments]
    options = {"capture_output": True, "check": True, "env": {**os.environ, **variables}}
    return median(timed(subprocess.run, command, **options)[1] for _ in range(times))


def _first_time_seconds(*arguments) -> float:
    """Return the seconds that Python takes with these arguments when no kernel is compiled."""
    with tempfile.TemporaryDirectory() as empty:
        return _python_seconds(*arguments, times=1, NUMBA_CACHE_DIR=empty, XDG_STATE_HOME=empty)


def startup() -> str:
    """Return the table of how long small commands take."""
    warm_up()
    yardstick = _python_seconds("-c", "import numba")
    times = {
        '`python -c "import numba"`': yardstick,
        "`samcal --help`": _python_seconds("-m", "samcal", "--help"),
        "`samcal demo`": _python_seconds(*DEMO),
        "`samcal demo`, the first time": _first_time_seconds(*DEMO),
        "a whole n=20, d=4 run with its checks": mean(
            timed(samcal.learn, random_tree(20, 4, seed), 20, depth=4)[1] for seed in range(20)
        ),
    }
    rows = [
        [title, f"{seconds:.2f}", f"{seconds / yardstick:.1f}"] for title, seconds in times.items()
    ]
    return table(["", "seconds", "ratio to the first row"], rows)


def _cpu_seconds(arguments, cache: str) -> float:
    """Return the processor time that Python and its children take, with this folder as cache."""
    before = os.times()
    _python_seconds(*arguments, times=1, NUMBA_CACHE_DIR=cache, XDG_STATE_HOME=cache)
    after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


def first_time() -> str:
    """Return the table that compares the first `learn` on ten flags with the second."""
    ways = {"the command, on `sort`": LEARN_SORT, "Python, on a silent function": LEARN_FUNCTION}
    rows = []
    for title, arguments in ways.items():
        with tempfile.TemporaryDirectory() as empty:
            first, second = (_cpu_seconds(arguments, empty) for _ in range(2))
        rows.append([title, f"{first / second:.1f}"])
    return table(["`learn` on ten flags, from", "processor time, first over second"], rows)


def large_problems() -> str:
    """Return the table of time and memory on large problems."""
    compile_for("proof-50-5", WORKING_SOURCE)
    listed = [name for name in WORKLOADS if name.startswith(LARGE_WORKLOADS)]
    figures = {
        name: run_workload(name, WORKING_SOURCE, beside_targets("targets"))
        for name in [*listed, "long-run"]
    }
    rows = [
        [
            WORKLOADS[name].title,
            f"{figures[name].seconds:.3g}",
            figures[name].runs or "",
            round(figures[name].peak_bytes / MEGABYTE),
        ]
        for name in listed
    ]
    first_ratio, second_ratio = (
        figures[f"{name}-shallow"].seconds / figures[name].seconds
        for name in ("proof-200-4", "proof-50-5")
    )
    sentences = [
        f"The two shallow targets take {first_ratio:.1f} and {second_ratio:.1f} times as long as "
        f"the full ones; the first has a memory estimate of "
        f"{memory_needed(200, 4) / MEGABYTE:.0f} MB.",
        figures["known-runs"].remark,
        figures["long-run"].remark,
    ]
    return paragraphs(table(["work", "seconds", "runs", "peak MB"], rows), " ".join(sentences))


def _learn_while_sleeping(jobs: int, checks: int | None) -> tuple[int, float]:
    """Return the total runs and seconds for four trees whose every run sleeps."""
    total_runs = 0
    total_seconds = 0.0
    for seed in range(4):
        tree = random_tree(20, 4, seed)

        def box(point, tree=tree):
            time.sleep(SLEEP_SECONDS)
            return tree.predict(point)

        result, seconds = timed(samcal.learn, box, 20, depth=4, jobs=jobs, checks=checks)
        total_runs += result.queries
        total_seconds += seconds
    return total_runs, total_seconds


def parallel() -> str:
    """Return the table of what eight jobs gain in time and cost in runs."""
    warm_up()
    rows = []
    for title, checks in {"default": None, "0": 0}.items():
        serial_runs, serial_seconds = _learn_while_sleeping(1, checks)
        runs, seconds = _learn_while_sleeping(8, checks)
        rows.append([title, f"{serial_seconds / seconds:.1f}", f"{runs / serial_runs:.2f}"])
    return table(["checks", "times sooner with `jobs=8`", "times the runs"], rows)
