"""These tests compare the sampler's counts with brute force."""

import itertools
import math
import random

import pytest

from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.draws import Sampler

FEATURES = {**{name: [False, True] for name in "abcd"}, "m": ["x", "y", "z"], "i": range(4)}
CONDITIONS = ["a", "b", "not c", "d", "m == 'y'", "m != 'x'", "i > 1", "i == 1", "(a or i < 3)"]
WORDS = {"at most": "<=", "at least": ">=", "exactly": "=="}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_points_are_counted_exactly(seed):
    rng = random.Random(seed)
    space = FEATURES | {name: [False, True] for name in "efg"}
    terms = [*CONDITIONS[:-1], "e", "not e", "f", "not g", "not a"]
    require = [" or ".join(rng.sample(terms, 3)) for _ in range(rng.randrange(7))]
    for word in rng.sample(list(WORDS), 2):
        require.append(f"{word} 2 of {', '.join(rng.sample([*'abcdefg', 'i > 1'], 5))}")
    domain = Domain(space, require)
    rows = itertools.product(*map(range, domain.space.sizes))
    meant = [row for row in rows if all(formula.holds(row) for formula in domain.formulas)]
    clauses = Clauses(domain.space.sizes, domain.formulas)
    unread = [size for f, size in enumerate(domain.space.sizes) if f not in clauses.features]
    assert Sampler(clauses).count * math.prod(unread) == len(meant)
