"""What every strategy promises, whichever one the options choose."""

import pytest
from support import booleans, points

from samcal.search.learn.evidence import Evidence
from samcal.search.learn.session import choose_strategy
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain


@pytest.mark.parametrize("options", [{}, {"flaky": True}, {"depth": 1, "noise": 0.1}])
@pytest.mark.parametrize(
    ("features", "require", "allowed"),
    [
        ({"size": ["s", "m", "l", "xl"]}, [], lambda point: True),
        (booleans(4), ["x1 and (x2 or x3)"], lambda p: p["x1"] and (p["x2"] or p["x3"])),
    ],
)
def test_no_more_checks_are_announced_than_points_are_left(features, require, allowed, options):
    domain = Domain(features, require)
    evidence = Evidence(domain, seed=0)
    new_strategy, _ = choose_strategy(evidence, Settings(**options), None)
    strategy = new_strategy()
    rows = [domain.space.encode(point) for point in points(features, allowed)]
    evidence.add(rows.pop(), "check")
    strategy.observe(0)
    assert strategy.checks_left({}) == len(rows)
    while rows:
        evidence.add(rows.pop(), "check")
        strategy.observe(0)
        assert strategy.checks_left({}) <= len(rows)
        assert strategy.checks_left(dict.fromkeys(rows, "check")) == 0
