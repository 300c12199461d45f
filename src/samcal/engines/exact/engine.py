"""The exact engine: questions and proofs from the two passes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact import table as tables
from samcal.engines.exact.endgame import Endgame
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.limits import MOST_RIVALS
from samcal.engines.exact.literals import containing
from samcal.engines.exact.rivals import Pass, Resolution, Rivals
from samcal.engines.exact.table import Table
from samcal.engines.protocol import LabelledRow
from samcal.space.constraints.domain import Domain
from samcal.space.features.space import Cube, Row, Test
from samcal.space.trees.nodes import Node, from_leaves

_WEIGHTED = tuple(Resolution(grain) for grain in (2**-9, 2**-13, 2**-18, 2**-25, 0.0))
# Once nearly all trees agree, the rest must go however improbable they are: all count alike.
_FLAT = tuple(Resolution(grain, flat=True) for grain in (2**-8, 2**-12, 2**-16, 0.0))
_TRUSTED = 16  # a score of this many grains is more than an accident of rounding
_EFFORT = (8, 2, 24)
_PRIOR_MARGIN = 3  # real trees are not drawn from our prior
_GOOD_ENOUGH = 0.98  # of an even split
_PATIENCE, _SLACK = 4, 3


class Style(NamedTuple):
    worth_weighing: float  # the least score for which the likely trees still disagree
    flat_effort: tuple[int, int, int]


# A proof wants the fewest runs. Questions that also serve as checks are to find what the prior
# deems improbable, so they turn to a flat pass sooner.
PROVING, CHECKING = Style(0.05, (20, 2, 24)), Style(0.15, _EFFORT)


class ExactEngine:
    """All trees within a depth over some tests (by default, all). Check `limits` first."""

    def __init__(
        self,
        domain: Domain,
        depth: int,
        noise: float = 0.0,
        tests: Iterable[Test] | None = None,
        labels: int = 2,
        style: Style = PROVING,
    ) -> None:
        """`labels` is how many to assume before they have appeared."""
        self._style = style
        self._grid = Grid(domain, domain.space.tests() if tests is None else tests)
        self._table = Table(self._grid, depth, noise, labels)
        self._known: Rivals | None = None
        self._last: tuple[Pass, float] | None = None  # the last question's rivals and score
        self._endgame: Endgame | None = None
        self._agreeing = 0  # questions in a row at which the likely trees all agreed

    def load(self, answers: Sequence[LabelledRow]) -> None:
        if self._endgame and self._endgame.takes(answers):
            return
        if self._endgame:
            self._endgame, self._known, self._agreeing = None, None, 0
        known, self._known = self._known, None
        if not self._table.load(answers):
            self._known = known

    def fits(self) -> bool:
        return self._table.fits()

    def tree(self) -> Node:
        """A smallest fitting tree; with noise, a most probable one."""
        cubes, labels, _ = self._rivals.tree
        return from_leaves(list(zip(map(self._grid.cube, cubes), labels.tolist(), strict=True)))

    def proved(self) -> bool:
        if self._endgame is None and self._has_slack():
            if any(len(found.against) for found in self._rivals.passes(_FLAT[:2])):
                return False
            return Endgame(self._grid, self._table).proved()
        if self._endgame:
            return self._endgame.proved()
        return not any(len(found.against) for found in self._rivals.passes(_FLAT))

    def sure(self, confidence: float) -> bool:
        """Whether the posterior chance that `tree` is right is at least this, with a margin.

        A tree that differs from it has a rival leaf, so the rivals' shares bound the risk.
        """
        limit = (1 - confidence) / _PRIOR_MARGIN
        for found in self._rivals.passes(_WEIGHTED):
            if found.share + found.rounded <= limit:
                return True
            if found.share > limit + _TRUSTED * found.resolution.grain:
                break
        return False

    def question(self, seed: int) -> Row | None:
        if self._endgame is None and self._agreeing >= _PATIENCE and self._has_slack():
            self._endgame = Endgame(self._grid, self._table)
        if self._endgame:
            asked = self._endgame.question(seed)
            self._last = asked and asked[1:]
            return asked and asked[0]
        noisy = self._table.noise > 0
        row = self._best_in(_WEIGHTED if noisy else _WEIGHTED[:1], seed)
        if noisy or (row and self._last and self._last[1] >= self._style.worth_weighing):
            self._agreeing = 0
            return row
        self._agreeing += 1
        return self._best_in(_FLAT, seed)

    def reasons(self, row: Row, most: int = 8) -> list[Cube]:
        """Why `row` was the last question: cubes around it where trees differ, weightiest first."""
        assert self._last is not None
        rivals, tree = self._last[0].rivals, self._rivals.tree
        truth = self._grid.truth([row])
        own = int(np.flatnonzero(containing(tree.cubes, truth))[0])
        hits = np.flatnonzero(containing(rivals.cubes, truth) & (rivals.labels != tree.labels[own]))
        hits = hits[np.argsort(-rivals.weights[hits], kind="stable")[:most]]
        path = self._grid.cube(tree.cubes[own])
        return [path + self._grid.cube(rivals.cubes[hit]) for hit in hits]

    def questions_left(self) -> float:
        """A rough guess, late in a run: the share of all rivals over that of the last question."""
        assert self._last is not None
        found, score = self._last
        shares = np.where(found.rivals.labels < 0, 0.5, 1.0) * found.rivals.weights
        return float(shares.sum() / max(score, 1e-300))

    def bits(self) -> float | None:
        """About log2 of the full trees that fit: all of them, times the prior share that does."""
        if self._endgame:  # the table lags behind, so the figure would stand still
            return None
        lattice = self._table.lattice
        leaves = 1 << lattice.depth
        everything = (leaves - 1) * math.log(max(lattice.tests, 1)) + leaves * lattice.log_labels
        return max(0.0, everything / math.log(2) - self.surprise())

    def surprise(self) -> float:
        """The bits of information in the answers, under the prior."""
        return -float(self._table.lattice.cells[0]["log"]) / math.log(2)

    def errors(self) -> int:
        """With noise: the answers that `tree` gets wrong."""
        lattice, splits = self._table.lattice, len(self._rivals.tree.labels) - 1
        return int(lattice.cells[0]["cost"] - splits * lattice.split_cost) // lattice.error_cost

    def fewest_errors(self) -> int:
        """With noise: the fewest answers that any tree gets wrong. Costs a pass over all cubes."""
        table = Table(self._grid, self._table.lattice.depth, self._table.noise)
        table.lattice = table.lattice._replace(split_cost=0, error_cost=1)
        table.load(self._table.loaded)
        return int(table.lattice.cells[0]["cost"])

    def close(self) -> None:
        """There is nothing to release."""

    def _has_slack(self) -> bool:
        """Whether the table is large, and the tree so much smaller as to keep most of it alive."""
        lattice = self._table.lattice
        if self._table.noise or int(lattice.offsets[-1]) < tables.LARGE:
            return False
        return len(self._rivals.tree.labels) * _SLACK <= 1 << lattice.depth

    @property
    def _rivals(self) -> Rivals:
        if self._endgame:
            return self._endgame.rivals
        self._known = self._known or Rivals(self._grid, self._table)
        return self._known

    def _best_in(self, resolutions: Sequence[Resolution], seed: int) -> Row | None:
        row = None
        for found in self._rivals.passes(resolutions):
            if len(found.against):
                row, score = self._choose(found, seed)
                self._last = found, score
                plenty = len(found.against) > MOST_RIVALS // 64
                if plenty or score >= _TRUSTED * found.resolution.grain:
                    break
        return row

    def _choose(self, found: Pass, seed: int) -> tuple[Row, float]:
        labels, rivals = self._table.lattice.labels, found.rivals
        # Flat flows are no shares to be split evenly: scaled below a half, more is always better.
        scale = 0.25 / rivals.weights.sum() if found.resolution.flat else 1.0
        row, score = self._grid.best_point(
            self._rivals.tree,
            rivals._replace(weights=rivals.weights * scale),
            found.against,
            labels=labels,
            effort=self._style.flat_effort if found.resolution.flat else _EFFORT,
            enough=_GOOD_ENOUGH * (1 - 1 / labels),
            seed=seed,
        )
        if score > 0:
            return row, score / scale
        weightiest = int(rivals.weights.argmax())
        inside = self._grid.domain.find(self._rivals.overlap(found, weightiest), row)
        assert inside is not None
        return inside, float(rivals.weights[weightiest]) / 2
