"""The making of a *guess*: a theory that nothing establishes, but that predicts as well as may be.

A guess is shown when a search stops early, and for a table of past runs. Unlike the search's own
theory it need not fit every run, since fitting them all often predicts worse. Several *candidates*
are fitted to most of the runs and scored on the rest, which are *held out*. The simplest of those
that score best wins. All of this is NumPy, with no compiled kernel, and depends only on the seed.

`guess_table.py` has the runs as arrays and fits trees, and `guess_rules.py` fits lists of rules.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from samcal.search.learn.guess_rules import ListFitter
from samcal.search.learn.guess_table import (
    Floats,
    Integers,
    Mask,
    RunTable,
    fit_trees,
    meeting,
    predictions,
    table_of,
)
from samcal.search.learn.rule_fitting import as_rule_list, rules_of
from samcal.search.learn.strategy import Assessment, Strategy
from samcal.search.results import Role
from samcal.space.features import Cube, Row, Space
from samcal.space.regions import Region
from samcal.space.theories import RuleList, Theory, leaves, size_of, tests_of

_FOLDS = 5
# A fit takes time in proportion to the table, and a large one is scored well by fewer of its folds.
_CELLS_FOR_ALL_FOLDS = 1_000_000
# Rules read best when they tell what is unusual. Those for the usual label must be so much shorter.
_NATS_FOR_TELLING_THE_USUAL = 3.0


@dataclass(frozen=True)
class Recipes:
    """Which candidates to fit, besides a constant. A *recipe* gives one candidate for any runs."""

    rule_prices: Sequence[float]  # a list of rules for each, descending; see `ListFitter.fit`
    leaf_prices: Sequence[float]  # a tree for each; see `fit_trees`
    usual: int | None = None  # the label that needs no explaining, if that is known
    # Whether a cause brings its label only sometimes. A rule then keeps its label even where that
    # is a minority, and to miss a rare label counts for more than to miss a common one.
    sometimes: bool = False

    def fit(self, table: RunTable) -> list[Theory]:
        """Return the candidate of each recipe, always in the same order."""
        candidates: list[Theory] = [table.commonest_label()]
        for fitter in self.fitters(table):
            candidates.append(fitter.as_fitted() if self.sometimes else fitter.by_majority())
        return [*candidates, *(fit_trees(table, self.leaf_prices) if self.leaf_prices else ())]

    def fitters(self, table: RunTable) -> Iterator[ListFitter]:
        """Yield a fitted list for each price, trying two labels as the one given otherwise."""
        commonest = np.argsort(-table.counts(), kind="stable")[:2].tolist()
        preferred = commonest if self.usual is None else [self.usual, *commonest]
        label_count = 1 if self.sometimes and self.usual is not None else 2
        fitters = [
            ListFitter(table, label) for label in list(dict.fromkeys(preferred))[:label_count]
        ]
        for price in self.rule_prices:
            for fitter in fitters:
                fitter.fit(price)
            first, last = fitters[0], fitters[-1]
            is_far_shorter = last.length() + price * _NATS_FOR_TELLING_THE_USUAL < first.length()
            yield last if is_far_shorter else first


class Candidate(NamedTuple):
    """A theory fitted to all runs, and how its recipe did on those that were held out."""

    theory: Theory
    missed: Mask  # the runs that it got wrong when it had not seen them


class Trial:
    """The candidates for a table, each scored on runs that it was not fitted to.

    The runs are dealt into *folds*, and each fold in turn is held out. Runs that are near copies
    of each other form an *episode*, which stays in one fold, as one would give the other away.
    """

    def __init__(
        self, table: RunTable, recipes: Recipes, episodes: Integers, fair: Mask, seed: int
    ) -> None:
        """Fit and score the candidates. Only the runs that are `fair` count in a score."""
        folds = _deal(episodes, table.labels, seed)
        fold_count = min(max(_CELLS_FOR_ALL_FOLDS // max(1, table.answers.size), 1), _FOLDS)
        theories = recipes.fit(table)
        missed = np.zeros((len(theories), len(table)), bool)
        for fold in range(fold_count):
            held_out = folds == fold
            if held_out.any() and not held_out.all():
                unseen = table.part(held_out)
                missed[:, held_out] = list(
                    map(unseen.missed_by, recipes.fit(table.part(~held_out)))
                )
        self.candidates = [Candidate(*pair) for pair in zip(theories, missed, strict=True)]
        self.scored: Mask = fair & (folds < fold_count)
        self._costs: Floats = table.weights.astype(float)  # of missing each run
        if recipes.sometimes:
            self._costs /= table.counts()[table.labels]

    def simplest_of_best(self, candidates: Sequence[Candidate], margin: float) -> Candidate:
        """Return the simplest candidate that the best one does not lead by over `margin`."""
        best = min(candidates, key=lambda each: self._costs[each.missed & self.scored].sum())
        as_good = [each for each in candidates if self._lead(best, each) <= margin]
        return min(as_good, key=lambda each: conditions_in(each.theory))

    def _lead(self, first: Candidate, second: Candidate) -> float:
        """Return by how many standard errors the first did better."""
        differences = (self._costs * (second.missed.astype(int) - first.missed))[self.scored]
        spread = math.sqrt(np.square(differences).sum())
        return float(differences.sum() / spread) if spread else 0.0


def conditions_in(theory: Theory) -> int:
    """Count the conditions that a person reads when a theory is written as rules."""
    if isinstance(theory, RuleList):
        return size_of(theory)
    by_label: Counter[int] = Counter()
    for path, label in leaves(theory):
        by_label[label] += len(path)
    return sum(by_label.values()) - max(by_label.values())  # One label is given "otherwise".


def _deal(episodes: Integers, labels: Integers, seed: int) -> Integers:
    """Return each run's fold. The episodes that begin with each label are spread evenly."""
    _, first_runs, episode_of_run = np.unique(episodes, return_index=True, return_inverse=True)
    shuffled = np.random.default_rng(abs(seed)).permutation(len(first_runs))
    by_label = shuffled[np.argsort(labels[first_runs][shuffled], kind="stable")]
    folds = np.empty(len(first_runs), np.int64)
    folds[by_label] = np.arange(len(first_runs)) % _FOLDS
    return folds[episode_of_run]


