"""These tests check how versions and numbers compare in constraints."""

import pytest
from support import points

import samcal
from samcal.space.constraints.domain import Domain
from samcal.space.features import Ordered
from samcal.space.reals import Real


def allowed(features, *require):
    domain = Domain(features, require)
    return [p for p in points(domain.space.to_dict()) if domain.allows(domain.space.encode(p))]


@pytest.mark.parametrize("text", ["py >= '3.10'", "py >= 3.10", "3.9 < py", "py in [3.10, 4]"])
def test_ordered_versions_compare_as_listed(text):
    versions = {"py": Ordered(["3.1", "3.9", "3.10", "4"])}
    assert [point["py"] for point in allowed(versions, text)] == ["3.10", "4"]


def test_comparing_versions_as_text_is_pointed_out():
    versions = ["3.8", "3.9", "3.10"]
    result = samcal.learn(lambda point: 0, {"py": versions}, require=["py >= '3.9'"])
    assert any("'3.10' >= '3.9' is false" in note for note in result.notes)
    assert not Domain({"py": Ordered(versions)}, ["py >= '3.9'"]).notes
    assert not Domain({"py": versions[:2]}, ["py >= '3.9'"]).notes


@pytest.mark.parametrize("text", ["x < y", "x >= y", "x == y", "x > 0.25 and y <= 0.7", "n < 5"])
def test_numbers_compare_by_value(text):
    space = {
        "x": Real(0, 1, tolerance=0.1),
        "y": Real(0.3, 1.5, tolerance=0.1),
        "n": Ordered([1, 4, 16]),
    }
    assert allowed(space, text) == [point for point in points(space) if eval(text, {}, point)]
