"""The kernels against naive versions. test_jit.py runs this file again without the JIT."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    answered_problems,
    evaluate,
    fewest_leaves,
    full_trees,
    holds,
    leaves,
    random_box,
    splits,
)

from samcal.engines.exact.climb import Effort
from samcal.engines.exact.engine import ExactEngine
from samcal.engines.exact.rivals import Resolution
from samcal.engines.heuristic.greedy import fit_greedily
from samcal.engines.jit import decay
from samcal.space.constraints.domain import Domain
from samcal.space.features import Space
from samcal.space.theories import predict
from samcal.space.tree import tree_of


def loaded(features, require, depth, answers, noise=0.0, labels=2):
    domain = Domain(features, require)
    engine = ExactEngine(domain, depth, noise, labels=labels)
    rows = [(domain.space.encode(point), label) for point, label in answers]
    engine.load(rows[: len(rows) // 2])
    for count in range(len(rows) // 2, len(rows)):
        engine.load(rows[: count + 1])
    return domain, engine


def stored(engine):
    return engine._table.lattice.cells.tolist(), engine._table.lattice.codes.tolist()


def evidence(tests, depth, labels, answers, noise, certain=()):
    """The prior chance of the answers, by plain recursion. `certain` ones have no noise."""
    odds = noise / (1 - noise)
    leaf = (
        sum(
            math.prod(1 if y == label else odds for _, y in answers)
            * all(y == label for _, y in certain)
            for label in range(labels)
        )
        / labels
    )
    if not depth or not tests:
        return leaf
    total = 0
    for test in tests:
        rest, product = [other for other in tests if other != test], 1
        for outcome in (True, False):
            inside = [
                [a for a in part if holds(test, a[0]) == outcome] for part in (answers, certain)
            ]
            product *= evidence(rest, depth - 1, labels, inside[0], noise, inside[1])
        total += product
    return 0.1 * leaf + 0.9 * total / len(tests)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [2, 3])
@given(data=st.data(), depth=st.integers(0, 2))
def test_proofs_and_questions_agree_with_brute_force(labels, data, depth):
    features, require, where, answers = data.draw(answered_problems(labels))
    domain, engine = loaded(features, require, depth, answers)
    asked = [(where.index(point), label) for point, label in answers]
    fitting = [
        f for f in full_trees(features, depth, labels, where) if all(f[at] == y for at, y in asked)
    ]
    assert engine.fits() == bool(fitting)
    if fitting:
        row = engine.question(0)
        assert engine.proved() == (row is None) == (len(fitting) == 1)
        if row is not None:
            at = where.index(domain.space.decode(row))
            assert len({function[at] for function in fitting}) > 1


@given(answered_problems(3), st.integers(0, 3))
def test_the_tree_is_a_smallest_one(problem, depth):
    features, require, _, answers = problem
    domain, engine = loaded(features, require, depth, answers)
    fewest = fewest_leaves(features, depth, answers)
    assert engine.fits() == (fewest is not None)
    if fewest:
        tree = tree_of(engine.tree(), domain.space, range(3)).to_dict()
        assert leaves(tree) == fewest
        assert all(evaluate(tree, point) == label for point, label in answers)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.1])
@given(problem=answered_problems(3), depth=st.integers(1, 3), pick=st.integers(0, 99))
def test_both_passes_agree_with_plain_recursion(noise, problem, depth, pick):
    features, _, where, answers = problem
    domain, engine = loaded(features, [], depth, answers, noise, labels=3)
    tests, point = list(splits(features)), where[pick % len(where)]
    total = evidence(tests, depth, 3, answers, noise)
    assert engine.fits() == (total > 0)
    if not total:
        return
    assert engine.surprise() == pytest.approx(-math.log2(total), abs=1e-3)
    row, (exact_pass,) = domain.space.encode(point), engine._rivals.passes([Resolution(0.0)])
    for label in {0, 1, 2} - {predict(engine.tree(), row)}:
        share = sum(
            weight / 3 if rival_label < 0 else weight * (rival_label == label)
            for cube, rival_label, weight, *_ in zip(*exact_pass.rivals, strict=True)
            if all(test.holds(row) == outcome for test, outcome in engine._grid.cube(cube))
        )
        expected = evidence(tests, depth, 3, answers, noise, [(point, label)]) / total
        assert share == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [2, 3])
@given(data=st.data(), depth=st.integers(1, 2))
def test_a_question_has_the_papers_score(labels, data, depth):
    features, _, where, answers = data.draw(answered_problems(labels))
    domain, engine = loaded(features, [], depth, answers, labels=labels)
    if not engine.fits() or engine.proved():
        return
    tests = list(splits(features))

    def score(point):
        shares = [evidence(tests, depth, labels, answers, 0, [(point, y)]) for y in range(labels)]
        return 1 - max(shares) / sum(shares)

    (exact_pass,) = engine._rivals.passes([Resolution(0.0)])
    chosen = engine._rivals.best_point(exact_pass.rivals, False, Effort(20, 2, 24), seed=0)
    assert chosen.score == pytest.approx(score(domain.space.decode(chosen.row)), abs=1e-3)
    assert chosen.score >= 0.5 * max(map(score, where))


@given(answered_problems(), answered_problems(), st.sampled_from([0.0, 0.2]))
def test_cells_depend_on_the_answers_and_not_on_their_history(problem, other, noise):
    features, _, _, answers = problem
    domain, engine = loaded(
        features, [], 3, [(p, 1 - y) for p, y in answers[: len(other[3])]], noise
    )
    engine.load([(domain.space.encode(point), label) for point, label in reversed(answers)])
    _, fresh = loaded(features, [], 3, answers, noise)
    assert stored(engine) == stored(fresh)


def test_more_tests_and_answers_than_one_word_holds():
    rng, box = random.Random(0), lambda p: int(p["x65"] != p["x2"])
    answers = [
        (p, box(p))
        for p in ({f"x{i + 1}": rng.random() < 0.5 for i in range(66)} for _ in range(70))
    ]
    domain = Domain(66)
    engine = ExactEngine(domain, 2)
    engine.load([(domain.space.encode(point), label) for point, label in answers])
    assert engine.proved()
    assert {engine.tree().test.feature, engine.tree().then.test.feature} == {1, 64}


@given(answered_problems(3))
def test_the_greedy_tree_fits_and_is_nearly_smallest(problem):
    features, _, _, answers = problem
    space, tests = Space(features), Space(features).tests()
    truth = np.array(
        [[test.holds(space.encode(p)) for test in tests] for p, _ in answers], np.uint8
    )
    tree = fit_greedily(truth, np.array([label for _, label in answers]), tests)
    data = tree_of(tree, space, range(3)).to_dict()
    assert all(evaluate(data, point) == label for point, label in answers)
    assert leaves(data) <= fewest_leaves(features, 4, answers) + 1


def test_a_whole_run_asks_no_point_twice():
    domain, box, answers = Domain(5), random_box(5, 3, 1), []
    engine = ExactEngine(domain, 3)
    while (row := engine.question(len(answers))) is not None:
        answers.append((row, box(domain.space.decode(row))))
        engine.load(answers)
    assert len(dict(answers)) == len(answers) < 32


def test_decay_is_exp():
    plain = getattr(decay, "py_func", decay)
    assert all(plain(x) == pytest.approx(math.exp(x), rel=1e-4) for x in np.linspace(-30, 0.1, 50))


@pytest.fixture
def short_searches(monkeypatch):
    """Cut the endgame's search for a point, which is slow as plain Python and needless here."""
    monkeypatch.setattr("samcal.engines.exact.endgame._MOST_MOVES", 40)


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr("samcal.engines.exact.table._LARGE", 0)
    monkeypatch.setattr("samcal.engines.exact.engine._FLAT_QUESTIONS_BEFORE_ENDGAME", 0)
    monkeypatch.setattr("samcal.engines.exact.engine._LEAST_SLACK", 0)


