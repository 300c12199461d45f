"""The engines for small spaces, against brute force and against the exact engine."""

import itertools
import random
import subprocess
import sys

import numpy as np
import pytest

from samcal.engines.exact.engine import ExactEngine
from samcal.search.learn import small as lattice
from samcal.search.learn.small import SmallProver
from samcal.space import features as space
from samcal.space.constraints.domain import Domain
from samcal.space.theories import Split, height, leaf_count, predict


def random_node(rng, features, depth):
    if not depth or rng.random() < 0.15:
        return rng.randrange(3)
    sides = (random_node(rng, features, depth - 1) for _ in range(2))
    return Split(space.Test(rng.randrange(features), 1), *sides)


def test_values_move_between_points_and_the_cubes_that_hold_them():
    rng = np.random.default_rng(0)
    by_point, by_cube = rng.integers(100, size=8), rng.integers(100, size=27)
    holds = np.array(
        [
            [all(cube // 3**i % 3 in (2, point >> i & 1) for i in range(3)) for point in range(8)]
            for cube in range(27)
        ]
    )
    assert (lattice.over_cubes(by_point, np.add) == holds @ by_point).all()
    assert (lattice.over_points(np.arange(27), by_cube, 3) == by_cube @ holds).all()


@pytest.mark.slow
@pytest.mark.parametrize("require", [[], ["x1 or x2", "not (x3 and x4)"]])
@pytest.mark.parametrize("seed", range(8))
def test_a_proof_comes_exactly_when_the_exact_engine_has_one(seed, require):
    domain, truth = Domain(5, require), random_node(random.Random(seed), 5, 3)
    allowed = list(filter(domain.allows, itertools.product(range(2), repeat=5)))
    small, exact = SmallProver(domain, 3), ExactEngine(domain, 3)
    answers, numbers = [], {}
    row = allowed[0]
    while row is not None:
        assert row in allowed
        assert row not in dict(answers)
        answers.append((row, numbers.setdefault(predict(truth, row), len(numbers))))
        small.load(answers)
        exact.load(answers)
        assert small.proved() == exact.proved()
        assert leaf_count(small.tree()) == leaf_count(exact.tree())
        row = small.question(seed)
    assert small.proved()
    assert height(small.tree()) <= 3
    assert all(predict(small.tree(), row) == numbers[predict(truth, row)] for row in allowed)


@pytest.mark.slow
def test_ten_flags_never_load_numba(tmp_path):
    script = """
import os, sys, samcal
from samcal.cli import main
print(samcal.learn(lambda p: p["x1"] and p["x2"] or p["x3"] ^ p["x4"], 10))
print(samcal.learn(lambda p: sum(p.values()) > 2, 10, budget=30))
flags = "-n -g -h -r -u -s -b -f -z -m"
sys.argv[1:] = ["learn", "--flags", flags, "--", "sort", "{flags}", os.devnull]
try:
    main()
finally:
    print("numba" in sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Compiling" not in done.stderr
    assert done.stdout.splitlines()[-1] == "False"
