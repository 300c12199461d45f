"""Targets, and brute-force answers that share no code with samcal."""

import functools
import itertools
import json
import os
import random
import time
from collections import Counter
from pathlib import Path

from hypothesis import strategies as st

ROOT = Path(__file__).parent.parent


def booleans(count):
    return {f"x{number + 1}": [False, True] for number in range(count)}


def points(features, allowed=lambda point: True):
    features = booleans(features) if isinstance(features, int) else features
    every = (
        dict(zip(features, values, strict=True)) for values in itertools.product(*features.values())
    )
    return [point for point in every if allowed(point)]


def splits(features):
    for name, values in features.items():
        if isinstance(values, range):
            yield from ((name, "<=", value) for value in values[:-1])
        else:
            yield from (
                (name, "==", value) for value in (values if len(values) > 2 else values[1:])
            )


def holds(test, point):
    name, op, value = test
    return point[name] == value if op == "==" else point[name] <= value


def evaluate(tree, point):
    while "label" not in tree:
        tree = tree[
            "then" if holds((tree["feature"], tree["op"], tree["value"]), point) else "else"
        ]
    return tree["label"]


def random_tree(features, depth, seed, labels=2):
    features = booleans(features) if isinstance(features, int) else features
    rng, tests = random.Random(seed), list(splits(features))

    def grow(depth):
        if not depth:
            return {"label": rng.randrange(labels)}
        name, op, value = rng.choice(tests)
        return {
            "feature": name,
            "op": op,
            "value": value,
            "then": grow(depth - 1),
            "else": grow(depth - 1),
        }

    return grow(depth)


def random_box(features, depth, seed, labels=2):
    return functools.partial(evaluate, random_tree(features, depth, seed, labels))


def exact(result, box, allowed=lambda point: True):
    return all(
        result.tree.predict(point) == box(point) for point in points(result.features, allowed)
    )


def leaves(tree):
    return 1 if "label" in tree else leaves(tree["then"]) + leaves(tree["else"])


def full_trees(features, depth, labels, where):
    """Count the full trees that compute each function, given as its labels on `where`."""
    counts = Counter((label,) * len(where) for label in range(labels))
    for _ in range(depth):
        subtrees, counts = counts, Counter()
        for test in splits(features):
            sides = [holds(test, point) for point in where]
            for then, otherwise in itertools.product(subtrees, repeat=2):
                choices = zip(sides, then, otherwise, strict=True)
                function = tuple(yes if side else no for side, yes, no in choices)
                counts[function] += subtrees[then] * subtrees[otherwise]
    return counts


def fewest_leaves(features, depth, answers):
    """None if no tree fits."""
    if len({label for _, label in answers}) < 2:
        return 1
    sizes = []
    for test in splits(features) if depth else ():
        sides = [[a for a in answers if holds(test, a[0]) == outcome] for outcome in (True, False)]
        if all(sides) and all(
            parts := [fewest_leaves(features, depth - 1, side) for side in sides]
        ):
            sizes.append(sum(parts))
    return min(sizes, default=None)


SMALL_PROBLEMS = [
    (booleans(3), [], lambda p: True),
    (booleans(4), [], lambda p: True),
    (
        booleans(4),
        ["not (x1 and x2)", "x3 or x4 or x1"],
        lambda p: not (p["x1"] and p["x2"]) and (p["x3"] or p["x4"] or p["x1"]),
    ),
    ({"c": ["a", "b", "c"], "x": [False, True]}, [], lambda p: True),
    ({"n": range(4), "x": [False, True]}, [], lambda p: True),
    (
        {"n": range(3), "c": ["a", "b", "c"]},
        ["c != 'b' or n >= 1"],
        lambda p: p["c"] != "b" or p["n"] >= 1,
    ),
    ({"a": range(3), "b": range(3)}, ["a <= b"], lambda p: p["a"] <= p["b"]),
]


@st.composite
def answered_problems(draw, labels=2):
    """Features, constraints, the allowed points, and some answers from a tree of depth 2 or 3."""
    features, require, allowed = draw(st.sampled_from(SMALL_PROBLEMS))
    where, rng = points(features, allowed), random.Random(draw(st.integers(0, 10**6)))
    box = random_box(features, rng.choice([2, 2, 3]), rng.random(), labels)
    return (
        features,
        require,
        where,
        [(p, box(p)) for p in rng.sample(where, rng.randint(1, len(where)))],
    )


class Counting:
    """A black box that remembers its runs."""

    def __init__(self, box):
        self.box, self.calls = box, []

    def __call__(self, point):
        self.calls.append(tuple(point.values()))
        return self.box(point)


def controls(result):
    return sum(run.role == "control" for run in result.runs)


def union(*causes):
    """True where any cause holds. A cause is text such as "x1 x2 !x3"."""
    wanted = [{word.lstrip("!"): word[0] != "!" for word in cause.split()} for cause in causes]
    return lambda point: any(cause.items() <= point.items() for cause in wanted)


def pairs(count):
    return [f"x{2 * n + 1} x{2 * n + 2}" for n in range(count)]


def flipping(box, chance, seed):
    rng = random.Random(f"noise {seed}")
    return lambda point: int(box(point)) ^ (rng.random() < chance)


def records(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def write_records(path, lines):
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in lines))


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    stat = Path(f"/proc/{pid}/stat")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return not Path("/proc/self").exists()