@pytest.mark.slow
@pytest.mark.usefixtures("as_if_large", "short_searches")
@given(problem=answered_problems(), depth=st.integers(1, 2))
def test_the_endgame_proves_what_brute_force_does(problem, depth):
    features, require, where, answers = problem
    domain, engine = loaded(features, require, depth, answers)
    functions, rows = full_trees(features, depth, 2, where), list(map(domain.space.encode, where))
    known = [(domain.space.encode(point), label) for point, label in answers]
    while engine.fits():
        fitting = [f for f in functions if all(f[rows.index(row)] == y for row, y in known)]
        row = engine.question(0)
        assert row is not None or len(fitting) == 1
        assert engine.proved() == (len(fitting) == 1)
        if len(fitting) == 1:
            break
        assert row not in dict(known)
        known.append((row, predict(engine.tree(), row)))
        engine.load(known)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 2, 9])
@pytest.mark.parametrize(
    ("features", "depth", "labels"), [(10, 3, 2), (6, 5, 2), (7, 7, 2), (65, 3, 2), (7, 4, 3)]
)
def test_sweeps_give_the_cells_that_the_plain_pass_does(monkeypatch, features, depth, labels, step):
    rng, box, domain = random.Random(depth), random_box(features, 3, 5), Domain(features)
    rows = dict.fromkeys(tuple(rng.choices((0, 1), k=features)) for _ in range(45))
    answers = [(row, (box(domain.space.decode(row)) + row[1]) % labels) for row in rows]
    answers = answers[: 4 if features > 10 else None]
    plain, swept = (ExactEngine(domain, depth, labels=labels) for _ in range(2))
    plain.load(answers)
    monkeypatch.setattr("samcal.engines.exact.table._LARGE", 0)
    monkeypatch.setattr("samcal.engines.exact.table._READS_PER_PART", 50)
    for count in range(step, len(answers) + step, step):
        swept.load(answers[:count])
    actual, expected = swept._table.lattice, plain._table.lattice
    assert actual.codes.tolist() == expected.codes.tolist()
    assert actual.cells["cost"].tolist() == expected.cells["cost"].tolist()
    assert np.allclose(actual.cells["log"], expected.cells["log"], atol=0.01)


@pytest.mark.usefixtures("short_searches")
@pytest.mark.parametrize("sample", [2, 1_000])
@pytest.mark.parametrize("seed", range(4))
def test_the_endgame_stops_only_where_the_plain_engine_has_its_proof(seed, sample, monkeypatch):
    domain, box, answers = Domain(5), random_box(5, 1, seed), []
    with monkeypatch.context() as patch:
        for name in (
            "table._LARGE",
            "engine._FLAT_QUESTIONS_BEFORE_ENDGAME",
            "engine._LEAST_SLACK",
        ):
            patch.setattr(f"samcal.engines.exact.{name}", 0)
        patch.setattr("samcal.engines.exact.endgame._MOST_LAG", 100)
        patch.setattr("samcal.engines.exact.endgame._SAMPLE_HALF", sample)
        engine = ExactEngine(domain, 3 + seed % 2)
        while (row := engine.question(len(answers))) is not None:
            answers.append((row, box(domain.space.decode(row))))
            engine.load(answers)
            assert (engine.bits() is None) == (engine._endgame is not None)
    plain = ExactEngine(domain, 3 + seed % 2)
    plain.load(answers)
    assert plain.proved()
    assert len(dict(answers)) == len(answers) < 32
