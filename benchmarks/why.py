"""`why` on planted causes beside picire, on the real targets, and when failures are flaky."""

import itertools
import math
import multiprocessing
import random
import string
from concurrent.futures import ProcessPoolExecutor
from statistics import mean

import samcal
from benchmarks.common import (
    Score,
    in_processes,
    mean_runs,
    own_time,
    peak_bytes,
    same,
    table,
    targets,
)
from samcal.boxes.base import Box, Reply
from samcal.boxes.description import BoxDescription
from samcal.search.labels import Ending

SIZES = [(60, 1), (60, 2), (60, 4), (60, 12), (1000, 3)]  # changes, and how many are needed
FLAKY = [(1, 0.5), (2, 0.5), (1, 0.2)]  # needed changes, and the rate at which they fail
BACKGROUND = 0.03  # the rate of failures that no change causes


class _Planted:
    """A black box that fails, at some rate, when all the needed changes are made.

    A share of the mixtures cannot be tested; never the two ends, or the cause itself.
    """

    def __init__(self, count, size, seed, rate=1.0, untestable=0.0):
        self.names = [f"x{n + 1}" for n in range(count)]
        self.ends = dict.fromkeys(self.names, False), dict.fromkeys(self.names, True)
        self._rng = random.Random(seed)
        self._seed = seed
        self._rate = rate
        self._untestable = untestable
        self.needed = set(self._rng.sample(self.names, size))

    def __call__(self, point):
        on = {name for name in point if point[name]}
        if self._untestable and 0 < len(on) < len(point) and on != self.needed:
            draw = random.Random(f"{self._seed} {sorted(on)}").random()
            if draw < self._untestable:
                return "cannot test"
        return self.needed <= on and self._rng.random() < self._rate

    def solve(self, **options):
        """Run `why`, and score it without its controls."""
        cause = samcal.why(self, *self.ends, flaky=self._rate < 1, **options)
        return Score(set(cause.changes) == self.needed, _searching(cause))


def _searching(cause) -> int:
    """Count the runs of a search, without the controls."""
    return sum(run.role != "control" for run in cause.runs)


def _picire(box):
    """Score picire by its distinct runs, without the one that confirms the bad side."""
    import picire

    asked = set()

    def test(config, _):
        asked.add(frozenset(config))
        return picire.Outcome.FAIL if box.needed <= set(config) else picire.Outcome.PASS

    cause = picire.DD(test)(box.names)
    return Score(set(cause) == box.needed, len(asked) - 1)


def _rounds(box, jobs) -> int:
    """Count the rounds of `jobs` runs, with the controls, if all runs take equally long."""
    from samcal.run.study import Study
    from samcal.run.tasks import WhyTask
    from samcal.search.settings import Settings
    from samcal.sides.points import between

    domain, ends, _ = between(*box.ends, None, ())
    study = Study(WhyTask(domain=domain, settings=Settings(jobs=jobs), ends=ends))
    rounds = 0
    while points := list(itertools.islice(iter(study.ask, None), jobs)):
        rounds += 1
        for point in points:
            study.tell(point, Reply(box(point)))
    return rounds


def _one_planted(task):
    """Return three scores on one planted cause, and its rounds with one job and with four."""
    box = _Planted(*task)
    partly_untestable = _Planted(*task, untestable=0.2)
    return box.solve(), _picire(box), partly_untestable.solve(), _rounds(box, 1), _rounds(box, 4)


def _count_exact(scores) -> int:
    return sum(score.exact for score in scores)


def planted(repeats: int = 100) -> str:
    """Return the table of runs on planted causes, beside picire's."""
    columns = []
    for count, size in SIZES:
        trials = in_processes(_one_planted, [(count, size, seed) for seed in range(repeats)])
        ours, picires, untestable, one_job_rounds, four_job_rounds = zip(*trials, strict=True)
        columns.append(
            [
                f"{math.log2(math.comb(count, size)):.1f}",
                f"{mean_runs(picires):.1f} ({_count_exact(picires)})",
                f"{mean_runs(ours):.1f} ({_count_exact(ours)})",
                f"{mean_runs(untestable) / mean_runs(ours):.2f} ({_count_exact(untestable)})",
                f"{sum(four_job_rounds) / sum(one_job_rounds):.2f}",
            ]
        )
    titles = [
        "information floor",
        f"picire: mean runs (exact of {repeats})",
        "samcal: mean runs without the controls",
        "a fifth of the mixtures untestable: times the runs",
        "jobs=4: share of the rounds",
    ]
    head = ["changes, and how many are needed", *(f"{count:,}, {size}" for count, size in SIZES)]
    return table(head, zip(titles, *columns, strict=True))


