"""A value that is a list is split into the changes to its entries."""

import random
from collections import Counter

import pytest

from samcal.sides.environments.entries import EntryEdit, split_entries


def names(entries):
    return [change.name for change in entries.changes]


def test_a_path_has_added_removed_and_moved_entries():
    entries = split_entries("PATH", "/a:/b:/c:/old:/z", "/z:/new:/a:/b:/c")
    assert names(entries) == ["move /z", "add /new", "remove /old"]
    assert entries.value_without(["move /z"]) == "/new:/a:/b:/c:/z"
    assert entries.value_without(["add /new", "remove /old"]) == "/z:/a:/b:/c:/old"


def test_an_argument_keeps_its_option_and_is_absent_when_all_is_undone():
    entries = split_entries("", None, "--enable=A,B,C")
    assert entries.value_without(["add A"]) == "--enable=B,C"
    assert entries.value_without(names(entries)) is None


@pytest.mark.parametrize(
    ("name", "good", "bad", "expected"),
    [
        ("Path", r"C:\a", r"C:\a;C:\Program Files (x86)", [r"add C:\Program Files (x86)"]),
        ("PYTHONPATH", "src", "src:", ["add an empty entry"]),
        ("NO_PROXY", "a:80, b", "a:80", ["remove b"]),
        ("INDEXES", "x", "x,https://me:hunter2@h/", ["add https://me:********@h/"]),
        ("L", "", "a1b2c3d4e5f6g7h8,z1b2c3d4e5f6g7h8", ["add ********", "add ******** (2)"]),
    ],
)
def test_kinds_of_list(name, good, bad, expected):
    assert names(split_entries(name, good, bad)) == expected


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("MODE", "fast", "slow"),
        ("HOST", "db:5432", "db:5433"),
        ("URL", "http://a/b", "http://a/c"),
        ("JSON", '{"a": 1, "b": 2}', '{"a": 1}'),
        ("DB_PASSWORD", "one,two", "one,three"),
        ("", "--password=one,two", None),
        ("DB", "x", "postgres://me:one,two@db/x"),
        ("SAME", "a,b", "a,b"),
    ],
)
def test_other_values_have_no_entries(name, good, bad):
    assert split_entries(name, good, bad) is None


def test_undoing_a_change_touches_only_its_entry():
    rng = random.Random(0)
    for _ in range(300):
        good, bad = (rng.choices("abcde", k=rng.randint(3, 7)) for _ in range(2))
        if good == bad:
            continue
        entries = split_entries("L", ",".join(good), ",".join(bad))
        assert len(set(names(entries))) == len(entries.changes)
        assert entries.value_without(names(entries)) == ",".join(good)
        undone = rng.sample(entries.changes, rng.randint(0, len(entries.changes)))
        expected = Counter(bad)
        expected.subtract(change.entry for change in undone if change.edit is EntryEdit.ADDED)
        expected.update(change.entry for change in undone if change.edit is EntryEdit.REMOVED)
        value = entries.value_without([change.name for change in undone])
        assert Counter(filter(None, value.split(","))) == +expected
