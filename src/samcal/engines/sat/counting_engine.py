"""Algorithm 2 of the paper, on ApproxMC or Ganak."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from samcal.engines.protocol import LabelledRow, RoundLimit
from samcal.engines.sat.cnf import Clause, TreeFormula, disagreement
from samcal.engines.sat.native import ModelCounter, check_installed, solve
from samcal.engines.sat.workers import Workers
from samcal.errors import UsageError
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Row
from samcal.space.trees.nodes import Node, pruned

_SOLVER = "minisat22"
_MOST_FEATURES = (8, 8, 8, 6, 5)  # by depth


def check_supported(
    engine: str, domain: Domain, depth: int | None, noise: float, many: bool
) -> int:
    """Refuse what these engines cannot do or finish. Returns the depth."""
    count = len(domain.space)
    lacking = {
        "a search without a depth": depth is None,
        "features with other than two values": set(domain.space.sizes) != {2},
        "constraints": domain.require,
        "noise": noise,
        "many outputs": many,
        f"{count} features at depth {depth} (it counts trees for each of 2^n points; the limits "
        "are 8 features at depth 2, 6 at depth 3 and 5 at depth 4)": depth is not None
        and (depth >= len(_MOST_FEATURES) or count > _MOST_FEATURES[depth]),
    }
    for what, wanted in lacking.items():
        if wanted:
            raise UsageError(f"the {engine} engine cannot take {what}; the exact engine can")
    check_installed(engine)
    assert depth is not None
    return depth


@dataclass
class Round:
    """What the paper plots, for the state after some answers."""

    trees: int
    count_seconds: float
    select_seconds: float = 0.0
    stagnated: bool = False


class PaperEngine:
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
        self._tests, self._depth, self._counter = domain.space.tests(), depth, counter
        self._points = list(itertools.product((0, 1), repeat=len(domain.space)))
        self._max_rounds = max_rounds or len(self._points)
        self._workers, self._executor = Workers(jobs), executor
        self._answers: tuple[LabelledRow, ...] = ()
        self._formula = TreeFormula(self._tests, depth, 2)
        self.rounds: dict[tuple[LabelledRow, ...], Round] = {}

    def load(self, answers: Sequence[LabelledRow]) -> None:
        formula, labels = self._formula, _labels(answers)
        if list(answers[: len(formula.answers)]) != formula.answers or labels != formula.labels:
            formula = TreeFormula(self._tests, self._depth, labels)
        for answer in answers[len(formula.answers) :]:
            formula.add(*answer)
        self._formula, self._answers = formula, tuple(answers)

    def fits(self) -> bool:
        return self._solve(self._formula.clauses) is not None

    def tree(self) -> Node:
        model = self._solve(self._formula.clauses)
        assert model is not None
        return pruned(self._formula.decode(model), [row for row, _ in self._answers])

    def proved(self) -> bool:
        clauses = disagreement(self._tests, self._depth, self._formula.labels, self._answers)
        return self._solve(clauses) is None

    def question(self, seed: int) -> Row | None:
        asked = {row for row, _ in self._answers}
        candidates = [row for row in self._points if row not in asked]
        now = self._round(self._answers)
        if self._answers:
            now.stagnated = now.trees == self._round(self._answers[:-1]).trees
            last = len(asked) >= self._max_rounds or not candidates
            # An estimate of 1 is not a proof, so it is confirmed like a stagnation.
            if (now.trees <= 1 or now.stagnated or last) and self.proved():
                return None
            if last:
                raise RoundLimit
        started = time.perf_counter()
        scores = self._scores(candidates)
        now.select_seconds = time.perf_counter() - started
        return candidates[scores.index(max(scores))]

    def bits(self) -> float | None:
        known = self.rounds.get(self._answers) or self.rounds.get(self._answers[:-1])
        return math.log2(max(known.trees, 1)) if known else None

    def close(self) -> None:
        self._workers.close()

    def _scores(self, candidates: list[Row]) -> list[int]:
        """The trees removed if the answer is the commonest: min(c0, c1) with two labels."""
        formula, labels = self._formula, self._formula.labels
        counts = self._count(
            [formula.clauses + formula.answer(row, c) for row in candidates for c in range(labels)],
            formula.projection,
        )
        by_row = [counts[at : at + labels] for at in range(0, len(counts), labels)]
        return [sum(split) - max(split) for split in by_row]

    def _round(self, answers: tuple[LabelledRow, ...]) -> Round:
        if answers not in self.rounds:
            formula = TreeFormula(self._tests, self._depth, _labels(answers), answers)
            started = time.perf_counter()
            (trees,) = self._count([formula.clauses], formula.projection)
            self.rounds[answers] = Round(trees, time.perf_counter() - started)
        return self.rounds[answers]

    def _count(self, formulas: list[list[Clause]], projection: list[int]) -> list[int]:
        if self._executor is None:
            return self._workers.map(self._counter, [(clauses, projection) for clauses in formulas])
        return list(self._executor.map(self._counter, formulas, [projection] * len(formulas)))

    def _solve(self, clauses: list[Clause]) -> set[int] | None:
        return self._workers.map(solve, [(clauses, _SOLVER)])[0]


def _labels(answers: Sequence[LabelledRow]) -> int:
    return max(2, 1 + max((label for _, label in answers), default=0))