def _one_target(index):
    """Return whether a cause in a target is minimal, and its runs; None if it seems constant."""
    target = targets()[index]
    rng = random.Random(index)
    features = target.features.items()
    points = ({name: rng.choice(values) for name, values in features} for _ in range(2000))
    good = next(points)
    bad = next((point for point in points if target(point) != target(good)), None)
    if bad is None:
        return None
    cause = samcal.why(target, good, bad)
    smaller = ({**cause.point, name: good[name]} for name in cause.changes)
    minimal = target(cause.point) == target(bad) and target(bad) not in map(target, smaller)
    return minimal, _searching(cause)


def real_pairs(every: int = 1) -> str:
    """Return the table of runs between a random good and bad point of each real target."""
    chosen = range(0, len(targets()), every)
    minimal, runs = zip(*filter(None, in_processes(_one_target, chosen)), strict=True)
    head = ["targets with a random good and bad point", "minimal", "mean runs", "most runs"]
    return table(
        head, [[f"{len(runs)} of {len(chosen)}", sum(minimal), f"{mean(runs):.1f}", max(runs)]]
    )


def _one_flaky(task):
    return _Planted(60, *task).solve()


def _learn_flaky(seed):
    """Score `learn` on 30 flags, of which any of three pairs fails half of the time."""
    rng = random.Random(seed)
    names = [f"x{n + 1}" for n in range(30)]
    chosen = rng.sample(names, 6)
    pairs = list(zip(chosen[::2], chosen[1::2], strict=True))
    truth = {"label": False}
    for pair in pairs:
        subtree = {"label": True}
        for name in pair:
            subtree = {"feature": name, "op": "==", "value": True, "then": subtree, "else": truth}
        truth = subtree
    tree = samcal.Tree.from_dict(truth)
    result = samcal.learn(lambda p: tree.predict(p) and rng.random() < 0.5, names, flaky=True)
    return Score(same(result, tree), result.queries)


def flaky(repeats: int = 100) -> str:
    """Return the table of runs when failures come only sometimes."""
    cases = {
        f"`why`: {size} of 60 changes, failing at a rate of {rate}": in_processes(
            _one_flaky, [(size, seed, rate) for seed in range(repeats)]
        )
        for size, rate in FLAKY
    }
    cases["`learn`: three pairs among 30 flags, at 0.5"] = in_processes(
        _learn_flaky, range(repeats)
    )
    rows = [
        [title, _count_exact(scores), f"{mean_runs(scores):.1f}"] for title, scores in cases.items()
    ]
    return table(["with flaky", f"exact of {repeats}", "mean runs"], rows)


def _one_with_background(seed):
    """Return whether a cause was named, and the score, if runs without it fail now and then."""
    box = _Planted(40, 1, seed, rate=0.5)
    rng = random.Random(f"background {seed}")

    def fails(point):
        has_cause = all(point[name] for name in box.needed)
        return box(point) if has_cause else rng.random() < BACKGROUND

    cause = samcal.why(fails, *box.ends, flaky=True)
    is_named = cause.status == "likely"
    return is_named, Score(is_named and set(cause.changes) == box.needed, _searching(cause))


def background(repeats: int = 300) -> str:
    """Return the table of a flaky cause among failures that have nothing to do with it."""
    named, scores = zip(*in_processes(_one_with_background, range(repeats)), strict=True)
    right = _count_exact(scores)
    title = f"1 of 40 changes at a rate of 0.5, and {BACKGROUND:.0%} without it"
    counts = [right, sum(named) - right, repeats - sum(named)]
    head = ["with flaky", f"right, of {repeats}", "wrong", "no cause named", "mean runs"]
    return table(head, [[title, *counts, f"{mean_runs(scores):.1f}"]])


def _one_large(rate):
    box = _Planted(100_000, 3, 0, rate)
    options = {"bad": box.ends[1], "flaky": rate < 1}
    cause, seconds = own_time(samcal.why, box, box.ends[0], **options)
    exact = "yes" if set(cause.changes) == box.needed else "no"
    each = f"{1000 * seconds / cause.queries:.0f}"
    return [rate, exact, cause.queries, each, f"{peak_bytes() / 1e6:.0f}"]


def large() -> str:
    """Return the table of time and memory on 100,000 changes."""
    head = ["3 of 100,000 changes, at a rate of", "exact", "runs", "own ms a run", "peak MB"]
    return table(head, [_fresh(_one_large, rate) for rate in (1.0, 0.5)])


