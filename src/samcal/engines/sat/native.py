"""Calls into native solvers. They cannot be interrupted, so they are made in worker processes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pysat.solvers import Solver

from samcal.engines.sat.cnf import Clause


@dataclass(frozen=True)
class ModelCounter:
    engine: str
    seed: int = 1
    epsilon: float = 0.8
    delta: float = 0.2

    def __call__(self, clauses: Sequence[Clause], projection: Sequence[int]) -> int:
        if self.engine == "ganak":
            import pyganak

            counter = pyganak.Counter(seed=self.seed)
            counter.add_clauses(clauses)
            counter.set_sampling_set(projection)
            return int(counter.count())
        import pyapproxmc

        counter = pyapproxmc.Counter(seed=self.seed, epsilon=self.epsilon, delta=self.delta)
        counter.add_clauses(clauses)
        cells, hashes = counter.count(list(projection))
        return int(cells) << int(hashes)


def solve(clauses: Sequence[Clause], solver: str) -> set[int] | None:
    """The true variables of a model, or None if the solver showed that there is none."""
    if not all(clauses):
        return None
    with Solver(name=solver, bootstrap_with=clauses) as instance:
        outcome = instance.solve()
        if outcome is False:
            return None
        assert outcome is True
        return {literal for literal in instance.get_model() if literal > 0}
