"""Calls into native solvers. They cannot be interrupted, so they are made in worker processes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pysat.solvers import Solver

from samcal.engines.sat.cnf import Clause
from samcal.errors import UsageError, import_extra


def check_installed(engine: str) -> None:
    if engine == "ganak":
        import_extra("pyganak", "ganak")
        return
    try:
        import_extra("pyapproxmc", "approxmc")
    except UsageError as error:
        raise UsageError(
            f"{error}. It comes with samcal only where it has wheels, and may need a C++ compiler "
            "here; the default engine, exact, does without it"
        ) from error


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
        clauses, projection = _with_two_more_models(clauses, projection)
        counter.add_clauses(clauses)
        cells, hashes = counter.count(projection)
        return max(0, (int(cells) << int(hashes)) - 2)


def _with_two_more_models(
    clauses: Sequence[Clause], projection: Sequence[int]
) -> tuple[list[Clause], list[int]]:
    """pyapproxmc drops a projection variable that is free, such as the label of a leaf that no
    answer can reach, without doubling the count. Two more models, false on all those variables,
    leave none free; with just one, the switch between it and a last tree would be."""
    real = 1 + max(abs(literal) for clause in clauses for literal in clause)
    guarded = [[*clause, -real] if min(clause) > 0 else clause for clause in clauses]
    extra = [[real, -variable] for variable in projection] + [[-real, -(real + 1)]]
    return guarded + extra, [*projection, real, real + 1]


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
