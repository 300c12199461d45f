"""This module runs the paper's experiments again. `report/reproduction.py` shows them."""

from __future__ import annotations

import random
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

from samcal.engines.exact.counting import count_fitting
from samcal.engines.exact.engine import ExactEngine
from samcal.engines.protocol import Engine, LabelledRow
from samcal.engines.sat.cnf import TreeFormula
from samcal.engines.sat.counting_engine import PaperEngine, Round
from samcal.engines.sat.native import ModelCounter, check_installed
from samcal.report.reproduction import EXAMPLE, Experiment, Step
from samcal.space.constraints.domain import Domain
from samcal.space.features import Space, Test
from samcal.space.theories import Node, Split, predict

OnRun: TypeAlias = Callable[[int], None] | None

# These are the settings, as features and depth, that ApproxMC finishes in a minute or two.
QUICK = {(3, 2), (4, 2), (5, 2), (3, 3), (4, 3), (5, 3), (3, 4)}


def random_full_tree(features: int, depth: int, rng: random.Random) -> Node:
    """Draw a tree as in the paper: a node tests any feature, and a leaf has either label."""
    if not depth:
        return rng.randrange(2)
    test = Test(rng.randrange(features), 1)
    return Split(test, *(random_full_tree(features, depth - 1, rng) for _ in range(2)))


def worked_example(seed: int) -> Iterator[Step]:
    """Yield the counts along the queries of the paper's first table."""
    check_installed("approxmc")
    space = Space(3)
    answers = [(row, label) for row, label, _ in EXAMPLE]
    for count in range(len(answers) + 1):
        formula = TreeFormula(space.tests(), 2, 2, answers[:count])
        code, bits = formula.binary_code()
        estimate = ModelCounter("approxmc", seed + 1)(formula.clauses + code, bits)
        yield Step(count_fitting(space, 2, answers[:count], 2), estimate)


def run_setting(
    features: int, depth: int, *, approxmc: bool, jobs: int, seed: int, on_run: OnRun = None
) -> Experiment:
    """Learn one random tree with the exact engine, and with `approxmc` also with the paper's.

    `on_run` hears how many runs the paper's engine has made, after each.
    """
    domain = Domain(features)
    target = random_full_tree(features, depth, random.Random(f"{seed} {features} {depth}"))
    formula = TreeFormula(domain.space.tests(), depth, 2)
    _learn(ExactEngine(domain, depth), target, seed)  # so that loading the kernels is not timed
    exact_answers, exact_seconds = _learn(ExactEngine(domain, depth), target, seed)
    rounds: list[Round] = []
    seconds = None
    if approxmc:
        engine = PaperEngine(domain, depth, ModelCounter("approxmc", seed + 1), jobs=jobs)
        answers, seconds = _learn(engine, target, seed, on_run)
        rounds = [engine.rounds[tuple(answers[:count])] for count in range(len(answers) + 1)]
    return Experiment(
        features=features,
        depth=depth,
        variables=formula.pool.top,
        clauses=len(formula.clauses),
        exact_trees=[
            count_fitting(domain.space, depth, exact_answers[:count], 2)
            for count in range(len(exact_answers) + 1)
        ],
        exact_seconds=exact_seconds,
        rounds=rounds,
        seconds=seconds,
    )


def _learn(
    engine: Engine, target: Node, seed: int, on_run: OnRun = None
) -> tuple[list[LabelledRow], float]:
    """Answer an engine's questions from a tree, and return the answers and the seconds taken."""
    answers: list[LabelledRow] = []
    started = time.perf_counter()
    try:
        while (row := engine.question(seed + len(answers))) is not None:
            answers.append((row, predict(target, row)))
            engine.load(answers)
            if on_run:
                on_run(len(answers))
    finally:
        engine.close()
    return answers, time.perf_counter() - started
