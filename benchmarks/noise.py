"""Black boxes that flip labels."""

import functools
import random
from collections import Counter

import samcal
from benchmarks.common import (
    Score,
    exact_count,
    has_depth_at_most,
    in_processes,
    mean_runs,
    paragraphs,
    random_tree,
    same,
    table,
    targets,
)

UNDECLARED_SEARCHES = 100


def _flipping(box, chance: float, seed: int):
    rng = random.Random(f"noise {seed}")
    return lambda point: box(point) ^ (rng.random() < chance)


def _random_tree_score(seed: int) -> Score:
    tree = random_tree(10, 3, seed)
    box = _flipping(tree.predict, 0.1, seed)
    result = samcal.learn(box, 10, depth=3, noise=0.1, checks=0, seed=seed)
    return Score(same(result, tree), result.queries)


def _gene_score(index: int) -> Score:
    target = targets("gene-*")[index]
    result = samcal.learn(_flipping(target, 0.05, index), target.features, noise=0.05)
    return Score(target.equals(result.tree.to_dict()), result.queries)


def _undeclared_ending(seed: int, depth: int | None) -> str:
    """Return how a search ends that was not told of the noise."""
    box = _flipping(random_tree(10, 3, seed).predict, 0.1, seed)
    try:
        return samcal.learn(box, 10, depth=depth).status
    except samcal.FlakyError:
        return "flaky"


def _undeclared_tally(depth: int | None) -> str:
    search = functools.partial(_undeclared_ending, depth=depth)
    endings = Counter(in_processes(search, range(UNDECLARED_SEARCHES)))
    return ", ".join(f"{count} {ending}" for ending, count in endings.most_common())


def measure() -> str:
    """Return the table of runs under declared noise, and what happens if it is not declared."""
    shallow_genes = [
        index for index, target in enumerate(targets("gene-*")) if has_depth_at_most(target, 4)
    ]
    rows = []
    for title, search, cases in [
        (
            "random depth-3 trees over 10 features, 10% flipped; `depth=3, noise=0.1, checks=0`",
            _random_tree_score,
            range(500),
        ),
        ("gene targets of depth at most 4, 5% flipped; `noise=0.05`", _gene_score, shallow_genes),
    ]:
        scores = in_processes(search, cases)
        rows.append([title, exact_count(scores), f"{mean_runs(scores):.0f}"])
    return paragraphs(
        table(["targets, at 99% confidence", "exact", "mean runs"], rows),
        f"{UNDECLARED_SEARCHES} of the same random trees with no `noise` given: with `depth=3`, "
        f"{_undeclared_tally(3)}; with no depth, {_undeclared_tally(None)}.",
    )
