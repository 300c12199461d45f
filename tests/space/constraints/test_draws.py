"""These tests check that allowed points are drawn uniformly."""

import random
from collections import Counter

import pytest

from samcal.space.constraints.domain import Domain


def test_draws_are_uniform_over_the_allowed_points():
    domain, rng = Domain(3, ["x1 or x2"]), random.Random(1)
    rows = [domain.draw(rng) for _ in range(6000)]
    assert len(set(rows)) == 6
    assert all(880 < rows.count(row) < 1120 for row in set(rows))


@pytest.mark.slow
def test_rare_points_are_drawn_uniformly():
    flags = [f"x{n}" for n in range(40)]
    space = dict.fromkeys(flags, (False, True)) | {"n": range(10**6), "k": range(10**6)}
    require = [f"at most one of ({', '.join(flags)})", "n < 3", "k < 2", "x0 or n <= k"]
    domain, rng = Domain(space, require), random.Random(0)
    drawn = Counter(domain.draw(rng) for _ in range(126 * 60))
    assert len(drawn) == 6 + 40 * 3
    assert all(domain.allows(row) for row in drawn)
    assert sum((times - 60) ** 2 / 60 for times in drawn.values()) < 180  # p = 0.001
