"""These tests check that allowed points are told apart and found as brute force would."""

import itertools
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.solvers import Solver
from support import points

import samcal
from samcal.engines.sat.verifier import Witness
from samcal.space import features
from samcal.space.constraints.domain import Domain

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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_count_may_name_values_that_a_narrowed_feature_lacks():
    text = "exactly one of (m == 'x', m == 'y', a)"
    domain = pickle.loads(pickle.dumps(Domain({"m": ["z"], "a": [False, True]}, text, False)))
    assert [domain.allows((0, at)) for at in (0, 1)] == [False, True]