# The guess of a search that has stopped, in which the search's own theory is a candidate too.
#
# The runs of a search are no fair sample. Most are steps of a bisection, which differ from an
# earlier run in a few values and crowd along the borders between labels. So only the *opening*
# runs, which were not derived from another, are scored, and each is held out together with the
# steps after it.
#
# Each test in the search's own theory was seen to change a label, which no fit to the runs can
# know. So if that theory has kept up with the runs, it is the guess.

_OPENING_ROLES: tuple[Role, ...] = ("known", "check", "cover", "uniform", "spare")
_FEWEST_OPENINGS = 10  # with fewer, any ranking of the candidates is luck
_FEWEST_ROWS_TO_FIT_ALONE = 100  # of a model's data; fewer say less than the runs do
_RECIPES = Recipes(rule_prices=(1.0, 0.5, 0.3), leaf_prices=(16, 4, 2, 1, 0))
_RULE_PRICES_IF_FLAKY = (1.0, 0.5)  # passes by chance would be fitted at a lower price
# There may be hundreds of outputs, and each is guessed alone.
_RECIPES_AMONG_MANY = Recipes(rule_prices=(0.5,), leaf_prices=(2, 0))

# In standard errors. Where runs do not err, a simpler candidate that does worse is nearly always
# wrong, so it is forgiven little.
_LEAD_FORGIVEN = 0.5
# Scouting runs lie where trees err, so the misses among them are a poor guide by themselves. These
# are added, for each run that a candidate contradicts and for each condition that it has.
_COST_OF_A_CONTRADICTION = 0.6
_COST_OF_A_CONDITION = 0.06


class DataRows(NamedTuple):
    """Points, such as the rows of a model's data, with the numbers of their labels."""

    rows: Integers
    labels: Integers


def guess_of(strategy: Strategy, assessment: Assessment, data: DataRows | None = None) -> Theory:
    """Return the theory to show for a search that has stopped with this assessment."""
    if assessment.depth is not None or not strategy.labels:
        return assessment.theory  # The summary says that no other theory of that depth fits.
    recipes = replace(
        _RECIPES_AMONG_MANY if strategy.evidence.shared else _RECIPES, usual=strategy.success
    )
    if strategy.settings.flaky:
        recipes = Recipes(_RULE_PRICES_IF_FLAKY, (), strategy.success, sometimes=True)

    # The runs that measure an irregular black box must have no part in what they measure.
    left_out = assessment.uniform if assessment.reason == "irregular" else 0
    label_of, theory = _labels_by_point(strategy, left_out), assessment.theory
    space, seed = strategy.domain.space, strategy.settings.seed
    runs = DataRows(np.array(list(label_of), space.position_type), np.array([*label_of.values()]))
    if data is not None:
        return _guess_with_data(strategy, theory, recipes, runs, data)

    role_of = strategy.evidence.first_role
    is_opening = np.array([role_of(row) in _OPENING_ROLES for row in label_of])
    openings = list(itertools.compress(label_of, is_opening))
    unforeseen = [row for row in openings if row not in strategy.foreseen]
    if assessment.irregularity:
        is_good_enough = assessment.irregularity.has_only_large_causes
    else:
        is_good_enough = len(unforeseen) < _FEWEST_OPENINGS or openings[-1] in strategy.foreseen
    if is_good_enough or len(openings) < _FEWEST_OPENINGS:
        return theory

    table = table_of(space, *runs, seed)
    episodes = is_opening.cumsum()[table.indices]
    trial = Trial(table, recipes, episodes, is_opening[table.indices], seed)
    roles = Counter(map(role_of, unforeseen))
    has_scouted = strategy.judge.trusts_one_run and roles["check"] > roles["known"]
    if has_scouted and not assessment.irregularity:
        return _best_after_scouting(trial, table)
    # The search's theory has only been bent to fit runs that it did not follow up. So it wins only
    # if it is as simple as its rival, and as true to the runs.
    rival = trial.simplest_of_best(trial.candidates, _LEAD_FORGIVEN).theory
    is_as_true = table.missed_by(theory).sum() <= table.missed_by(rival).sum()
    return theory if is_as_true and conditions_in(theory) <= conditions_in(rival) else rival


