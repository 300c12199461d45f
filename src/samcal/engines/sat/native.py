"""Calls into native solvers. They cannot be interrupted, so they are made in worker processes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pysat.solvers import Solver

from samcal.engines.sat.cnf import Clause, highest_variable
from samcal.errors import UsageError, import_extra


def check_installed(engine: str) -> None:
    """Refuse an engine whose counter is missing, and say how to get it."""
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
    """A function that counts a formula's models: exactly with Ganak, or roughly with ApproxMC.

    Models that agree on the variables of the *projection* count as one. ApproxMC is within a
    factor of 1 + `epsilon`, except with the chance `delta`. The defaults are ApproxMC's own.
    """

    engine: str
    seed: int = 1
    epsilon: float = 0.8
    delta: float = 0.2

    def __call__(self, clauses: Sequence[Clause], projection: Sequence[int]) -> int:
        if self.engine == "ganak":
            return self._count_exactly(clauses, projection)
        return self._estimate(clauses, projection)

    def _count_exactly(self, clauses: Sequence[Clause], projection: Sequence[int]) -> int:
        import pyganak

        counter = pyganak.Counter(seed=self.seed)
        counter.add_clauses(clauses)
        counter.set_sampling_set(projection)
        return int(counter.count())

    def _estimate(self, clauses: Sequence[Clause], projection: Sequence[int]) -> int:
        import pyapproxmc

        counter = pyapproxmc.Counter(seed=self.seed, epsilon=self.epsilon, delta=self.delta)
        clauses, projection = _with_two_more_models(clauses, projection)
        counter.add_clauses(clauses)
        models_in_one_cell, hash_count = counter.count(projection)
        return max(0, (int(models_in_one_cell) << int(hash_count)) - 2)


def _with_two_more_models(
    clauses: Sequence[Clause], projection: Sequence[int]
) -> tuple[list[Clause], list[int]]:
    """Return a formula and a projection with two more models, to work round a fault in pyapproxmc.

    It drops a projection variable that is free, such as the label of a leaf that no answer can
    reach, without doubling the count. Two more models, false on all those variables, leave none
    free. With just one, the switch between it and a last tree would be free.
    """
    is_real = highest_variable(clauses) + 1  # false in the two added models
    which_added = is_real + 1
    # A clause with a negative literal already holds where all variables are false.
    guarded = [[*clause, -is_real] if min(clause) > 0 else clause for clause in clauses]
    guarded += [[is_real, -variable] for variable in projection]
    guarded.append([-is_real, -which_added])
    return guarded, [*projection, is_real, which_added]


def solve(clauses: Sequence[Clause], solver: str) -> set[int] | None:
    """Return the true variables of a model, or None if the solver showed that there is none."""
    if not all(clauses):  # an empty clause is false, and not every solver takes one
        return None
    with Solver(name=solver, bootstrap_with=clauses) as instance:
        outcome = instance.solve()
        if outcome is False:
            return None
        assert outcome is True
        return {literal for literal in instance.get_model() if literal > 0}
