"""These tests check the grid of a `Real`, and how values are rounded to it."""

import json
import operator
import pickle
from decimal import Decimal
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from samcal.errors import UsageError
from samcal.formats.known import read_cell, read_known
from samcal.run.journal.lines import values_from_json, values_to_json
from samcal.space.constraints.domain import Domain
from samcal.space.features import Feature, Ordered, Space
from samcal.space.reals import Real

OPS = {"<": operator.lt, "<=": operator.le}


@st.composite
def small_reals(draw):
    log = draw(st.booleans())
    numbers = st.floats(1e-4, 1e3) if log else st.floats(-20, 20) | st.integers(-20, 20)
    low, high = sorted(draw(st.lists(numbers, min_size=2, max_size=2, unique=True)))
    return Real(low, high, log, draw(st.sampled_from([0.1, 0.25, 1])))


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None)
@given(small_reals(), st.floats(0, 1))
def test_the_grid_against_its_list(real, share):
    listed = list(real)
    assert (listed[0], listed[-1], len(listed)) == (real.low, real.high, len(real))
    for at, (a, b) in enumerate(pairwise(listed)):
        assert (
            0
            < Decimal(repr(b)) - Decimal(repr(a))
            <= 1.000001 * real.tolerance * (a if real.log else 1)
        )
        op, value = real.cut(at)
        assert (OPS[op](a, value), OPS[op](b, value)) == (True, False)
        assert real.index(a) == at
    x = min(real.high, real.low + share * (real.high - real.low))
    assert abs(listed[real.position(x)] - x) == min(abs(value - x) for value in listed)
    assert (x in real) == (x in listed)
    assert values_from_json(json.loads(json.dumps(values_to_json(real)))) == real
    assert {pickle.loads(pickle.dumps(real))} == {real}


@pytest.mark.parametrize("real", [Real(-1, 1), Real(1e-6, 1, log=True)])
@pytest.mark.parametrize("value", [0.3, 0.25, 0.001, 0.1])
def test_a_cut_names_the_round_number(real, value):
    assert real.cut(real.index(value)) == ("<=", value)
    assert real.cut(real.index(value) - 1) == ("<", value)


def test_tolerances():
    assert Real(0, 1).say_tolerance() == "to within 0.0001"
    assert Real(0, 500, tolerance=0.5).say_tolerance() == "to within 0.1"
    assert Real(1e-6, 1, log=True).say_tolerance() == "to within 0.1%"
    assert len(Real(0, 1, tolerance=1e-9)) == 10**9 + 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((1, 1), "low < high"),
        ((0, 1, True), "above 0"),
        ((0, float("inf")), "finite"),
        ((0, 10**400), "finite"),
        (("0", 1), "finite"),
        ((0, 1, 0.01), "True or False"),
        ((0, 1, False, 0), "above 0"),
        ((1, 9, True, 5), "relative"),
        ((0, 1, False, 1e-10), r"10\^9"),
        ((1e15, 1e15 + 1), "more digits"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(UsageError, match=words):
        Real(*arguments)


def test_a_space_rounds_and_tells():
    space = Space({"x": Real(0, 1), "on": [False, True]})
    point = {"x": 0.123456, "on": True}
    assert space.decode(space.encode(point)) == {"x": 0.1235, "on": True}
    assert (space.rounded(point), space.rounded({"x": 1, "on": True})) == (["x"], [])
    for wrong in (1.01, float("nan"), "0.5", True, None):
        with pytest.raises(UsageError, match=r"from 0\.0 to 1\.0"):
            space.encode({"x": wrong, "on": True})


def test_cells():
    x = Feature("x", Real(0, 5000))
    assert [read_cell(x, cell) for cell in ("1.234", "0,25", "1E-03", "7")] == [
        1.234,
        0.25,
        0.001,
        7,
    ]
    with pytest.raises(UsageError, match=r"1\.234 or 1234"):
        read_cell(x, "1,234")
    versions = Feature("v", Ordered(["1.9", "1.10", "2.0rc1"]))
    assert read_cell(versions, "1.10") == "1.10"
    with pytest.raises(UsageError, match=r"2\.0rc1"):
        read_cell(versions, "2.0rc2")


def test_known_runs_are_rounded_with_a_note_or_left_out(tmp_path):
    lines = ["x,label", "0.123456,a", "0.29999,a", "0.3,b", "0.5,b", "0.89999,b"]
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    domain = Domain({"x": Real(0, 1)}, ["x < 0.9"])
    runs, notes = read_known(tmp_path / "runs.csv", domain)
    assert [(domain.space.decode(run.row)["x"], run.label.cell) for run in runs] == [
        (0.1235, "a"),
        (0.3, "b"),
        (0.5, "b"),
    ]
    assert "1 known run," in notes[0]
    assert "x to within 0.0001" in notes[0]
    assert notes[1].startswith("Left out: 2 known runs")
