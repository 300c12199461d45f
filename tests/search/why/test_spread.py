"""A measured cost that no one change causes."""

import pytest

import samcal
from samcal.boxes.base import Box, Reply
from samcal.boxes.description import CommandDescription, description_from_json

NAMES = [f"s{n}" for n in range(30)]


class Priced(Box):
    """Measures the sum of the prices of the changes that are made."""

    def __init__(self, prices, label):
        self._prices = prices
        self._label = label

    def run(self, point):
        return Reply(False, measured=50 + sum(self._prices[name] for name in point if point[name]))

    def describe(self) -> CommandDescription:
        stored = {"command": ["price", "{flags}"], "passing": {}, "label": self._label}
        return description_from_json(stored)


def why(others, label="number", **prices):
    box = Priced({**dict.fromkeys(NAMES, others), **prices}, label)
    return samcal.why(box, dict.fromkeys(NAMES, False), dict.fromkeys(NAMES, True), journal="j")


@pytest.mark.parametrize("label", ["number", "number>250"])
def test_an_even_cost_blames_nothing(label):
    cause = why(7, label)
    assert (cause.status, cause.reason, cause.changes, cause.costs) == ("stopped", "spread", {}, {})
    assert "about 7 each. No change stands out" in cause.summary
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_the_dearest_changes_are_listed_with_what_each_adds():
    cause = why(1, s4=60, s11=100, s27=80)
    assert list(cause.costs.items()) == [("s11", 100), ("s27", 80), ("s4", 60)]
    assert list(cause.changes) == list(cause.costs)
    assert "The other 27 add about 1 each" in cause.summary
    assert "+100  s11" in str(cause)


def test_one_change_with_most_of_the_cost_is_the_cause():
    cause = why(3, s20=400)
    assert (cause.status, list(cause.changes), cause.costs) == ("found", ["s20"], None)
