"""Pieces of work that are timed one to a process, with the source of any revision.

`run_workload` starts this module with the name of a workload, and reads its figures as JSON.
"""

import dataclasses
import functools
import itertools
import json
import os
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import mean

import samcal
from benchmarks import revisions
from benchmarks.common import (
    MEGABYTE,
    beside_targets,
    boolean_names,
    peak_bytes,
    random_tree,
    resident_bytes,
    same,
    targets,
    timed,
    warm_up,
)

# Runs differ by a few percent from one target to the next, so several are averaged.
FULL_TARGETS = 3
KNOWN_RUNS = 100_000


@dataclasses.dataclass
class Figures:
    """What a workload measured. A `remark` is a sentence with figures that fit no column."""

    seconds: float
    runs: int | None = None
    remark: str = ""
    # These two are of the whole process, with its start, its set-up and its children.
    cpu_seconds: float = 0.0
    peak_bytes: int = 0


@dataclasses.dataclass(frozen=True)
class Workload:
    """A piece of work, with its title in tables and what must be done before it is timed."""

    title: str
    measure: Callable[[], Figures]
    prepare: Callable[[], None] | None = warm_up
    needs_targets: bool = False


def _searches(search, cases) -> Figures:
    """Return the total seconds and runs of `search` on all the cases."""
    runs, seconds = timed(lambda: sum(search(case).queries for case in cases))
    return Figures(seconds, runs)


def _warm_up_for_proofs() -> None:
    """Load the kernels, including those that only a large proof calls."""
    warm_up()
    samcal.learn(lambda point: point["x1"], 95, depth=4, checks=0, budget=30)


def _proofs(boxes, features: int, depth: int) -> Figures:
    """Return the mean seconds and runs that it takes to prove each black box."""
    times = []
    runs = []
    for box in boxes:
        result, seconds = timed(samcal.learn, box, features, depth=depth, checks=0)
        assert result.status == "proved"
        times.append(seconds)
        runs.append(result.queries)
    return Figures(mean(times), round(mean(runs)))


def _full_proofs(title: str, features: int, depth: int) -> Workload:
    def measure():
        trees = [random_tree(features, depth, seed, repeats=False) for seed in range(FULL_TARGETS)]
        return _proofs(trees, features, depth)

    return Workload(title, measure, _warm_up_for_proofs)


def _shallow_proof(title: str, box, features: int, depth: int) -> Workload:
    return Workload(title, functools.partial(_proofs, [box], features, depth), _warm_up_for_proofs)


def long_run() -> Figures:
    """Measure whether a run costs more as the runs pile up, on a target with no small tree."""
    voters = boolean_names(11)
    run_times = []

    def majority(point):
        run_times.append(time.perf_counter())
        return sum(point[name] for name in voters) > 5

    def milliseconds_a_run(count):
        return 1000 * (run_times[count - 1] - run_times[0]) / count

    # With a number of checks, the search does not give up on a sum.
    _, seconds = timed(samcal.learn, majority, 25, budget=5_000, checks=100)
    early = milliseconds_a_run(500)
    late = milliseconds_a_run(len(run_times))
    remark = (
        f'On "more than 5 of 11 flags" among 25, own time for a run is {early:.1f} ms over 500 '
        f"runs and {late:.1f} ms over {len(run_times):,}: {late / early:.2f} times as much."
    )
    return Figures(seconds, len(run_times), remark)


def many_rules() -> Figures:
    """Time `rules` on a result that has hundreds of them.

    Only the 12 flags that matter vary in the known runs, so the tree is whole without a run.
    """
    names = boolean_names(30)
    rng = random.Random(0)
    other_flags = {name: rng.random() < 0.5 for name in names[12:]}
    known = [
        (dict(zip(names[:12], values, strict=True)) | other_flags, sum(values) > 6)
        for values in itertools.product((False, True), repeat=12)
    ]

    def never_run(point):
        raise AssertionError("a budget of 0 allows no run")

    result = samcal.learn(never_run, names, known=known, budget=0)
    rules, seconds = timed(samcal.rules, result)
    assert sum(rule.label for rule in rules) == 792  # the ways to choose 7 of 12
    return Figures(seconds)


