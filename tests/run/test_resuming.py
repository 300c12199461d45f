"""`resume` says what an old journal means for a new study, and changes nothing."""

import copy
import dataclasses
from pathlib import Path

import pytest

from samcal.boxes.description import FunctionDescription, HttpDescription
from samcal.errors import FileError
from samcal.run.journal.state import Journal, RunRecord
from samcal.run.resuming import resume
from samcal.search.interface import History
from samcal.search.origin import Ends, NoteKind
from samcal.search.settings import Settings
from samcal.space.features import Space

FEATURES = {"cache": [False, True], "mode": ["a", "b"]}
SERVICE = HttpDescription(
    url="https://example.org/", query_digest="", method="GET", send="query", label="status"
)
RUNS = [({"cache": False, "mode": "a"}, 200), ({"cache": True, "mode": "b"}, 500)]


def asking(features=FEATURES, **members):
    return Journal(Space(features), **{"box": SERVICE, **members})


def recorded(status="tested", **members):
    journal = asking(**members)
    for point, label in RUNS:
        journal.add(RunRecord(journal.space.encode(point), label, "question"))
    journal.result = {"status": status} if status else None
    return journal


def resumed(old, asked):
    """Resume, and check that neither journal has changed and that no file has been made."""
    before = copy.deepcopy((old, asked))
    try:
        return resume(old, asked, asked.domain(), "j")
    finally:
        assert (old, asked) == before
        assert not any(Path().iterdir())


def runs_of(journal):
    return [(journal.space.decode(record.row), record.label) for record in journal.records]


def members_of(start):
    return [next(iter(line)) for line in start.opening_lines]


def test_no_journal_is_a_new_start():
    start = resumed(None, asking())
    assert (start.replaces_file, start.history) == (True, History.OPEN)
    assert members_of(start) == ["samcal_journal", "start"]


def test_the_same_study_again_has_nothing_to_write():
    start = resumed(recorded(), asking())
    assert (start.history, members_of(start), start.notes) == (History.FINISHED, [], [])
    assert not start.replaces_file


@pytest.mark.parametrize(
    ("status", "asked", "history"),
    [
        (None, asking(), History.OPEN),
        ("stopped", asking(), History.OPEN),
        ("tested", asking(settings=Settings(budget=9, jobs=4)), History.FINISHED),
        ("tested", asking(settings=Settings(depth=2)), History.OTHER_OPTIONS),
        ("tested", asking(require=("cache or not cache",)), History.OTHER_OPTIONS),
        ("tested", asking(question="why", ends=Ends((0, 0), (1, 1))), History.OPEN),
        ("tested", asking(box=dataclasses.replace(SERVICE, method="PUT")), History.BOX_CHANGED),
    ],
)
def test_the_history_follows_from_what_has_changed_and_every_run_is_kept(status, asked, history):
    start = resumed(recorded(status), asked)
    assert start.history is history
    assert runs_of(start.journal) == RUNS
    assert start.journal.settings == asked.settings


def test_a_function_of_another_name_is_only_pointed_out():
    start = resumed(
        recorded(box=FunctionDescription(name="m:f")), asking(box=FunctionDescription(name="m:g"))
    )
    assert start.history is History.FINISHED
    assert [note.kind for note in start.notes] == [NoteKind.STALE]


def test_the_order_of_features_and_values_makes_no_difference():
    start = resumed(recorded(), asking({"mode": ["b", "a"], "cache": [False, True]}))
    assert (start.history, runs_of(start.journal)) == (History.FINISHED, RUNS)


def test_only_the_runs_of_why_may_go_on_among_more_values():
    wider = asking({**FEATURES, "mode": ["c", "b", "a"]})
    start = resumed(recorded(question="why", ends=Ends((0, 0), (1, 1))), wider)
    assert (members_of(start), runs_of(start.journal)) == (["features", "start"], RUNS)
    assert start.journal.space.decode(start.journal.ends.bad) == RUNS[1][0]
    with pytest.raises(FileError, match="there 'mode' takes"):
        resumed(recorded(), wider)


def test_runs_that_a_new_constraint_forbids_are_kept_and_counted():
    start = resumed(recorded(), asking(require=("not cache",)))
    assert runs_of(start.journal) == RUNS
    assert "break the constraints" in start.notes[0].text


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (asking({"cache": [False, True]}), "it also has 'mode'"),
        (asking(many=True), "journal of one output"),
        (asking(box=dataclasses.replace(SERVICE, label="body")), "labelled by 'status'"),
    ],
)
def test_runs_that_would_mean_something_else_are_refused(asked, message):
    with pytest.raises(FileError, match=message):
        resumed(recorded(), asked)


def test_a_journal_of_another_kind_is_replaced_only_while_it_has_no_runs():
    assert resumed(asking(), asking(many=True)).replaces_file
