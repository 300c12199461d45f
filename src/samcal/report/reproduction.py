"""This module shows our runs of the paper's experiments beside its own figures.

The paper is by Huang and Jin, arXiv 2512.03971.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from samcal.engines.sat.counting_engine import Round
from samcal.report.chart import ChartLine, chart

# Table 1: each query, its answer, and the trees left.
EXAMPLE = (
    ((0, 0, 0), 0, 216),
    ((1, 1, 1), 1, 108),
    ((0, 0, 1), 0, 72),
    ((0, 1, 1), 0, 35),
    ((1, 0, 0), 0, 17),
    ((1, 0, 1), 1, 9),
    ((0, 1, 0), 1, 1),
)
# Tables 2 and 3, by features and depth: variables, clauses, trees, and the runs where given.
PUBLISHED = {
    (3, 2): (77, 324, 432, None),
    (3, 3): (157, 868, 559_872, None),
    (3, 4): (317, 2_404, 940_369_969_152, None),
    (4, 2): (144, 693, 1_024, 8),
    (4, 3): (292, 1_841, 4_194_304, 12),
    (4, 4): (588, 5_033, 70_368_744_177_664, None),
    (5, 2): (275, 1_473, 2_000, 9),
    (5, 3): (555, 3_885, 20_000_000, 20),
    (5, 4): (1_115, 10_501, 2_000_000_000_000_000, 26),
}


class Step(NamedTuple):
    """These are the trees left after a step of the worked example, by both ways of counting."""

    exact: int
    estimate: int


@dataclass(frozen=True)
class Experiment:
    """An experiment learns one random tree. `variables` and `clauses` are those of its CNF."""

    features: int
    depth: int
    variables: int
    clauses: int
    exact_trees: list[int]  # after each of the exact engine's runs
    exact_seconds: float
    rounds: list[Round]  # ApproxMC's; none if it was skipped
    seconds: float | None


def example_table(steps: Sequence[Step]) -> str:
    """Return the paper's first table, with our counts beside its own."""
    _, _, all_trees, _ = PUBLISHED[3, 2]
    published = [("", "", all_trees), *EXAMPLE]
    rows = [(number, *published[number], *step) for number, step in enumerate(steps)]
    return _table(("step", "query", "answer", "paper", "exact", "ApproxMC"), rows)


def sizes_table(experiments: Sequence[Experiment]) -> str:
    """Return the size of each formula and the number of trees, beside the paper's."""
    rows = []
    for ours in experiments:
        variables, clauses, trees, _ = PUBLISHED[ours.features, ours.depth]
        sizes = (ours.variables, variables, ours.clauses, clauses, ours.exact_trees[0], trees)
        rows.append((ours.features, ours.depth, *sizes))
    return _table(("n", "d", "variables", "paper", "clauses", "paper", "trees", "paper"), rows)


def runs_table(experiments: Sequence[Experiment]) -> str:
    """Return the runs that the paper reports, and those that each of our engines took."""
    titles = ("n", "d", "paper", "collapse", "ApproxMC", "collapse", "seconds", "exact", "seconds")
    return _table(titles, list(map(_runs_row, experiments)))


def _runs_row(ours: Experiment) -> list[object]:
    def say(runs: int) -> str:
        """Give a number of runs, with the share of all points that it saves."""
        return f"{runs} ({1 - runs / 2**ours.features:.0%})"

    *_, runs = PUBLISHED[ours.features, ours.depth]
    paper = ["", ""] if runs is None else [say(runs), f"{runs - 1}->{runs}"]
    approxmc = ["skipped", "", ""]
    if ours.rounds:
        runs, last = len(ours.rounds) - 1, ours.rounds[-1]
        collapse = "count 1" if last.trees <= 1 else "all run"
        if last.stagnated:
            collapse = f"{runs - 1}->{runs}"
        approxmc = [say(runs), collapse, f"{ours.seconds:.1f}"]
    exact = [say(len(ours.exact_trees) - 1), f"{ours.exact_seconds:.4f}"]
    return [ours.features, ours.depth, *paper, *approxmc, *exact]


def _table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return rows as text, in columns that are aligned on the right."""
    lines = [titles, *(list(map(_cell, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cell(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)


def plots(experiments: Sequence[Experiment]) -> dict[str, str]:
    """Return the three plots of the paper's second figure, as SVG, by name."""

    def lines(
        values_of: Callable[[Experiment], list[float]], dotted: bool = False
    ) -> list[ChartLine]:
        """Return a line for each experiment, without the zeros that have no logarithm."""
        return [
            ChartLine(
                [(run, value) for run, value in enumerate(values_of(ours)) if value],
                f"n={ours.features}, d={ours.depth}",
                dotted,
            )
            for ours in experiments
        ]

    trees = lines(lambda ours: [step.trees for step in ours.rounds])
    trees += lines(lambda ours: list(ours.exact_trees), dotted=True)
    counting = lines(lambda ours: [step.count_seconds for step in ours.rounds])
    selecting = lines(lambda ours: [step.select_seconds for step in ours.rounds])
    draw = partial(chart, logarithmic=True, plot_height=300)
    return {
        "trees-left": draw(trees, "trees left (solid: ApproxMC; dotted: exact engine)"),
        "counting-time": draw(counting, "seconds for ApproxMC to count the trees left"),
        "selection-time": draw(selecting, "seconds for ApproxMC to select a query"),
    }
