"""This module works out from a result's runs how its uncertainty fell, for a chart."""

from __future__ import annotations

import math
from typing import NamedTuple

from samcal.engines.exact.limits import deepest
from samcal.search.results import Result, ResultWorkings, result_workings
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet, members
from samcal.space.features.space import Test
from samcal.space.rule_lists.theories import RuleList
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.nodes import Node, height, leaves, predict, tests_in
from samcal.space.trees.tree import rules_if_larger

_STEPS = 120  # along a curve; more could not be told apart


class Curve(NamedTuple):
    """A curve has, for some numbers of runs, how much was still unknown after that many."""

    points: list[tuple[int, float]]
    unit: str
    caption: str


def uncertainty(result: Result, most_cubes: int) -> Curve:
    """Return the curve in bits if an exact engine of `most_cubes` can, and else in rules unseen."""
    workings = result_workings(result)
    return _curve_in_bits(result, most_cubes) or _curve_of_unreached_parts(workings)


def _curve_in_bits(result: Result, most_cubes: int) -> Curve | None:
    """Measure among the trees over all tests, or if those are too many, over the final tree's."""
    workings = result_workings(result)
    if rules_if_larger(result.tree, MOST_DRAWN):
        return None
    tree = workings.nested_tree()
    is_noisy = workings.origin.settings.noise > 0
    if not is_noisy and any(
        predict(tree, row) != label for row, label in workings.numbered.answers
    ):
        return None
    wanted_depth = max(height(tree), result.depth or 0)
    for tests, scope in ((None, "all features"), (tests_in(tree), "the tests of the final tree")):
        test_count = workings.domain.space.test_count if tests is None else len(tests)
        depth = min(deepest(test_count, most_cubes, is_noisy), wanted_depth)
        if depth >= height(tree):
            caption = (
                "Bits still to be learned, in hindsight, among trees of depth at most "
                f"{depth} over {scope}."
            )
            return Curve(_bits_left(workings, tree, depth, tests), "bits", caption)
    return None


def _bits_left(
    workings: ResultWorkings, tree: Node, depth: int, tests: set[Test] | None
) -> list[tuple[int, float]]:
    """Return what all answers told, less what the first ones had. Wrong answers tell nothing."""
    from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

    answers = workings.numbered.answers
    noise = workings.origin.settings.noise
    label_count = 1 + max((label for _, label in answers), default=0)
    engine = ExactEngine(workings.domain, depth, noise, tests, labels=label_count)
    bits_per_error = math.log2((1 - noise) / noise) if noise else 0.0
    is_wrong = [predict(tree, row) != label for row, label in answers]
    bits_told = {}
    for count in _run_counts(len(answers)):
        engine.load(answers[:count])
        bits_told[count] = engine.surprise() - bits_per_error * sum(is_wrong[:count])
    total = bits_told[len(answers)]
    return [(count, max(0.0, total - bits)) for count, bits in bits_told.items()]


def _curve_of_unreached_parts(workings: ResultWorkings) -> Curve:
    """Count the final rules, or leaves, that the first runs had not reached."""
    theory = workings.numbered.theory
    space = workings.domain.space
    runs = RowSet(space, workings.runs.rows)
    if isinstance(theory, RuleList):
        unit = "rules"
        cubes = [cube for cube, _ in theory.cases]
    else:
        unit = "leaves"
        cubes = [cube for cube, _ in leaves(theory)]
    first_runs = []
    for cube in cubes:
        if region := Region(space).within(cube):
            inside = runs.inside(region)
            first_runs.append(int(members(inside)[0]) if inside else len(runs.rows))
    points = [
        (count, float(sum(first_run >= count for first_run in first_runs)))
        for count in _run_counts(len(runs.rows))
    ]
    return Curve(points, unit, f"The final {unit} that no run had reached yet.")


def _run_counts(total: int) -> list[int]:
    """Return evenly spread numbers of runs, from none to all."""
    return sorted({round(total * step / _STEPS) for step in range(_STEPS + 1)})
