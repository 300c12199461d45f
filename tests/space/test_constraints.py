"""Counts, versions and real numbers in constraints, and the points that are found and drawn."""

import itertools
import math
import pickle
import random
import signal
import subprocess
import sys
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.solvers import Solver
from support import points

import samcal
from samcal.engines.sat.witness import Witness
from samcal.space.constraints.clauses import Clauses
from samcal.space.constraints.domain import Domain
from samcal.space.constraints.sampler import Sampler
from samcal.space.features import space as features
from samcal.space.features.reals import Real
from samcal.space.features.space import Ordered

FEATURES = {**{name: [False, True] for name in "abcd"}, "m": ["x", "y", "z"], "i": range(4)}
EVERY = points(FEATURES)
CONDITIONS = ["a", "b", "not c", "d", "m == 'y'", "m != 'x'", "i > 1", "i == 1", "(a or i < 3)"]
WORDS = {"at most": "<=", "at least": ">=", "exactly": "=="}
COUNTS = st.builds(
    lambda word, k, parts: (
        f"{word} {k} of ({', '.join(parts)})",
        f"(sum([{', '.join(parts)}]) {WORDS[word]} {k})",
    ),
    st.sampled_from(list(WORDS)),
    st.integers(0, 4),
    st.lists(st.sampled_from(CONDITIONS), min_size=2, max_size=6, unique=True),
)
# Each is a constraint, and the same in Python.
CONSTRAINTS = st.recursive(
    COUNTS | st.sampled_from(CONDITIONS).map(lambda text: (text, text)),
    lambda part: (
        part.map(lambda both: tuple(f"not {text}" for text in both))
        | st.builds(
            lambda one, joint, other: tuple(
                f"({x} {joint} {y})" for x, y in zip(one, other, strict=True)
            ),
            part,
            st.sampled_from(["or", "or", "and"]),
            part,
        )
    ),
    max_leaves=3,
)


def allowed(features, *require):
    domain = Domain(features, require)
    return [p for p in points(domain.space.to_dict()) if domain.allows(domain.space.encode(p))]


@given(st.lists(CONSTRAINTS, min_size=1, max_size=3))
def test_checking_solving_and_the_witness_agree_with_python(pairs):
    require, code = [text for text, _ in pairs], " and ".join(python for _, python in pairs)
    meant = [point for point in EVERY if eval(code, {}, point)]
    if not meant:
        with pytest.raises(samcal.UsageError, match="no point can meet"):
            Domain(FEATURES, require)
        return
    domain = Domain(FEATURES, require)
    rows, witness = {domain.space.encode(point) for point in meant}, Witness(domain, [])
    with Solver(bootstrap_with=witness.clauses) as solver:
        for row in map(domain.space.encode, EVERY):
            assert domain.allows(row) == (row in rows)
            fixed = [domain._solver.equals(*pair) for pair in enumerate(row)]
            assert domain._solver.solve(fixed, row) == (row if row in rows else None)
            assert solver.solve([witness.id("is", *p) for p in enumerate(row)]) == (row in rows)
            inside = {other for other in rows if other[0] == row[0]}
            assert domain.find([(features.Test(0, row[0]), True)], row) in (inside or {None})
    changed = [{f for f, at in enumerate(row) if at} for row in (domain.baseline(None), *rows)]
    assert domain.baseline(None) in rows
    assert not any(other < changed[0] for other in changed)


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


def test_rare_points_are_drawn_uniformly():
    flags = [f"x{n}" for n in range(40)]
    space = dict.fromkeys(flags, (False, True)) | {"n": range(10**6), "k": range(10**6)}
    require = [f"at most one of ({', '.join(flags)})", "n < 3", "k < 2", "x0 or n <= k"]
    domain, rng = Domain(space, require), random.Random(0)
    drawn = Counter(domain.draw(rng) for _ in range(126 * 60))
    assert len(drawn) == 6 + 40 * 3
    assert all(domain.allows(row) for row in drawn)
    assert sum((times - 60) ** 2 / 60 for times in drawn.values()) < 180  # p = 0.001


