"""A bisection ends on two neighbours that differ in label, and runs only allowed points."""

import random

import pytest
from support import booleans

from samcal.search.learn.grower import Bisection
from samcal.space.constraints.domain import Domain


def finish(domain, label_of, usual, odd, known_tests=()):
    """Run a bisection to its end, and return it with the steps that it took."""
    odds = dict.fromkeys(range(len(usual)), 1.0)
    bisection = Bisection(domain, usual, odd, odds, known_tests, seed=0)
    steps = []
    while bisection.step is not None:
        steps.append(bisection.step)
        bisection.narrow(label_of(bisection.step) != label_of(usual))
    return bisection, steps


@pytest.mark.parametrize("culprit", [0, 13, 31])
def test_one_flag_among_32_takes_five_runs(culprit):
    bisection, steps = finish(Domain(booleans(32)), lambda row: row[culprit], (0,) * 32, (1,) * 32)
    assert [test.feature for test in bisection.separating_tests()] == [culprit]
    assert len(steps) == 5


def test_a_threshold_that_was_found_before_is_confirmed_in_two_runs():
    domain = Domain({"n": range(1000)})

    def label_of(row):
        return int(row[0] > 637)

    first, _ = finish(domain, label_of, (0,), (999,))
    assert (first.usual, first.odd) == ((637,), (638,))
    _, steps = finish(domain, label_of, (0,), (999,), first.separating_tests())
    assert sorted(steps) == [(637,), (638,)]


@pytest.mark.parametrize("seed", range(5))
def test_every_step_meets_the_constraints(seed):
    domain = Domain(booleans(12), [f"x{n} or not x{n + 1}" for n in range(1, 12)])
    culprit = random.Random(seed).randrange(12)
    bisection, steps = finish(domain, lambda row: row[culprit], (0,) * 12, (1,) * 12)
    assert all(map(domain.allows, steps))
    assert [test.feature for test in bisection.separating_tests()] == [culprit]