def _best_after_scouting(trial: Trial, table: RunTable) -> Theory:
    """Choose when the search's theory was left behind, for runs that improve the guess."""

    def cost(candidate: Candidate) -> float:
        missed = int((candidate.missed & trial.scored).sum())
        contradicted = int(table.missed_by(candidate.theory).sum())
        length = _COST_OF_A_CONDITION * conditions_in(candidate.theory)
        return missed + _COST_OF_A_CONTRADICTION * contradicted + length

    return min(trial.candidates, key=cost).theory


def _guess_with_data(
    strategy: Strategy, theory: Theory, recipes: Recipes, runs: DataRows, data: DataRows
) -> Theory:
    """Choose by the rows of a model's data, which are a fair sample of where it will be used.

    Candidates are fitted to the rows with the runs, and to the rows alone, since runs that crowd
    along a sloping border far from the data can lead every fit astray.
    """
    seed = strategy.settings.seed

    def best_for(rows: Integers, labels: Integers) -> Theory:
        table = table_of(strategy.domain.space, rows, labels, seed)
        trial = Trial(table, recipes, table.indices, table.indices < len(data.rows), seed)
        # The search's theory has seen few of the rows, so it is scored on them as it stands.
        candidates = [Candidate(theory, table.missed_by(theory)), *trial.candidates]
        return trial.simplest_of_best(candidates, _LEAD_FORGIVEN).theory

    def cost(finalist: Theory) -> float:
        wrong = int((predictions(finalist, data.rows) != data.labels).sum())
        return wrong + _COST_OF_A_CONDITION * conditions_in(finalist)

    with_runs = best_for(np.vstack([data.rows, runs.rows]), np.hstack([data.labels, runs.labels]))
    if len(data.rows) < _FEWEST_ROWS_TO_FIT_ALONE:
        return with_runs
    return min(with_runs, best_for(data.rows, data.labels), key=cost)


def _labels_by_point(strategy: Strategy, without_newest_uniform: int) -> dict[Row, int]:
    """Return each point's settled label, or where there is none, its commonest."""
    votes: defaultdict[Row, Counter[int]] = defaultdict(Counter)
    for row, label in strategy.labelled_runs():
        votes[row][label] += 1
    uniform = [row for row in reversed(votes) if strategy.evidence.first_role(row) == "uniform"]
    for row in uniform[:without_newest_uniform]:
        del votes[row]
    return {row: strategy.judge.settled.get(row, votes[row].most_common(1)[0][0]) for row in votes}


# The guess for a table of past runs, which must hold no rule that chance could have made.

# No rule is had for less than its length, which is what keeps those that fit by chance out.
_RECIPES_OF_PAST_RUNS = Recipes(rule_prices=(8.0, 2.0, 1.0), leaf_prices=(64, 16, 4))
_LEAD_FORGIVEN_IN_PAST_RUNS = 1.0  # standard errors; a reader takes every rule shown for a finding
_MOST_CONDITIONS_IN_A_TREE = 60  # Written as rules, a larger one cannot be read.
# Causes work only sometimes if over this share of what the rules find lies in impure rules.
_SHARE_IN_IMPURE_RULES = 0.2
_LEAST_PURITY = 0.75
_FEWEST_RUNS_OF_A_TENDENCY = 3
_PRICE_OF_A_HINT = 0.3
_MOST_CONDITIONS_IN_A_HINT = 4


class Associations(NamedTuple):
    """What stands out from chance in some runs, which may be nothing."""

    rules: RuleList
    # Where a label is commoner than elsewhere, but too rare for a rule that gives it to be right.
    tendencies: list[tuple[Cube, int]]


