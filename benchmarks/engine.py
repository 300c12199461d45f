"""The exact engine against the dense reference, and at its limits."""

import math
from statistics import median
from typing import NamedTuple

import numpy as np

import samcal
from benchmarks.common import (
    MEGABYTE,
    alone,
    boolean_names,
    paragraphs,
    peak_bytes,
    random_tree,
    same,
    table,
    timed,
)
from samcal.engines.exact.limits import memory_needed

# Each leaf of the reference's tree is compared with the target on so many random points.
POINTS_FOR_EACH_LEAF = 200
THREAD_PAIRS = 7


class TreeToProve(NamedTuple):
    """A random full tree to prove."""

    features: int
    depth: int
    seed: int = 0

    def tree(self) -> samcal.Tree:
        """Return the target, which has no test twice on a path."""
        return random_tree(self.features, self.depth, self.seed, repeats=False)

    def cubes(self) -> int:
        """Return how many ways there are to fix at most `depth` features."""
        return sum(math.comb(self.features, size) * 2**size for size in range(self.depth + 1))

    def title(self) -> str:
        """Return the size as the tables show it."""
        return f"{self.features}, {self.depth}"


class Proof(NamedTuple):
    """The points that a proof asked, and what it cost."""

    points: list[dict]
    seconds: float
    peak_bytes: int


def _exact_proof(problem: TreeToProve) -> Proof:
    tree = problem.tree()
    result, seconds = timed(samcal.learn, tree, problem.features, depth=problem.depth, checks=0)
    assert (result.status, result.depth) == ("proved", problem.depth)
    assert same(result, tree)
    return Proof([run.point for run in result.runs], seconds, peak_bytes())


def _dense_points(problem: TreeToProve) -> list[dict]:
    """Prove a target with the reference, check its tree, and return the points that it asked."""
    from benchmarks.dense import FREE, Dense

    tree = problem.tree()
    names = boolean_names(problem.features)
    engine = Dense(problem.features, problem.depth)
    points = []
    while (values := engine.ask()) is not None:
        points.append(dict(zip(names, map(bool, values), strict=True)))
        engine.tell(values, tree.predict(points[-1]))
    random_rows = np.random.default_rng(0).integers(0, 2, (POINTS_FOR_EACH_LEAF, problem.features))
    for path, label in engine.leaves():
        rows_in_leaf = np.where(np.array(path) == FREE, random_rows, path)
        assert (tree.predict(rows_in_leaf) == label).all()
    return points


def _dense_proof(problem: TreeToProve) -> Proof:
    _dense_points(TreeToProve(4, 2))  # compiles the reference, which must not be timed
    points, seconds = timed(_dense_points, problem)
    return Proof(points, seconds, peak_bytes())


def _totals(prove, problems: list[TreeToProve]) -> tuple[int, float]:
    """Return the runs and the seconds of all the proofs, each made in a process of its own."""
    proofs = [alone(prove, problem) for problem in problems]
    return sum(len(proof.points) for proof in proofs), sum(proof.seconds for proof in proofs)


def against_dense() -> str:
    """Return the table of the exact engine's speed and runs beside the reference's."""
    rows = []
    for features, depth in [(50, 4), (30, 5), (20, 6)]:
        problems = [TreeToProve(features, depth, seed) for seed in range(2)]
        runs, seconds = _totals(_exact_proof, problems)
        dense_runs, dense_seconds = _totals(_dense_proof, problems)
        nanoseconds_a_cube = 1e9 * dense_seconds / dense_runs / problems[0].cubes()
        rows.append(
            [
                problems[0].title(),
                f"{dense_seconds / len(problems):.1f}",
                f"{nanoseconds_a_cube:.0f}",
                f"{dense_seconds / seconds:.0f}",
                f"{runs / dense_runs:.2f}",
            ]
        )
    head = [
        "n, d",
        "reference, seconds",
        "its ns per cube per query",
        "we are faster by",
        "times its queries",
    ]
    return table(head, rows)


def _threads_sentence() -> str:
    """Compare two threads with one, in alternating pairs, since a shared machine's speed drifts."""
    ratios = []
    for _ in range(THREAD_PAIRS):
        one_thread = alone(_exact_proof, TreeToProve(50, 5), threads=1)
        two_threads = alone(_exact_proof, TreeToProve(50, 5), threads=2)
        assert one_thread.points == two_threads.points
        ratios.append(one_thread.seconds / two_threads.seconds)
    return (
        f"At n=50, d=5, two threads are {median(ratios):.2f} times as fast as one (the median of "
        f"{THREAD_PAIRS} pairs, {min(ratios):.2f} to {max(ratios):.2f}), with the same queries."
    )


def limits() -> str:
    """Return the table of time and memory for large proofs."""
    rows = []
    for features, depth in [(22, 5), (35, 5), (100, 4), (50, 5), (24, 7), (500, 3), (70, 5)]:
        problem = TreeToProve(features, depth)
        proof = alone(_exact_proof, problem, threads=2)
        nanoseconds_a_cube = 1e9 * proof.seconds / len(proof.points) / problem.cubes()
        rows.append(
            [
                problem.title(),
                f"{problem.cubes():.1e}",
                len(proof.points),
                f"{proof.seconds:.1f}",
                f"{nanoseconds_a_cube:.2f}",
                round(proof.peak_bytes / MEGABYTE),
                round(memory_needed(features, depth) / MEGABYTE),
            ]
        )
    head = ["n, d", "cubes", "runs", "seconds", "ns per cube per query", "peak MB", "estimate"]
    return paragraphs(table(head, rows), _threads_sentence())
