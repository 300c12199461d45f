"""The last test passes alone, and fails after one of the others. Another always fails."""

BASKET = []


def test_sum():
    assert sum([1, 2]) == 3


def test_known_to_fail():
    assert round(2.5) == 3


def test_adding():
    BASKET.append("tea")
    assert "tea" in BASKET


def test_names():
    assert "tea".title() == "Tea"


def test_starts_empty():
    assert not BASKET
