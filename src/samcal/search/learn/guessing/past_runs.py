"""The guess for a table of past runs, which must hold no rule that chance could have made."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from samcal.search.learn.guessing.choice import Recipes, Trial, conditions_in
from samcal.search.learn.guessing.table import RunTable, predictions
from samcal.space.features.regions import Region
from samcal.space.features.space import Cube, Space
from samcal.space.rule_lists.theories import RuleList, Theory, tests_of
from samcal.space.trees.nodes import leaves

# No rule is had for less than its length, which is what keeps those that fit by chance out.
_RECIPES = Recipes(rule_prices=(8.0, 2.0, 1.0), leaf_prices=(64, 16, 4))
_LEAD_FORGIVEN = 1.0  # standard errors; a reader takes every rule shown for a finding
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
            labels = table.labels[undecided & table.inside(part)]
            if (
                label == rules.otherwise
                or (labels == label).sum() > (labels == rules.otherwise).sum()
            ):
                cases.append((part, label))
                undecided &= ~table.inside(part)
            elif (labels == label).sum() >= _FEWEST_RUNS_OF_A_TENDENCY:
                tendencies.append((part, label))
    rules = RuleList(tuple(cases), rules.otherwise)
    no_rules = RuleList((), table.commonest_label())
    if _count_wrong(rules, table) >= _count_wrong(no_rules, table):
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
    recipes = replace(_RECIPES, usual=success)
    *_, fitter = replace(recipes, rule_prices=(1.0,)).fitters(table)
    if not fitter.rules:
        return RuleList((), table.commonest_label())

    counts = fitter.counts(fitter.rules)[:-1]
    agreeing = counts[np.arange(len(counts)), [rule.label for rule in fitter.rules]]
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
    chosen = _as_rules(trial.simplest_of_best(readable, _LEAD_FORGIVEN).theory, table, success)
    # Holding runs out cannot confirm a cause that few runs show, as too few are left to find it.
    if not _count_wrong(fitter.by_majority(), table) and _count_wrong(chosen, table):
        return fitter.by_majority()
    return chosen


def hint_in(table: RunTable, success: int | None) -> RuleList | None:
    """Return very short rules that fit every run, even if chance could have made them do so."""
    (fitter,) = Recipes((_PRICE_OF_A_HINT,), (), success).fitters(table)
    rules = fitter.by_majority()
    if 0 < conditions_in(rules) <= _MOST_CONDITIONS_IN_A_HINT and not _count_wrong(rules, table):
        return rules
    return None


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


def _count_wrong(rules: RuleList, table: RunTable) -> int:
    return int((predictions(rules, table.rows) != table.labels).sum())


def _as_rules(theory: Theory, table: RunTable, success: int | None) -> RuleList:
    """Write a tree as a rule for each leaf that lacks the usual label."""
    if isinstance(theory, RuleList):
        return theory
    paths = list(leaves(theory))
    leaf_counts = Counter(label for _, label in paths)
    otherwise, _ = leaf_counts.most_common(1)[0]
    if success is not None and success in leaf_counts:
        otherwise = success
    cases = []
    for path, label in sorted(paths, key=lambda leaf: -table.inside(leaf[0]).sum()):
        if label != otherwise and (region := Region(table.space).within(path)):
            cases.append((region.cube(), label))
    return RuleList(tuple(cases), otherwise)
