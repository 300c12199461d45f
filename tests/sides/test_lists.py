"""Sequences are aligned validly, and well even where nothing in them is unique."""

import itertools
import random

import pytest

from samcal.sides.lists import Slot, by_key, longest_rising, matches, merge, without_versions


def test_matches_are_equal_items_in_order():
    rng = random.Random(0)
    for _ in range(300):
        alphabet = range(rng.choice([2, 5, 50]))
        good, bad = (rng.choices(alphabet, k=rng.choice([0, 3, 20, 150])) for _ in "gb")
        matched = matches(good, bad)
        assert all(good[old] == bad[new] for old, new in matched)
        assert all(a[0] < b[0] and a[1] < b[1] for a, b in itertools.pairwise(matched))


def test_the_rising_chain_is_the_longest():
    for order in itertools.permutations(range(5)):
        subsets = (c for size in range(6) for c in itertools.combinations(order, size))
        longest = max(len(subset) for subset in subsets if list(subset) == sorted(subset))
        assert len(longest_rising(list(enumerate(order)))) == longest


def test_a_few_edits_among_thousands_of_repeated_items_are_found():
    good = random.Random(0).choices("01", k=5000)
    bad = ["1", *good[:1000], *good[1001:4000], "0", *good[4000:-1]]
    assert len(matches(good, bad)) >= len(good) - 10


def test_a_merged_list_has_every_item_of_each_list_in_its_order():
    rng = random.Random(0)
    words = ["a1", "a2", "b1", "b2", "c1", "d1"]
    by_letter = by_key(lambda word: word[0])
    for _ in range(500):
        ends = [rng.choices(words, k=rng.randrange(8)) for _ in "gb"]
        slots = merge(*ends, str, *rng.choice([([by_letter], []), ([], [by_letter])]))
        for end, items in enumerate(ends):
            own = [s[end] for s in slots if s[end] is not None and s.only_at in (None, end)]
            assert own == list(range(len(items)))
        assert all(ends[0][i][0] == ends[1][j][0] for i, j, _ in slots if None not in (i, j))


def test_the_fewest_items_move():
    slots = merge(["a1", "b1", "c"], ["c", "a2", "b2"], str, [by_key(lambda word: word[0])])
    assert slots == [Slot(2, 0, 1), Slot(0, 1), Slot(1, 2), Slot(2, 0, 0)]


@pytest.mark.parametrize(
    ("one", "other", "are_one"),
    [
        ("lz4-1.9.4-hcb278e6_0.conda", "lz4-1.10.0-h5888daf_1.tar.bz2", True),
        ("/store/0c7c96gikmzv87i7lv3vq5s1cmfjd6zf-jq/bin", f"/store/{'x1' * 16}-jq/bin", True),
        ("lz4-1.9.conda", "lz5-1.9.conda", False),
        ("test_1", "test_2", False),
    ],
)
def test_items_that_differ_only_in_a_version_or_a_hash(one, other, are_one):
    assert ((without_versions(one) or one) == without_versions(other)) == are_one
