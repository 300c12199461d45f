"""A check of a result's coverage, which shares no code with the search that claimed it.

A *combination* is values of a few different features. A *gap* is one that some allowed point with
the usual label has, by the result's own rules, but that no run with the usual label had.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pysat.solvers import Solver

from samcal.engines.sat.witness import Witness
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.formulas import All, Formula, Not, any_of
from samcal.space.features.space import Cube, Row, Test
from samcal.space.rule_lists.theories import RuleList, Theory
from samcal.space.trees.nodes import leaves


class Gap(NamedTuple):
    """A point, and the features whose values there were never run together."""

    row: Row
    features: list[int]


def find_gap(
    domain: Domain, theory: Theory, usual: int, usual_runs: Sequence[Row], strength: int
) -> Gap | None:
    """Return a gap of at most `strength` values, or None if there is none."""
    sizes = domain.space.sizes
    spans_all_features = strength >= len(sizes)  # then the only question is for an unrun point
    witness = Witness(domain, usual_runs if spans_all_features else ())
    witness.clauses.append([witness.meaning(_gives(theory, usual))])
    candidates = [[]] if spans_all_features else _never_run(sizes, usual_runs, strength)
    with Solver(name="glucose4", bootstrap_with=witness.clauses) as solver:
        for combination in candidates:
            if solver.solve([witness.meaning(test) for test in combination]):
                row = witness.row({literal for literal in solver.get_model() if literal > 0})
                features = [test.feature for test in combination] or list(range(len(sizes)))
                return Gap(row, features)
    return None


def _gives(theory: Theory, label: int) -> Formula:
    """Return the formula of the points to which a theory gives this label."""
    if not isinstance(theory, RuleList):
        return any_of(_holds(path) for path, leaf in leaves(theory) if leaf == label)
    ways = []
    overriding: list[Formula] = []
    for cube, rule_label in (*theory.cases, ((), theory.otherwise)):
        if rule_label == label:
            ways.append(All((_holds(cube), *map(Not, overriding))))
        else:
            overriding.append(_holds(cube))
    return any_of(ways)


def _holds(cube: Cube) -> Formula:
    return All(tuple(test if holds else Not(test) for test, holds in cube))


def _never_run(sizes: Sequence[int], runs: Sequence[Row], strength: int) -> Iterator[list[Test]]:
    """Yield the combinations that no run has. One is left out if its beginning was yielded."""
    tests = [Test(feature, at) for feature, size in enumerate(sizes) for at in range(size)]
    first_test = {test.feature: index for index, test in enumerate(tests) if test.position == 0}
    runs_with = [0] * len(tests)  # each is a set of runs, as the bits of an integer
    for number, row in enumerate(runs):
        for feature, position in enumerate(row):
            runs_with[first_test[feature] + position] |= 1 << number

    def extend(combination: list[Test], holding: int, start: int) -> Iterator[list[Test]]:
        is_last = len(combination) + 1 == strength
        for index in range(start, len(tests)):
            still_holding = holding & runs_with[index]
            if not still_holding:
                yield [*combination, tests[index]]
            elif not is_last:
                next_start = first_test.get(tests[index].feature + 1, len(tests))
                yield from extend([*combination, tests[index]], still_holding, next_start)

    return extend([], (1 << len(runs)) - 1, 0)
