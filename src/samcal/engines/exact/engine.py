"""The exact engine: questions and proofs from an upward and a downward pass over cubes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from samcal.engines.exact.climb import Effort
from samcal.engines.exact.cubes import ANY
from samcal.engines.exact.endgame import Endgame
from samcal.engines.exact.grid import Grid, containing
from samcal.engines.exact.rivals import MOST_RIVALS, ChosenPoint, Resolution, Rivals
from samcal.engines.exact.table import Table
from samcal.engines.protocol import LabelledRow
from samcal.space.constraints.domain import Domain
from samcal.space.features import Cube, Row, Test
from samcal.space.theories import Node, from_leaves

# Each grain is so much finer than the last that the earlier passes add little to the time.
_WEIGHTED = tuple(Resolution(grain) for grain in (2**-9, 2**-13, 2**-18, 2**-25, 0.0))
_FLAT = tuple(Resolution(grain, flat=True) for grain in (2**-8, 2**-12, 2**-16, 0.0))
_TRUSTED_GRAINS = 16  # a score of this many grains is more than an accident of rounding
_PLENTY_OF_RIVALS = MOST_RIVALS // 64  # with so many to choose from, a finer pass adds little
_USUAL_EFFORT = Effort(climbs=8, starts=2, steps=24)
_PRIOR_MARGIN = 3  # real trees are not drawn from our prior, so `sure` asks this much more
# The endgame begins after so many flat questions in a row, which show that the tree has settled,
# if a full tree has at least so many times its leaves.
_FLAT_QUESTIONS_BEFORE_ENDGAME = 4
_LEAST_SLACK = 3


class Style(NamedTuple):
    """When questions turn from the likely trees to all trees, and how hard they then search."""

    least_weighted_score: float  # below this, the likely trees count as agreeing
    flat_effort: Effort


# A proof wants the fewest runs. Questions that also serve as checks are to find what the prior
# deems improbable, so they turn to a flat pass sooner.
PROVING = Style(least_weighted_score=0.05, flat_effort=_USUAL_EFFORT._replace(climbs=20))
CHECKING = Style(least_weighted_score=0.15, flat_effort=_USUAL_EFFORT)


class ExactEngine:
    """All trees within a depth that fit the answers, held without listing them.

    Terms:

    - A *cube* is the region of one node: the points that meet some tests with given outcomes.
      Trees share their cubes, so there are far fewer cubes than trees.
    - The *table* says for each cube how likely and how small a fitting subtree on it is. From it
      comes `tree`, a smallest one that fits.
    - A *rival* is a leaf of another fitting tree that gives some point another label than `tree`.
      With no rival left, `tree` is proved.
    - A *pass* lists rivals. A *weighted* pass gives each the share of trees that have it, under a
      prior that favours small trees. A *flat* pass counts improbable rivals like the others.

    A question is the point at which the weighted rivals split the trees most evenly. Once the
    likely trees agree, the others must go too, so it is the point in the most rivals of a flat
    pass. In a large table, a long stretch of such questions is handed to `Endgame`.

    The table can be huge: ask `limits` before making an engine.
    """

    def __init__(
        self,
        domain: Domain,
        depth: int,
        noise: float = 0.0,
        tests: Iterable[Test] | None = None,
        labels: int = 2,
        style: Style = PROVING,
    ) -> None:
        """Make an engine over `tests`, by default all, that assumes at least `labels` labels."""
        self._style = style
        self._grid = Grid(domain, domain.space.tests() if tests is None else tests)
        self._table = Table(self._grid, depth, noise, labels)
        self._cached_rivals: Rivals | None = None
        self._last_question: ChosenPoint | None = None
        self._endgame: Endgame | None = None
        self._flat_questions_in_a_row = 0

    def load(self, answers: Sequence[LabelledRow]) -> None:
        """Make these the answers."""
        if self._endgame:
            if self._endgame.takes(answers):
                return
            self._endgame = None
            self._cached_rivals = None
            self._flat_questions_in_a_row = 0
        # The rivals are dropped first, so that an interrupted update cannot leave stale ones.
        previous_rivals, self._cached_rivals = self._cached_rivals, None
        if not self._table.load(answers):
            self._cached_rivals = previous_rivals

    def fits(self) -> bool:
        """Check whether any tree fits the answers."""
        return self._table.fits()

    def tree(self) -> Node:
        """Return a smallest fitting tree or, with noise, a most probable one."""
        leaves = self._rivals.tree
        paths = map(self._grid.cube, leaves.cubes)
        return from_leaves(list(zip(paths, leaves.labels.tolist(), strict=True)))

    def proved(self) -> bool:
        """Check whether all fitting trees agree on every allowed point."""
        if self._endgame:
            return self._endgame.proved()
        if not self._suits_endgame():
            return not self._finds_rival(_FLAT)
        # An exact pass would keep a flow for nearly every cube, where a scan needs one bit.
        if self._finds_rival(_FLAT[:2]):
            return False
        return Endgame(self._grid, self._table).proved()

    def sure(self, confidence: float) -> bool:
        """Check whether the posterior chance that `tree` is right is at least this, with a margin.

        A tree that differs from it has a rival leaf, so the rivals' shares bound the risk.
        """
        most_risk = (1 - confidence) / _PRIOR_MARGIN
        for one_pass in self._rivals.passes(_WEIGHTED):
            if one_pass.share + one_pass.rounded <= most_risk:
                return True
            if one_pass.share > most_risk + _TRUSTED_GRAINS * one_pass.grain:
                break
        return False

    def question(self, seed: int) -> Row | None:
        """Return the allowed point to run next, or None once there is a proof."""
        has_settled = self._flat_questions_in_a_row >= _FLAT_QUESTIONS_BEFORE_ENDGAME
        if self._endgame is None and has_settled and self._suits_endgame():
            self._endgame = Endgame(self._grid, self._table)
        if self._endgame:
            question = self._endgame.question(seed)
        elif self._table.noise:  # every tree fits, so only the likely ones matter
            question = self._best_question(_WEIGHTED, seed)
        else:
            question = self._weighted_or_flat_question(seed)
        self._last_question = question or self._last_question
        return question.row if question else None

    def reasons(self, row: Row, most: int = 8) -> list[Cube]:
        """Return cubes around the last question in which trees differ, the weightiest first."""
        assert self._last_question is not None
        rivals, tree = self._last_question.rivals, self._rivals.tree
        truth = self._grid.truth([row])
        leaf = int(np.flatnonzero(containing(tree.cubes, truth))[0])
        differs = containing(rivals.cubes, truth) & (rivals.labels != tree.labels[leaf])
        differing = np.flatnonzero(differs)
        weightiest = differing[np.argsort(-rivals.weights[differing], kind="stable")[:most]]
        path = self._grid.cube(tree.cubes[leaf])
        return [path + self._grid.cube(rivals.cubes[rival]) for rival in weightiest]

    def questions_left(self) -> float:
        """Guess, late in a search, how many questions as good as the last remove all rivals."""
        assert self._last_question is not None
        rivals = self._last_question.rivals
        # A leaf that may have any label agrees with the tree half of the time.
        weights = np.where(rivals.labels == ANY, 0.5, 1.0) * rivals.weights
        return float(weights.sum() / max(self._last_question.score, 1e-300))

    def bits(self) -> float | None:
        """Estimate log2 of the full trees that fit: all of them, times the share that does."""
        if self._endgame:  # the table lags behind, so the figure would stand still
            return None
        lattice = self._table.lattice
        leaf_count = 1 << lattice.depth
        log_tests = math.log(max(lattice.test_count, 1))
        log_all_trees = (leaf_count - 1) * log_tests + leaf_count * lattice.log_labels
        return max(0.0, log_all_trees / math.log(2) - self.surprise())

    def surprise(self) -> float:
        """Return the bits of information in the answers, under the prior."""
        return -float(self._table.lattice.cells[0]["log"]) / math.log(2)

    def errors(self) -> int:
        """Count, with noise, the answers that `tree` gets wrong."""
        lattice = self._table.lattice
        split_count = len(self._rivals.tree.labels) - 1
        cost_of_errors = int(lattice.cells[0]["cost"] - split_count * lattice.split_cost)
        return cost_of_errors // lattice.error_cost

    def fewest_errors(self) -> int:
        """Return, with noise, the fewest answers that any tree gets wrong. This fills a table."""
        table = Table(self._grid, self._table.lattice.depth, self._table.noise)
        table.lattice = table.lattice._replace(split_cost=0, error_cost=1)
        table.load(self._table.loaded)
        return int(table.lattice.cells[0]["cost"])

    def close(self) -> None:
        """Do nothing, since this engine starts no process."""

    @property
    def _rivals(self) -> Rivals:
        if self._endgame:
            return self._endgame.rivals
        if self._cached_rivals is None:
            self._cached_rivals = Rivals(self._grid, self._table)
        return self._cached_rivals

    def _finds_rival(self, resolutions: Sequence[Resolution]) -> bool:
        return any(one_pass.rivals.size for one_pass in self._rivals.passes(resolutions))

    def _suits_endgame(self) -> bool:
        """Check whether the table is large, and the tree so small as to keep most of it alive."""
        if self._table.noise or not self._table.is_large:
            return False
        return len(self._rivals.tree.labels) * _LEAST_SLACK <= 1 << self._table.lattice.depth

    def _weighted_or_flat_question(self, seed: int) -> ChosenPoint | None:
        """Split the likely trees if they disagree, and otherwise remove many of the others."""
        question = self._best_question(_WEIGHTED[:1], seed)
        if question and question.score >= self._style.least_weighted_score:
            self._flat_questions_in_a_row = 0
            return question
        self._flat_questions_in_a_row += 1
        return self._best_question(_FLAT, seed)

    def _best_question(self, resolutions: Sequence[Resolution], seed: int) -> ChosenPoint | None:
        """Return a question from the coarsest pass that can be trusted; None with no rival."""
        question, flat = None, resolutions[0].flat
        effort = self._style.flat_effort if flat else _USUAL_EFFORT
        for one_pass in self._rivals.passes(resolutions):
            if not one_pass.rivals.size:
                continue
            question = self._rivals.best_point(one_pass.rivals, flat, effort, seed)
            is_trusted = question.score >= _TRUSTED_GRAINS * one_pass.grain
            if is_trusted or one_pass.rivals.size > _PLENTY_OF_RIVALS:
                break
        return question
