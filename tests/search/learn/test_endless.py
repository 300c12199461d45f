"""A search ends once more rules would not pay, and not before."""

import zlib

import pytest
from support import booleans, random_box

import samcal

WIDE = {"a": range(10**6), "b": range(10**6)}
SMALL = {name: list(range(size)) for name, size in zip("abcde", (6, 5, 4, 4, 3), strict=True)}

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("box", "features", "finding"),
    [
        (lambda p: p["a"] < p["b"], WIDE, "no threshold of a outlasts a small change of b"),
        (lambda p: sum(p.values()) > 8, 16, "weighted sum of 16 features"),
        (lambda p: p["a"] % 4 == 0, {"a": WIDE["a"]}, "repeat after every 4 values of a"),
        (lambda p: zlib.adler32(str(hash(tuple(p.values()))).encode()) % 2, SMALL, "than chance"),
    ],
)
def test_rules_without_end_are_given_up(box, features, finding):
    result = samcal.learn(box, features)
    assert (result.status, result.reason) == ("stopped", "irregular")
    assert finding in result.summary
    assert result.queries < 1_300


def test_a_large_tree_over_ranges_is_learned_to_its_end():
    features = {**WIDE, "c": range(10**6), **booleans(2)}
    result = samcal.learn(random_box(features, 9, seed=1, labels=3), features)
    assert result.status == "tested"
    assert result.queries > 1_000
