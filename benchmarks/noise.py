"""Black boxes that flip labels."""

import random
from collections import Counter
from statistics import mean

import samcal
from benchmarks.common import in_processes, random_tree, same, table, targets


def _flipping(box, chance, seed):
    rng = random.Random(f"noise {seed}")
    return lambda point: box(point) ^ (rng.random() < chance)


def _declared(seed):
    tree = random_tree(10, 3, seed)
    result = samcal.learn(
        _flipping(tree.predict, 0.1, seed), 10, depth=3, noise=0.1, checks=0, seed=seed
    )
    return same(result, tree), result.queries


def _gene(index):
    target = targets("gene-*")[index]
    result = samcal.learn(_flipping(target, 0.05, index), target.features, noise=0.05)
    return target.equals(result.tree.to_dict()), result.queries


def _undeclared(task):
    seed, depth = task
    try:
        return samcal.learn(
            _flipping(random_tree(10, 3, seed).predict, 0.1, seed), 10, depth=depth
        ).status
    except samcal.FlakyError:
        return "flaky"


def measure() -> str:
    shallow = [at for at, t in enumerate(targets("gene-*")) if t.depth is not None and t.depth <= 4]
    rows = []
    for title, run, items in [
        (
            "random depth-3 trees over 10 features, 10% flipped; `depth=3, noise=0.1, checks=0`",
            _declared,
            range(500),
        ),
        ("gene targets of depth at most 4, 5% flipped; `noise=0.05`", _gene, shallow),
    ]:
        right, runs = zip(*in_processes(run, items), strict=True)
        rows.append([title, f"{sum(right)} of {len(right)}", f"{mean(runs):.0f}"])
    endings = [
        Counter(in_processes(_undeclared, [(s, depth) for s in range(100)])) for depth in (3, None)
    ]
    given, unbounded = (
        ", ".join(f"{n} {how}" for how, n in tally.most_common()) for tally in endings
    )
    return table(["targets, at 99% confidence", "exact", "mean runs"], rows) + (
        f"\n\nThe same random trees with no `noise` given, 100 runs each: with `depth=3`, {given}; "
        f"with no depth, {unbounded}."
    )
