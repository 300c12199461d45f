"""When a point's label is trusted, and what becomes of the facts if that trust is withdrawn."""

import math

import pytest
from support import booleans

from samcal.search.learn.evidence import Evidence
from samcal.search.learn.judges import Sometimes, Votes, noise_explains
from samcal.search.learn.open_depth import OpenStrategy
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain
from samcal.space.theories import label_at

PLAIN, OTHER = (0, 0), (1, 0)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.3])
def test_votes_settle_at_the_first_lead_that_brings_the_odds_down_to_the_doubt(noise):
    judge, lead = Votes(noise, doubt=1e-4), -1
    judge.add(PLAIN, 1)
    while PLAIN not in judge.settled:
        assert (noise / (1 - noise)) ** lead > 1e-4
        judge.add(PLAIN, 0)
        lead += 1
    assert (noise / (1 - noise)) ** lead <= 1e-4
    assert (judge.settled, judge.minority) == ({PLAIN: 0}, 1)


@pytest.mark.parametrize(("total", "noise"), [(20, 0.05), (100, 0.1), (300, 0.3)])
def test_noise_is_refused_only_where_the_binomial_tail_is_tiny(total, noise):
    def tail(wrong):
        counts = range(wrong, total + 1)
        return sum(math.comb(total, n) * noise**n * (1 - noise) ** (total - n) for n in counts)

    fewest_refused = next(n for n in range(total + 1) if not noise_explains(n, total, noise))
    assert 1e-9 < tail(fewest_refused) < 1e-6


def test_one_failure_settles_a_point_and_a_pass_only_after_many():
    judge = Sometimes(PLAIN, confidence=0.99)
    judge.add(OTHER, 1, success=0)
    for _ in range(10):
        judge.add(PLAIN, 0, success=0)
    assert judge.settled == {OTHER: 1}
    for _ in range(100):
        judge.add(PLAIN, 0, success=0)
    assert judge.settled == {OTHER: 1, PLAIN: 0}


def test_a_strategy_learns_anew_when_a_trusted_pass_fails():
    evidence = Evidence(Domain(booleans(2)), seed=0)
    strategy = OpenStrategy(evidence, Settings(flaky=True))

    def run(row, label, times):
        for _ in range(times):
            evidence.add(row, "question")
            strategy.observe(label, success=label == 0)

    run(PLAIN, 0, 60)
    run(OTHER, 0, 60)
    assert strategy.facts.label_of == {PLAIN: 0, OTHER: 0}
    run(OTHER, 1, 1)
    assert strategy.facts.label_of == {PLAIN: 0, OTHER: 1}
    assert [label_at(strategy.best_theory(), row) for row in (PLAIN, OTHER)] == [0, 1]
