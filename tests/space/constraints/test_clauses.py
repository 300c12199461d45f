"""These tests check rows against many clauses at once."""

import random

import pytest
from support import points

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.domain import Domain

FEATURES = {**{name: [False, True] for name in "abcd"}, "m": ["x", "y", "z"], "i": range(4)}
EVERY = points(FEATURES)
CONDITIONS = ["a", "b", "not c", "d", "m == 'y'", "m != 'x'", "i > 1", "i == 1", "(a or i < 3)"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_over_a_thousand_clauses_allow_the_same_points_as_python(seed):
    rng = random.Random(seed)
    terms = [*CONDITIONS, "not a", "not b", "c", "not d", "m == 'x'", "i < 2"]
    kept = rng.sample(EVERY, 4)
    drawn = (" or ".join(rng.sample(terms, rng.randint(2, 5))) for _ in range(4_000))
    require = [text for text in drawn if all(eval(text, {}, point) for point in kept)]
    domain = Domain(FEATURES, require)
    assert Clauses(domain.space.sizes, domain.formulas).clause_count > 1_000
    code = compile(f"all([{', '.join(require)}])", "constraints", "eval")
    meant = [point for point in EVERY if eval(code, {}, point)]
    assert len(kept) <= len(meant) < len(EVERY)
    assert [point for point in EVERY if domain.allows(domain.space.encode(point))] == meant
