"""The engine that follows Algorithm 2 of the paper, on ApproxMC or Ganak."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from samcal.engines.protocol import LabelledRow, RoundLimit
from samcal.engines.sat.cnf import Clause, TreeFormula, disagreement
from samcal.engines.sat.native import ModelCounter, Workers, check_installed, solve
from samcal.errors import UsageError
from samcal.space.constraints.domain import Domain
from samcal.space.features import Row
from samcal.space.theories import Node, pruned

_SOLVER = "minisat22"
_MOST_FEATURES = (8, 8, 8, 6, 5)  # by depth; each question counts trees at every point


def check_supported(
    engine: str, domain: Domain, depth: int | None, noise: float, many: bool
) -> int:
    """Refuse what these engines cannot do or finish, and return the depth."""

    def refusal(what: str) -> UsageError:
        return UsageError(f"the {engine} engine cannot take {what}; the exact engine can")

    if depth is None:
        raise refusal("a search without a depth")
    if set(domain.space.sizes) != {2}:
        raise refusal("features with other than two values")
    if domain.require:
        raise refusal("constraints")
    if noise:
        raise refusal("noise")
    if many:
        raise refusal("many outputs")
    feature_count = len(domain.space)
    if depth >= len(_MOST_FEATURES) or feature_count > _MOST_FEATURES[depth]:
        raise refusal(
            f"{feature_count} features at depth {depth} (it counts trees for each of 2^n points; "
            "the limits are 8 features at depth 2, 6 at depth 3 and 5 at depth 4)"
        )
    check_installed(engine)
    return depth


@dataclass
class Round:
    """What the paper plots, for the state after some answers."""

    trees: int
    count_seconds: float
    select_seconds: float = 0.0
    stagnated: bool = False  # whether the last answer left the count as it was


class PaperEngine:
    """An engine that keeps the fitting trees as a formula, and counts its models.

    In each *round* it counts, for every point not yet asked and every label, the trees that would
    be left by that answer. It asks where the commonest answer removes the most. Many trees compute
    the same function, so the count need never reach 1. When it stops falling, a SAT solver is
    asked whether two fitting trees still differ anywhere.
    """

    def __init__(
        self,
        domain: Domain,
        depth: int,
        counter: ModelCounter,
        *,
        jobs: int = 1,
        max_rounds: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        """Make an engine that counts on `jobs` processes of its own, or else on `executor`."""
        self._tests = domain.space.tests()
        self._depth = depth
        self._counter = counter
        self._points = list(itertools.product((0, 1), repeat=len(domain.space)))
        self._max_rounds = max_rounds or len(self._points)
        self._workers = Workers(jobs)
        self._executor = executor
        self._answers: tuple[LabelledRow, ...] = ()
        self._formula = TreeFormula(self._tests, depth, 2)
        self.rounds: dict[tuple[LabelledRow, ...], Round] = {}

    def load(self, answers: Sequence[LabelledRow]) -> None:
        """Make these the answers, extending the formula where that is possible."""
        formula, label_count = self._formula, _label_count(answers)
        only_adds = list(answers[: len(formula.answers)]) == formula.answers
        if not only_adds or label_count != formula.labels:
            formula = TreeFormula(self._tests, self._depth, label_count)
        for row, label in answers[len(formula.answers) :]:
            formula.add(row, label)
        self._formula = formula
        self._answers = tuple(answers)

    def fits(self) -> bool:
        """Check whether any tree fits the answers."""
        return self._solve(self._formula.clauses) is not None

    def tree(self) -> Node:
        """Return a fitting tree, without the splits that no answer needs."""
        model = self._solve(self._formula.clauses)
        assert model is not None
        return pruned(self._formula.decode(model), [row for row, _ in self._answers])

    def proved(self) -> bool:
        """Check that no two fitting trees differ at any point."""
        clauses = disagreement(self._tests, self._depth, self._formula.labels, self._answers)
        return self._solve(clauses) is None

    def question(self, seed: int) -> Row | None:
        """Return the point that splits the trees most evenly, or None if there is a proof."""
        asked = {row for row, _ in self._answers}
        candidates = [row for row in self._points if row not in asked]
        this_round = self._round(self._answers)
        if self._answers:
            this_round.stagnated = this_round.trees == self._round(self._answers[:-1]).trees
            is_last = len(asked) >= self._max_rounds or not candidates
            # An estimate of 1 is not a proof, so it is confirmed like a stagnation.
            may_be_done = this_round.trees <= 1 or this_round.stagnated or is_last
            if may_be_done and self.proved():
                return None
            if is_last:
                raise RoundLimit
        started = time.perf_counter()
        scores = self._scores(candidates)
        this_round.select_seconds = time.perf_counter() - started
        return candidates[scores.index(max(scores))]

    def bits(self) -> float | None:
        """Return log2 of the latest count, which may be one answer old."""
        latest = self.rounds.get(self._answers) or self.rounds.get(self._answers[:-1])
        if latest is None:
            return None
        return math.log2(max(latest.trees, 1))

    def close(self) -> None:
        """End the solvers' processes."""
        self._workers.close()

    def _scores(self, candidates: list[Row]) -> list[int]:
        """Return the trees that each point's commonest answer removes: the paper's min(c0, c1)."""
        formula, label_count = self._formula, self._formula.labels
        with_each_answer = [
            formula.clauses + formula.clauses_for(row, label)
            for row in candidates
            for label in range(label_count)
        ]
        counts = self._count(with_each_answer, formula)
        starts = range(0, len(counts), label_count)
        counts_by_row = [counts[start : start + label_count] for start in starts]
        return [sum(by_label) - max(by_label) for by_label in counts_by_row]

    def _round(self, answers: tuple[LabelledRow, ...]) -> Round:
        """Return the record for these answers, counting their trees the first time."""
        if answers not in self.rounds:
            formula = TreeFormula(self._tests, self._depth, _label_count(answers), answers)
            started = time.perf_counter()
            (trees,) = self._count([formula.clauses], formula)
            self.rounds[answers] = Round(trees, time.perf_counter() - started)
        return self.rounds[answers]

    def _count(self, variants: list[list[Clause]], formula: TreeFormula) -> list[int]:
        """Count the trees of each of these variants of a formula, by their binary code."""
        code, projection = formula.binary_code()
        formulas = [clauses + code for clauses in variants]
        if self._executor is None:
            return self._workers.map(self._counter, [(clauses, projection) for clauses in formulas])
        return list(self._executor.map(self._counter, formulas, [projection] * len(formulas)))

    def _solve(self, clauses: list[Clause]) -> set[int] | None:
        return self._workers.map(solve, [(clauses, _SOLVER)])[0]


def _label_count(answers: Sequence[LabelledRow]) -> int:
    return max(2, 1 + max((label for _, label in answers), default=0))