def associations_in(table: RunTable, success: int | None, seed: int) -> Associations:
    """Return rules that each contradict fewer runs than there would be without them."""
    rules = _best_rules(table, success, seed)
    cases, tendencies = [], []
    undecided = np.ones(len(table), bool)
    for cube, label in rules.cases:
        for part in _split_at_gaps(cube, table.space):
            labels = table.labels[undecided & meeting(part, table.rows)]
            if (
                label == rules.otherwise
                or (labels == label).sum() > (labels == rules.otherwise).sum()
            ):
                cases.append((part, label))
                undecided &= ~meeting(part, table.rows)
            elif (labels == label).sum() >= _FEWEST_RUNS_OF_A_TENDENCY:
                tendencies.append((part, label))
    rules = RuleList(tuple(cases), rules.otherwise)
    no_rules = RuleList((), table.commonest_label())
    if table.missed_by(rules).sum() >= table.missed_by(no_rules).sum():
        return Associations(no_rules, cases + tendencies)
    return Associations(rules, tendencies)


def _split_at_gaps(cube: Cube, space: Space) -> list[Cube]:
    """Part high values from gaps, which `size > 100` takes in only since they come last."""
    region = Region(space).within(cube)
    parts = [region] if region else []
    for is_present in space.gap_tests.values():
        if region and is_present.feature in region.limits:
            sides = (part.where(is_present, holds) for part in parts for holds in (True, False))
            parts = list(filter(None, sides))
    return [cube] if len(parts) == 1 else [part.cube() for part in parts]


def _best_rules(table: RunTable, success: int | None, seed: int) -> RuleList:
    """Return the simplest rules that predict held-out runs well."""
    recipes = replace(_RECIPES_OF_PAST_RUNS, usual=success)
    *_, fitter = replace(recipes, rule_prices=(1.0,)).fitters(table)
    if not fitter.rules:
        return RuleList((), table.commonest_label())

    counts = fitter.counts(fitter.rules)[:-1]
    agreeing = counts[np.arange(len(counts)), np.array([label for _, label in fitter.rules])]
    is_impure = agreeing < _LEAST_PURITY * counts.sum(axis=1)
    if agreeing[is_impure].sum() > _SHARE_IN_IMPURE_RULES * agreeing.sum():
        recipes = replace(recipes, leaf_prices=(), sometimes=True)

    trial = Trial(table, recipes, table.indices, np.ones(len(table), bool), seed)
    readable = [
        candidate
        for candidate in trial.candidates
        if isinstance(candidate.theory, RuleList)
        or conditions_in(candidate.theory) <= _MOST_CONDITIONS_IN_A_TREE
    ]
    chosen = _as_rules(
        trial.simplest_of_best(readable, _LEAD_FORGIVEN_IN_PAST_RUNS).theory, table, success
    )
    # Holding runs out cannot confirm a cause that few runs show, as too few are left to find it.
    if table.missed_by(chosen).any() and not table.missed_by(fitter.by_majority()).any():
        return fitter.by_majority()
    return chosen


def hint_in(table: RunTable, success: int | None) -> RuleList | None:
    """Return very short rules that fit every run, even if chance could have made them do so."""
    (fitter,) = Recipes((_PRICE_OF_A_HINT,), (), success).fitters(table)
    rules = fitter.by_majority()
    is_short = 0 < conditions_in(rules) <= _MOST_CONDITIONS_IN_A_HINT
    return rules if is_short and not table.missed_by(rules).any() else None


def twins_of(rules: RuleList, table: RunTable) -> dict[int, list[int]]:
    """Return, for features in the rules, the others that divide the runs in just the same way."""
    twins: dict[int, list[int]] = {}
    for test in sorted(tests_of(rules)):
        signs = np.where(test.holds_in(table.rows), 1, -1).astype(np.float32)
        # The sum is at an extreme just where a test holds in the same runs, or in all the others.
        sums = signs @ table.answers
        same = np.flatnonzero((sums == (signs > 0).sum()) | (sums == -(signs < 0).sum()))
        if others := {table.tests[index].feature for index in same} - {test.feature}:
            twins[test.feature] = sorted(others.union(twins.get(test.feature, ())))
    return twins


def _as_rules(theory: Theory, table: RunTable, success: int | None) -> RuleList:
    """Write a tree as a rule for each leaf that lacks the usual label."""
    if isinstance(theory, RuleList):
        return theory
    leaf_counts = Counter(label for _, label in leaves(theory))
    otherwise, _ = leaf_counts.most_common(1)[0]
    if success is not None and success in leaf_counts:
        otherwise = success
    rules = [leaf for leaf in rules_of(theory, table.space) if leaf.label != otherwise]
    rules.sort(key=lambda rule: -meeting(rule.region.cube(), table.rows).sum())
    return as_rule_list(rules, otherwise)
