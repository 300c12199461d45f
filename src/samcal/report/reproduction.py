"""This module shows our runs of the paper's experiments beside its own figures.

The paper is by Huang and Jin, arXiv 2512.03971.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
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
    rows = [
        (
            ours.features,
            ours.depth,
            *_paper_cells(ours),
            *_approxmc_cells(ours),
            *_exact_cells(ours),
        )
        for ours in experiments
    ]
    return _table(titles, rows)


def _paper_cells(experiment: Experiment) -> tuple[str, str]:
    *_, runs = PUBLISHED[experiment.features, experiment.depth]
    if runs is None:
        return "", ""
    return _say_runs(runs, experiment), f"{runs - 1}->{runs}"


def _approxmc_cells(experiment: Experiment) -> tuple[str, str, str]:
    if not experiment.rounds:
        return "skipped", "", ""
    runs = len(experiment.rounds) - 1
    last_round = experiment.rounds[-1]
    if last_round.stagnated:
        collapse = f"{runs - 1}->{runs}"
    elif last_round.trees <= 1:
        collapse = "count 1"
    else:
        collapse = "all run"
    return _say_runs(runs, experiment), collapse, f"{experiment.seconds:.1f}"


def _exact_cells(experiment: Experiment) -> tuple[str, str]:
    runs = len(experiment.exact_trees) - 1
    return _say_runs(runs, experiment), f"{experiment.exact_seconds:.4f}"


def _say_runs(runs: int, experiment: Experiment) -> str:
    """Give a number of runs, with the share of all points that it saves."""
    return f"{runs} ({1 - runs / 2**experiment.features:.0%})"


def _table(titles: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return rows as text, in columns that are aligned on the right."""
    lines = [titles, *(list(map(_cell, row)) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cell(value: object) -> str:
    return f"{value:,}" if isinstance(value, int) else str(value)


def plots(experiments: Sequence[Experiment]) -> dict[str, str]:
    """Return the three plots of the paper's second figure, as SVG, by name."""
    trees, exact_trees, counting, selecting = [], [], [], []
    for experiment in experiments:
        name = f"n={experiment.features}, d={experiment.depth}"
        rounds = experiment.rounds
        trees.append(_line(name, (step.trees for step in rounds)))
        exact_trees.append(_line(name, experiment.exact_trees)._replace(dotted=True))
        counting.append(_line(name, (step.count_seconds for step in rounds)))
        selecting.append(_line(name, (step.select_seconds for step in rounds)))
    draw = partial(chart, logarithmic=True, plot_height=300)
    return {
        "trees-left": draw(
            trees + exact_trees, "trees left (solid: ApproxMC; dotted: exact engine)"
        ),
        "counting-time": draw(counting, "seconds for ApproxMC to count the trees left"),
        "selection-time": draw(selecting, "seconds for ApproxMC to select a query"),
    }


def _line(name: str, values: Iterable[float]) -> ChartLine:
    """Return a value for each run as a line, without the zeros that have no logarithm."""
    return ChartLine([(run, value) for run, value in enumerate(values) if value], name)