def constrained() -> Figures:
    """Time one run, on average, of a search under thousands of constraints."""
    lines = beside_targets("models/dimacs/financial.dimacs").read_text().splitlines()
    header = next(line for line in lines if line.startswith("p "))
    features = int(header.split()[2])
    clauses = [line.split()[:-1] for line in lines if re.match(r"-?\d", line)]
    require = [
        " or ".join(f"x{literal}".replace("x-", "not x") for literal in clause)
        for clause in clauses
    ]

    # The cause is three values of an allowed point, of features that are on about half the time.
    sample = [
        run.point for run in samcal.learn(lambda _: 0, features, require=require, budget=12).runs
    ]
    balanced = [name for name in sample[0] if 3 < sum(point[name] for point in sample) < 9]
    spread_out = balanced[:: len(balanced) // 3][:3]
    cause = {name: sample[-1][name] for name in spread_out}

    def fails(point):
        return cause.items() <= point.items()

    result, seconds = timed(samcal.learn, fails, features, require=require, budget=100)
    return Figures(seconds / result.queries, result.queries)


def _random_points(names):
    rng = random.Random(0)
    for _ in range(KNOWN_RUNS):
        yield {name: rng.random() < 0.5 for name in names}


def known_runs() -> Figures:
    """Time a search that is given a long list of known runs."""
    names = boolean_names(40)
    tree = random_tree(40, 4, 0, repeats=False)
    known = [(point, tree.predict(point)) for point in _random_points(names)]
    bytes_before = resident_bytes()
    result, seconds = timed(samcal.learn, tree, names, known=known)
    assert same(result, tree)
    megabytes = (peak_bytes() - bytes_before) / MEGABYTE
    remark = f"Beyond the process and its input, the known runs take {megabytes:.0f} MB."
    return Figures(seconds, result.queries, remark)


def known_file() -> Figures:
    """Time a search that reads its known runs from a CSV file and writes them to a journal."""
    names = boolean_names(40)
    tree = random_tree(40, 4, 0, repeats=False)
    with open("known.csv", "w") as file:
        print(*names, "label", sep=",", file=file)
        for point in _random_points(names):
            print(*map(int, point.values()), tree.predict(point), sep=",", file=file)
    result, seconds = timed(samcal.learn, tree, names, known="known.csv", journal="journal.jsonl")
    assert same(result, tree)
    return Figures(seconds, result.queries)


def no_depth() -> Figures:
    """Time searches at default settings."""
    return _searches(lambda seed: samcal.learn(random_tree(30, 4, seed), 30), range(1, 6))


def noise() -> Figures:
    """Time searches on black boxes that flip a twentieth of their labels."""

    def search(seed):
        tree = random_tree(10, 3, seed)
        rng = random.Random(seed)
        return samcal.learn(lambda p: tree.predict(p) ^ (rng.random() < 0.05), 10, noise=0.05)

    return _searches(search, range(5))


def many_outputs() -> Figures:
    """Time a search for many outputs from shared runs."""
    trees = {f"output {seed}": random_tree(20, 3, seed) for seed in range(10)}

    def box(point):
        return {name: tree.predict(point) for name, tree in trees.items()}

    result, seconds = timed(samcal.learn_many, box, 20)
    return Figures(seconds, result.queries)


def real_targets() -> Figures:
    """Time searches on a sample of the real targets."""
    return _searches(lambda target: samcal.learn(target, target.features), targets()[::40])


def _why(changes: int, failure_rate: float, searches: int) -> Figures:
    """Time `why` on causes of three changes."""
    names = boolean_names(changes)
    good = dict.fromkeys(names, False)
    bad = dict.fromkeys(names, True)

    def search(seed):
        rng = random.Random(seed)
        cause = rng.sample(names, 3)

        def fails(point):
            return all(point[name] for name in cause) and rng.random() < failure_rate

        return samcal.why(fails, good, bad, flaky=failure_rate < 1)

    return _searches(search, range(searches))


def _command(*arguments: str, times: int = 3) -> Figures:
    """Return the mean seconds that a whole `samcal` command takes."""
    environment = {**os.environ, "XDG_STATE_HOME": os.getcwd()}
    command = [sys.executable, "-m", "samcal", *arguments]
    options = {"env": environment, "capture_output": True, "check": True}
    return Figures(mean(timed(subprocess.run, command, **options)[1] for _ in range(times)))


_SORT_FLAGS = "-n -g -R -V -d -f -r -u -s -b"
_SORT = ("--", "sort", "{flags}", os.devnull)

WORKLOADS = {
    "proof-200-4": _full_proofs("`depth=4`, 200 features, a full target", 200, 4),
    "proof-200-4-shallow": _shallow_proof(
        "`depth=4`, 200 features, a target of depth 1", lambda p: p["x7"], 200, 4
    ),
    "proof-50-5": _full_proofs("`depth=5`, 50 features, a full target", 50, 5),
    "proof-50-5-shallow": _shallow_proof(
        "`depth=5`, 50 features, a target of depth 2",
        lambda p: p["x7"] if p["x3"] else p["x20"],
        50,
        5,
    ),
    "proof-100-5": _full_proofs("`depth=5`, 100 features, a full target", 100, 5),
    "proof-40-6": _full_proofs("`depth=6`, 40 features, a full target", 40, 6),
    "proof-20-8": _full_proofs("`depth=8`, 20 features, a full target", 20, 8),
    "rules": Workload('`rules` on "more than 6 of 12 flags" among 30', many_rules),
    "constrained": Workload(
        "one run on a planted failure in financial.dimacs", constrained, needs_targets=True
    ),
    "known-runs": Workload("100,000 known runs over 40 features", known_runs),
    "known-file": Workload("100,000 known runs from a CSV file, with a journal", known_file),
    "long-run": Workload("5,000 runs on a majority vote", long_run),
    "learn-default": Workload("5 random trees of depth 4, with no depth given", no_depth),
    "learn-noise": Workload("5 random trees of depth 3, with noise", noise),
    "learn-many": Workload("10 outputs over 20 features", many_outputs),
    "learn-targets": Workload("every 40th real target", real_targets, needs_targets=True),
    "why-small": Workload("200 causes among 60 changes", lambda: _why(60, 1, 200), None),
    "why-large": Workload("3 causes among 10,000 changes", lambda: _why(10_000, 1, 3), None),
    "why-flaky": Workload("10 flaky causes among 60 changes", lambda: _why(60, 0.5, 10), None),
    "command-help": Workload("`samcal --help`", lambda: _command("--help"), None),
    "command-why": Workload(
        "`samcal why` on ten flags of `sort`",
        lambda: _command("why", "--bad", _SORT_FLAGS, *_SORT),
        None,
    ),
    "command-learn": Workload(
        "`samcal learn` on ten flags of `sort`",
        lambda: _command("learn", "--flags", _SORT_FLAGS, *_SORT),
    ),
}


def run_workload(name: str, source: Path, targets_folder: Path | None) -> Figures:
    """Measure a workload in a fresh process and an empty folder, with the samcal in `source`."""
    return Figures(**json.loads(_start(name, "measure", source, targets_folder)))


def compile_for(name: str, source: Path) -> None:
    """Have a workload's kernels compiled, which would otherwise count towards its peak memory."""
    _start(name, "prepare", source, None)


def _start(name: str, step: str, source: Path, targets_folder: Path | None) -> str:
    environment = revisions.environment_for(source)
    if targets_folder is not None:
        environment["PYTHONPATH"] += os.pathsep + str(targets_folder.resolve())
    command = [sys.executable, "-m", "benchmarks.workloads", name, step]
    with tempfile.TemporaryDirectory() as scratch:
        return subprocess.check_output(command, env=environment, cwd=scratch, text=True)


def _main(name: str, step: str) -> None:
    workload = WORKLOADS[name]
    if workload.prepare is not None:
        workload.prepare()
    if step == "measure":
        figures = workload.measure()
        usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
        figures.cpu_seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
        figures.peak_bytes = peak_bytes()
        print(json.dumps(dataclasses.asdict(figures)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
