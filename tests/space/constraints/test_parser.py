"""These tests check how constraints may be written, and how mistakes are explained."""

import pytest
from support import points

import samcal
from samcal.space.constraints.domain import Domain


def allowed(features, *require):
    domain = Domain(features, require)
    return [p for p in points(domain.space.to_dict()) if domain.allows(domain.space.encode(p))]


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


def test_odd_names_in_constraints():
    domain = Domain(
        ["-O2", "--std=c99", "my name", "a`b"], ["not (-O2 and --std=c99)", "`my name` or `a``b`"]
    )
    assert [domain.allows(row) for row in [(1, 1, 1, 1), (1, 0, 0, 0), (1, 0, 0, 1)]] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("require", "message"),
    [
        (["statik"], "did you mean 'static'"),
        (["mode == fast"], "a value needs quotes"),
        (["mode == 'fsat'"], "not a value of 'mode'"),
        (["mode"], "not Boolean"),
        (["mode < 3"], "cannot be compared"),
        (["static and"], "expected a feature or a value"),
        (["static = 1"], "cannot read"),
        (["__import__('os').system('touch ran')"], "no feature '__import__'"),
        (["(" * 5000 + "static" + ")" * 5000], "nested"),
        (["static", "mode == 'fast'", "not static"], "meet 'static' together with 'not static'$"),
        ([lambda point: True], "is a string"),
    ],
)
def test_bad_constraints_are_explained_before_any_run(require, message):
    with pytest.raises(samcal.UsageError, match=message):
        samcal.learn(
            pytest.fail, {"static": [False, True], "mode": ["fast", "slow"]}, require=require
        )
