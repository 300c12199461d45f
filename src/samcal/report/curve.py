"""Uncertainty against runs, worked out again from the answers."""

from __future__ import annotations

import math
from typing import NamedTuple

from samcal.engines.exact.limits import deepest
from samcal.engines.protocol import LabelledRow
from samcal.search.results import Result, result_workings
from samcal.space.features.regions import Region
from samcal.space.features.row_sets import RowSet
from samcal.space.features.space import Test
from samcal.space.rule_lists.theories import RuleList
from samcal.space.trees.drawing import MOST_DRAWN
from samcal.space.trees.nodes import Node, height, leaves, predict, tests_in
from samcal.space.trees.tree import rules_if_larger

_POINTS = 120


class Curve(NamedTuple):
    points: list[tuple[int, float]]
    unit: str
    caption: str


def uncertainty(result: Result, cubes: int) -> Curve:
    """Uses an exact engine of at most `cubes`: over all tests, or else over those of the tree."""
    theory, answers, _ = result_workings(result).numbered
    counts = sorted({round(len(answers) * step / _POINTS) for step in range(_POINTS + 1)})
    space, noisy = (
        result_workings(result).domain.space,
        result_workings(result).origin.settings.noise > 0,
    )
    tree = (
        None if rules_if_larger(result.tree, MOST_DRAWN) else result_workings(result).nested_tree()
    )
    if tree is not None and (noisy or all(predict(tree, row) == own for row, own in answers)):
        least, read = height(tree), tests_in(tree)
        for tests, count in ((None, space.test_count), (read, len(read))):
            depth = min(deepest(count, cubes, noisy), max(least, result.depth or 0))
            if depth >= least:
                return _in_bits(result, tree, answers, counts, depth, tests)
    listed, runs = isinstance(theory, RuleList), RowSet(space, (row for row, _ in answers))
    parts = theory.cases if isinstance(theory, RuleList) else leaves(theory)
    held = (runs.inside(own) for cube, _ in parts if (own := Region(space).within(cube)))
    reached = [(bits & -bits).bit_length() - 1 if bits else len(answers) for bits in held]
    points = [(count, float(sum(at >= count for at in reached))) for count in counts]
    unit = "rules" if listed else "leaves"
    return Curve(points, unit, f"The final {unit} that no run had reached yet.")


def _in_bits(
    result: Result,
    tree: Node,
    answers: list[LabelledRow],
    counts: list[int],
    depth: int,
    tests: set[Test] | None,
) -> Curve:
    """What the answers told in all, less what they had told so far; wrong answers tell nothing."""
    from samcal.engines.exact.engine import ExactEngine  # late, as it loads Numba

    noise = result_workings(result).origin.settings.noise
    engine = ExactEngine(
        result_workings(result).domain,
        depth,
        noise,
        tests,
        labels=1 + max((y for _, y in answers), default=0),
    )
    per_error = math.log2((1 - noise) / noise) if noise else 0.0
    wrong = [predict(tree, row) != label for row, label in answers]
    told = []
    for count in counts:
        engine.load(answers[:count])
        told.append(engine.surprise() - per_error * sum(wrong[:count]))
    over = "all features" if tests is None else "the tests of the final tree"
    caption = (
        f"Bits still to be learned, in hindsight, among trees of depth at most {depth} over {over}."
    )
    return Curve(
        [(n, max(0.0, told[-1] - bits)) for n, bits in zip(counts, told, strict=True)],
        "bits",
        caption,
    )
