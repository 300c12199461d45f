"""Sequences are aligned validly, and well even where nothing in them is unique."""

import itertools
import random

from samcal.sides.lists import longest_rising, matches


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
