"""python workloads.py NAME [FOLDER]: one timed piece of work, for whichever samcal is on the path.

It uses only what the first release has, and prints its figures as JSON.
"""

import importlib
import itertools
import json
import random
import re
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean

import samcal


def full_tree(features, depth, seed=0):
    rng = random.Random(f"{features} {depth} {seed}")

    def grow(depth, names):
        if not depth:
            return {"label": rng.randrange(2)}
        name = rng.choice(names)
        rest = [other for other in names if other != name]
        sides = {"then": grow(depth - 1, rest), "else": grow(depth - 1, rest)}
        return {"feature": name, "op": "==", "value": True, **sides}

    return samcal.Tree.from_dict(grow(depth, [f"x{n + 1}" for n in range(features)]))


def timed(work):
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def proof(box, features, depth):
    result, seconds = timed(lambda: samcal.learn(box, features, depth=depth, checks=0))
    assert result.status == "proved"
    return {"seconds": seconds, "runs": result.queries}


def proofs(features, depth):
    """Runs differ by a few percent from one seed to the next, so three targets are averaged."""
    found = [proof(full_tree(features, depth, seed), features, depth) for seed in range(3)]
    return {key: mean(own[key] for own in found) for key in found[0]}


def memory(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def long_run():
    """Own time for a run, over the first 500 and the first 5,000."""
    stamps = []

    def box(point):
        stamps.append(time.perf_counter())
        return sum(point[f"x{n + 1}"] for n in range(11)) > 5

    samcal.learn(box, 25, budget=5_000)
    early, late = ((stamps[n - 1] - stamps[0]) / n for n in (500, len(stamps)))
    return {"early": early, "late": late, "runs": len(stamps)}


def many_rules():
    """Only the 12 flags that matter vary in the known runs, so the tree is whole without a run."""
    names, rng = [f"x{n + 1}" for n in range(30)], random.Random(0)
    rest = {name: rng.random() < 0.5 for name in names[12:]}
    rows = itertools.product((False, True), repeat=12)
    known = [({**dict(zip(names, row, strict=False)), **rest}, sum(row) > 6) for row in rows]
    result = samcal.learn(lambda point: 1 / 0, names, known=known, budget=0)
    rules, seconds = timed(lambda: samcal.rules(result))
    assert sum(rule.label for rule in rules) == 792
    return {"seconds": seconds, "rules": len(rules)}


def constrained(folder):
    lines = Path(folder, "models/dimacs/financial.dimacs").read_text().splitlines()
    count = int(next(line for line in lines if line.startswith("p ")).split()[2])
    clauses = [line.split()[:-1] for line in lines if re.match(r"-?\d", line)]
    require = [" or ".join(f"x{n}".replace("x-", "not x") for n in own) for own in clauses]
    sample = samcal.learn(lambda p: 0, count, require=require, budget=12).runs
    varying = [name for name in sample[0].point if 3 < sum(r.point[name] for r in sample) < 9]
    cause = {name: sample[-1].point[name] for name in varying[:: len(varying) // 3][:3]}
    result, seconds = timed(
        lambda: samcal.learn(
            lambda p: cause.items() <= p.items(), count, require=require, budget=100
        )
    )
    return {"seconds": seconds / result.queries, "runs": result.queries}


def known_runs():
    rng, tree, names = random.Random(0), full_tree(40, 4), [f"x{n + 1}" for n in range(40)]
    points = ({name: rng.random() < 0.5 for name in names} for _ in range(100_000))
    known = [(point, tree.predict(point)) for point in points]
    before = memory("VmRSS")
    result, seconds = timed(lambda: samcal.learn(tree, names, known=known))
    assert samcal.diff(result, tree).same
    return {"seconds": seconds, "runs": result.queries, "own": memory("VmHWM") - before}


def known_file():
    rng, tree, names = random.Random(0), full_tree(40, 4), [f"x{n + 1}" for n in range(40)]
    with tempfile.TemporaryDirectory() as folder:
        known, journal = Path(folder, "known.csv"), Path(folder, "journal.jsonl")
        with known.open("w") as file:
            print(*names, "label", sep=",", file=file)
            for _ in range(100_000):
                point = {name: rng.random() < 0.5 for name in names}
                print(*map(int, point.values()), tree.predict(point), sep=",", file=file)
        result, seconds = timed(lambda: samcal.learn(tree, names, known=known, journal=journal))
    assert samcal.diff(result, tree).same
    return {"seconds": seconds, "runs": result.queries}


def proved_depths(folder):
    sys.path.append(str(Path(folder, "targets")))
    chosen = importlib.import_module("targets").load()[::4]
    results = (samcal.learn(target, target.features) for target in chosen)
    return {"found": [(result.depth or 0, result.queries) for result in results]}


WORK = {
    "depths": proved_depths,
    "full 200 4": lambda _: proofs(200, 4),
    "shallow 200 4": lambda _: proof(lambda p: p["x7"], 200, 4),
    "full 50 5": lambda _: proofs(50, 5),
    "shallow 50 5": lambda _: proof(lambda p: p["x7"] if p["x3"] else p["x20"], 50, 5),
    "full 100 5": lambda _: proofs(100, 5),
    "full 40 6": lambda _: proofs(40, 6),
    "full 20 8": lambda _: proofs(20, 8),
    "long run": lambda _: long_run(),
    "many rules": lambda _: many_rules(),
    "constrained": constrained,
    "known runs": lambda _: known_runs(),
    "known file": lambda _: known_file(),
}


def warm_up():
    """Compile every kernel into the cache, and load it."""
    samcal.learn(full_tree(30, 4), 30)
    if sys.argv[1].startswith(("full", "shallow")):
        samcal.learn(lambda p: p["x1"], 95, depth=4, checks=0, budget=30)


if __name__ == "__main__":
    warm_up()
    figures = WORK[sys.argv[1]](sys.argv[-1])
    print(json.dumps({**figures, "peak": memory("VmHWM")}))