def _fresh(function, item):
    """Call a function in a process that has loaded no kernel, like one that runs only `why`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, item).result()


class _PlugIns:
    """Half of 150 plug-ins need one or two of 12 libraries, which nobody has declared.

    One plug-in crashes. `missing` says what a run does that lacks a library: it "names" it, gives
    "one text" for all, or exits with "125".
    """

    def __init__(self, seed, missing):
        rng = random.Random(seed)
        plug_ins = [f"plugin{n}" for n in range(150)]
        libraries = [f"lib{n}" for n in range(12)]
        self.names = plug_ins + libraries
        rng.shuffle(self.names)
        self._missing = missing
        self._needs = {name: rng.sample(libraries, rng.randint(1, 2)) for name in plug_ins[::2]}
        self._culprit = rng.choice(plug_ins)
        self.causes = [{self._culprit, *self._needs.get(self._culprit, ())}]

    def __call__(self, made):
        for plug_in in made:
            for library in self._needs.get(plug_in, ()):
                if library in made:
                    continue
                if self._missing == "names":
                    return 1, f"error: {plug_in} needs {library}, which is not installed"
                return (
                    (1, "error: a dependency is missing")
                    if self._missing == "one text"
                    else (125, "")
                )
        return (1, "fatal: the world is corrupt") if self._culprit in made else (0, "")


class _Culprits:
    """Any of some changes fails, each with an error of its own that `names` a change or none."""

    def __init__(self, seed, count, culprits, names=None):
        rng = random.Random(seed)
        self.names = [f"package{n}" for n in range(count)]
        *chosen, innocent = rng.sample(self.names, culprits + 1)
        self.causes = [{name} for name in chosen]
        self._errors = {}
        for name, letter in zip(chosen, string.ascii_uppercase, strict=False):
            named = {"the culprit": name, "an innocent": innocent, None: f"stage {letter}"}[names]
            self._errors[name] = f"error: cannot start {named}"

    def __call__(self, made):
        errors = [error for name, error in self._errors.items() if name in made]
        return (1, errors[0]) if errors else (0, "")


class _Neighbours:
    """It fails when ten changes that lie side by side are all made."""

    def __init__(self, seed):
        self.names = [f"line{n}" for n in range(200)]
        start = random.Random(seed).randrange(191)
        self.causes = [set(self.names[start : start + 10])]

    def __call__(self, made):
        return (1, "") if self.causes[0] <= made.keys() else (0, "")


class _Printing(Box):
    """Makes a black box of a function from the changes that are made to a status and a message."""

    def __init__(self, program):
        self._program = program

    def run(self, point):
        status, message = self._program({name: True for name, value in point.items() if value})
        if status == 125:
            return Reply(Ending.CANNOT_TEST.value, ending=Ending.CANNOT_TEST)
        return Reply(status, message, output=message)

    def describe(self):
        return BoxDescription()


MESSAGE_CASES = {
    "150 plug-ins on 12 libraries; the error names what is missing": (_PlugIns, "names"),
    "the same, with one error text for all that is missing": (_PlugIns, "one text"),
    "the same, with exit 125": (_PlugIns, "125"),
    "one culprit of 60, named in the error": (_Culprits, 60, 1, "the culprit"),
    "the same, where the error names an innocent change": (_Culprits, 60, 1, "an innocent"),
    "`--all`: 2 of 20": (_Culprits, 20, 2),
    "`--all`: 5 of 500": (_Culprits, 500, 5),
    "10 neighbours among 200": (_Neighbours,),
}


def _one_with_messages(task):
    title, seed = task
    kind, *arguments = MESSAGE_CASES[title]
    program = kind(seed, *arguments)
    ends = dict.fromkeys(program.names, False), dict.fromkeys(program.names, True)
    cause = samcal.why(_Printing(program), *ends, find_all=len(program.causes) > 1)
    is_exact = sorted(map(sorted, cause.causes)) == sorted(map(sorted, program.causes))
    return is_exact and cause.status == "found", _searching(cause)


def messages(repeats: int = 100) -> str:
    """Return the table of black boxes that print errors, or whose changes depend on each other."""
    rows = []
    for title in MESSAGE_CASES:
        tasks = [(title, seed) for seed in range(repeats)]
        exact, runs = zip(*in_processes(_one_with_messages, tasks), strict=True)
        rows.append([title, sum(exact), f"{mean(runs):.1f}"])
    return table(["black box", f"exact of {repeats}", "mean runs without the controls"], rows)
