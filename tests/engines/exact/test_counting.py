import pytest
from hypothesis import given
from hypothesis import strategies as st
from pysat.solvers import Solver
from support import answered_problems, full_trees, points

import samcal
from samcal.engines.sat.cnf import TreeFormula
from samcal.engines.sat.native import ModelCounter
from samcal.space.features import Space

EXAMPLE = ["000 0", "111 1", "001 0", "011 0", "100 0", "101 1", "010 1"]


def test_the_worked_example():
    answers = [({f"x{i + 1}": line[i] == "1" for i in range(3)}, int(line[4])) for line in EXAMPLE]
    assert [samcal.count_trees(3, 2, answers[:n]) for n in range(8)] == [
        432,
        216,
        108,
        72,
        35,
        17,
        9,
        1,
    ]


def test_the_nine_hypothesis_spaces():
    assert [samcal.count_trees(n, d) for n in (3, 4, 5) for d in (2, 3, 4)] == [
        *(432, 559_872, 940_369_969_152),
        *(1_024, 4_194_304, 70_368_744_177_664),
        *(2_000, 20_000_000, 2 * 10**15),
    ]


@pytest.mark.parametrize("labels", [2, 3])
@given(data=st.data(), depth=st.integers(0, 2))
def test_counts_agree_with_brute_force(labels, data, depth):
    features, _, _, answers = data.draw(answered_problems(labels))
    by_function = full_trees(features, depth, labels, [point for point, _ in answers])
    expected = by_function[tuple(label for _, label in answers)]
    assert samcal.count_trees(features, depth, answers, labels=labels) == expected


@pytest.mark.slow
@pytest.mark.parametrize("labels", [2, 3])
@given(data=st.data())
def test_the_cnf_and_the_counters_agree_with_the_recurrence(labels, data):
    features, _, _, answers = data.draw(answered_problems(labels))
    space, answers = Space(features), answers[: data.draw(st.integers(0, 5))]
    formula = TreeFormula(space.tests(), 2, labels, [(space.encode(p), y) for p, y in answers])
    expected, models = samcal.count_trees(features, 2, answers, labels=labels), 0
    with Solver(name="minisat22", bootstrap_with=formula.clauses) as solver:
        while solver.solve():
            models += 1
            solver.add_clause(
                [-v for v in set(solver.get_model()).intersection(formula.projection)]
            )
    assert models == expected
    assert ModelCounter("ganak")(formula.clauses, formula.projection) == expected
    assert (
        expected / 1.8
        <= ModelCounter("approxmc")(formula.clauses, formula.projection)
        <= expected * 1.8
    )


@pytest.mark.parametrize(("features", "depth"), [(1, 2), (2, 1), (3, 0), (3, 2)])
@pytest.mark.parametrize("answers", [0, 1])
def test_approxmc_counts_the_leaves_that_no_answer_can_reach(features, depth, answers):
    space, point = Space(features), points(features)[-1]
    formula = TreeFormula(space.tests(), depth, 2, [(space.encode(point), 0)] * answers)
    expected = samcal.count_trees(features, depth, [(point, 0)] * answers)
    assert (
        expected / 1.8
        <= ModelCounter("approxmc")(formula.clauses, formula.projection)
        <= expected * 1.8
    )


def test_contradictory_answers_leave_no_tree():
    point = points(2)[0]
    assert samcal.count_trees(2, 2, [(point, 0), (point, 1)]) == 0


def test_a_count_past_the_limit_is_refused_with_what_would_fit():
    with pytest.raises(samcal.UsageError, match="depth 16 would fit"):
        samcal.count_trees(5, 10**9)
