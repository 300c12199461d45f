"""Our runs of the paper's experiments, beside its figures (Huang and Jin, arXiv 2512.03971)."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from samcal.engines.sat.counting_engine import Round
from samcal.report.chart import Line, chart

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
    exact: int
    estimate: int


@dataclass(frozen=True)
class Experiment:
    features: int
    depth: int
    variables: int
    clauses: int
    exact_trees: list[int]  # after each of the exact engine's runs
    exact_seconds: float
    rounds: list[Round]  # ApproxMC's; none if it was skipped
    seconds: float | None


def example_table(steps: Sequence[Step]) -> str:
    published = [("", "", PUBLISHED[3, 2][2]), *EXAMPLE]
    rows = [
        (n, *theirs, *ours) for n, (theirs, ours) in enumerate(zip(published, steps, strict=True))
    ]
    return _table(("step", "query", "answer", "paper", "exact", "ApproxMC"), rows)


def sizes_table(trials: Sequence[Experiment]) -> str:
    rows = []
    for t in trials:
        variables, clauses, trees, _ = PUBLISHED[t.features, t.depth]
        rows.append(
            (
                t.features,
                t.depth,
                t.variables,
                variables,
                t.clauses,
                clauses,
                t.exact_trees[0],
                trees,
            )
        )
    return _table(("n", "d", "variables", "paper", "clauses", "paper", "trees", "paper"), rows)


def runs_table(trials: Sequence[Experiment]) -> str:
    rows = []
    for t in trials:
        theirs, runs = PUBLISHED[t.features, t.depth][3], len(t.rounds) - 1
        paper = (_saved(theirs, t), f"{theirs - 1}->{theirs}") if theirs else ("", "")
        ours = ("skipped", "", "")
        if t.rounds:
            ours = (
                _saved(runs, t),
                f"{runs - 1}->{runs}"
                if t.rounds[-1].stagnated
                else "count 1"
                if t.rounds[-1].trees <= 1
                else "all run",
                f"{t.seconds:.1f}",
            )
        exact = _saved(len(t.exact_trees) - 1, t), f"{t.exact_seconds:.4f}"
        rows.append((t.features, t.depth, *paper, *ours, *exact))
    return _table(
        ("n", "d", "paper", "collapse", "ApproxMC", "collapse", "seconds", "exact", "seconds"), rows
    )


def _saved(runs: int, trial: Experiment) -> str:
    return f"{runs} ({1 - runs / 2**trial.features:.0%})"


def _table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    cells = [head, *([f"{c:,}" if isinstance(c, int) else str(c) for c in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def plots(trials: Sequence[Experiment]) -> dict[str, str]:
    """The three plots of the paper's second figure, as SVG, by name."""

    def lines(values: Callable[[Experiment], Iterable[float]], dotted: bool = False) -> list[Line]:
        return [
            Line(
                [(x, y) for x, y in enumerate(values(t)) if y],
                f"n={t.features}, d={t.depth}",
                dotted,
            )
            for t in trials
        ]

    trees = lines(lambda t: (own.trees for own in t.rounds)) + lines(lambda t: t.exact_trees, True)
    counting = lines(lambda t: (own.count_seconds for own in t.rounds))
    selecting = lines(lambda t: (own.select_seconds for own in t.rounds))
    draw = partial(chart, logarithmic=True, tall=300)
    return {
        "trees-left": draw(trees, "trees left (solid: ApproxMC; dotted: exact engine)"),
        "counting-time": draw(counting, "seconds for ApproxMC to count the trees left"),
        "selection-time": draw(selecting, "seconds for ApproxMC to select a query"),
    }
