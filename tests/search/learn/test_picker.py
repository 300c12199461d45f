"""The reasons that the search gives for its runs."""

from types import SimpleNamespace

import pytest
from support import booleans, union

from samcal.search.interface import Answer
from samcal.search.labels import LabelMeaning
from samcal.search.learn.session import LearnSearch
from samcal.search.origin import Origin
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain


def reasons_and_points(box, **options):
    """Learn a black box of 12 flags, and return the reason and the point of each run."""
    domain = Domain(booleans(12))
    origin = Origin(Settings(**options), SimpleNamespace(label_meaning=LabelMeaning()))
    search = LearnSearch(domain, origin, many=False)
    runs = []
    while (request := search.next_request([])) is not None:
        point = domain.space.decode(request.row)
        search.observe(Answer(request.row, box(point), request.role))
        runs.append((request.reason, point))
    return runs


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"depth": 3}, {"noise": 0.05}, {"flaky": True}])
def test_every_run_has_a_reason(options):
    runs = reasons_and_points(union("x1 x2"), **options)
    assert runs
    assert all(reason.startswith("to ") for reason, _ in runs)


@pytest.mark.slow
def test_the_reasons_follow_the_stages_of_the_search():
    reasons = [reason for reason, _ in reasons_and_points(union("x1 x2 !x3", "x7 x8"))]
    stages = [
        "to try the plainest point",
        "to shrink a new result to its cause",
        "to find what switches a rule off",
        "to check a point drawn at random",
        "to see that the black box has not changed, before a claim",
    ]
    first_times = [reasons.index(stage) for stage in stages]
    assert first_times == sorted(first_times)


def test_the_reason_of_a_check_says_where_it_lies():
    runs = reasons_and_points(union("x1 x2"))
    inside = [point for reason, point in runs if reason == "to look for an exception inside a rule"]
    outside = [point for reason, point in runs if reason == "to check just outside a rule"]
    assert {point["x1"] + point["x2"] for point in inside} == {2}
    assert {point["x1"] + point["x2"] for point in outside} == {1}