def test_a_large_count_is_met_and_learned_under():
    names = ", ".join(f"x{n}" for n in range(1, 26))
    seen = []

    def box(point):
        seen.append(sum(point.values()))
        return point["x3"] and point["x17"]

    result = samcal.learn(box, 25, require=[f"at most two of {names}"], depth=2)
    assert max(seen) == 2
    assert samcal.verify(result)
    for on in itertools.combinations(range(1, 26), 2):
        assert result.tree.predict({f"x{n}": n in on for n in range(1, 26)}) == (on == (3, 17))


@pytest.mark.parametrize(
    "text",
    [
        "exactly one of -a, at, of",
        "Exactly 1 of [-a, at, of,]",
        "not not exactly 1 of {-a, at, of}",
    ],
)
def test_ways_to_write_a_count(text):
    assert [sum(p.values()) for p in allowed(["-a", "at", "of"], text)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("at most 1 of a, b and c", "put the list in brackets"),
        ("at most 1 of (a and b)", "two or more"),
        ("at most 1 of (a, a)", "each listed once"),
        ("at most few of (a, b)", "a whole number"),
        ("at most 1 (a, b)", "a count is written"),
        ("at_most(1, a, b)", "a count is written"),
        ("at least 3 of (a, b)", "no point can meet"),
    ],
)
def test_mistakes_in_a_count_are_named(text, message):
    with pytest.raises(samcal.UsageError, match=message):
        Domain(["a", "b", "c"], [text])


def test_a_count_may_name_values_that_a_narrowed_feature_lacks():
    text = "exactly one of (m == 'x', m == 'y', a)"
    domain = pickle.loads(pickle.dumps(Domain({"m": ["z"], "a": [False, True]}, text, False)))
    assert [domain.allows((0, at)) for at in (0, 1)] == [False, True]


@pytest.mark.parametrize("text", ["py >= '3.10'", "py >= 3.10", "3.9 < py", "py in [3.10, 4]"])
def test_ordered_versions_compare_as_listed(text):
    versions = {"py": Ordered(["3.1", "3.9", "3.10", "4"])}
    assert [point["py"] for point in allowed(versions, text)] == ["3.10", "4"]


def test_comparing_versions_as_text_is_pointed_out():
    versions = ["3.8", "3.9", "3.10"]
    result = samcal.learn(lambda point: 0, {"py": versions}, require=["py >= '3.9'"])
    assert any("'3.10' >= '3.9' is false" in note for note in result.notes)
    assert not Domain({"py": Ordered(versions)}, ["py >= '3.9'"]).notes
    assert not Domain({"py": versions[:2]}, ["py >= '3.9'"]).notes


@pytest.mark.parametrize("text", ["x < y", "x >= y", "x == y", "x > 0.25 and y <= 0.7", "n < 5"])
def test_numbers_compare_by_value(text):
    space = {
        "x": Real(0, 1, tolerance=0.1),
        "y": Real(0.3, 1.5, tolerance=0.1),
        "n": Ordered([1, 4, 16]),
    }
    assert allowed(space, text) == [point for point in points(space) if eval(text, {}, point)]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_hard_question_to_the_solver_can_be_interrupted(number):
    names = [f"p{n}" for n in range(13)]
    arguments = [f"--features={name}={','.join('abcdefghijkl')}" for name in names]
    arguments += [f"--require={a} != {b}" for a, b in itertools.combinations(names, 2)]
    script = (
        "import threading, time, samcal.cli\n"
        "def tell():\n"
        "    while threading.active_count() < 3: time.sleep(0.01)\n"
        "    print('solving', flush=True)\n"
        "threading.Thread(target=tell, daemon=True).start()\n"
        "samcal.cli.main()"
    )
    command = [sys.executable, "-c", script, "learn", "--interactive", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            process.send_signal(number)
            assert process.wait(30) == 130
        finally:
            process.kill()
