"""The versions between two ends are read from what package managers print, and put in order."""

import random
from pathlib import Path

import pytest

from samcal.boxes.command.box import VersionCommand
from samcal.sides.changes import Package
from samcal.sides.versions import VersionSource


def steps(output, good, bad):
    return list(VersionSource(lambda name: output).steps(Package("p", good, bad)).names)


@pytest.mark.parametrize(
    "output",
    [
        "p (2.1)\nAvailable versions: 2.1, 2.0, 1.10, 1.9, 1.2\n  INSTALLED: 1.9\n  LATEST: 2.1\n",
        "[\n  '1.2', '1.9',\n  '1.10', '2.0',\n  ... 2 more items\n]\n",
        '["1.2","1.9","1.10","2.0"]',
        "v1.10\r\nv1.9\r\nv2.1\r\n",
        "example.org/p v1.2.0 v1.9 v1.10 v2.0.0",
    ],
)
def test_lists_are_read_as_they_are_printed(output):
    assert steps(output, "1.2", "2.0") == ["1.9", "1.10", "2.0"]


@pytest.mark.parametrize(
    "ascending",
    [
        "0.9 1.0.dev2 1.0a1 1.0a10 1.0b2 1.0rc1 1.0 1.0.post1 1.0.1 1!0.1",
        "0.9.0 1.0.0-alpha 1.0.0-alpha.1 1.0.0-beta.2 1.0.0-beta.11 1.0.0-rc.1 1.0.0 1.0.1",
        "v1.2.0 v1.3.0 v1.10.0",
        "0.9 1.0rc1.dev2 1.0rc1 1.0rc2 1.0rc10 1.0 1.0.post1.dev1 1.0.post1 1.1",
        "1.9.0 2.0.0-1 2.0.0-2 2.0.0-10 2.0.0 2.0.1",
        "8.4-3+deb11u1 8.4-3+deb11u2 8.4-3+deb11u9 8.4-3+deb11u10 8.4-3+deb11u11",
        "1.2-1 1.2-2~bpo12+1 1.2-2 1.2-3~bpo12+1",
        "1.1.1 1.1.1a 1.1.1d 1.1.1w 3.0.0",
    ],
)
def test_versions_are_ordered_from_the_good_end_to_the_bad(ascending):
    versions = ascending.split()
    output = "\n".join(random.Random(0).sample(versions, len(versions)))
    assert steps(output, versions[0], versions[-1]) == versions[1:]
    assert steps(output, versions[-1], versions[0]) == versions[-2::-1]


@pytest.mark.parametrize(
    ("listed", "wanted"),
    [
        (
            "2.1+cpu 2.1+cu118 2.2+cpu 2.2+cu118 2.2+cu121 2.3+cu118",
            "2.1+cu118 2.2+cu118 2.3+cu118",
        ),
        ("30.0-android 30.0-jre 31.0-android 31.0-jre 32.0-jre", "30.0-jre 31.0-jre 32.0-jre"),
        ("1.2-1 1.2-2~bpo12+1 1.2-2 1.2-3", "1.2-1 1.2-2 1.2-3"),
        ("3.1 3.1-1 3.1-2 3.2", "3.1 3.1-1 3.1-2 3.2"),  # Maven's order, which is not npm's
        ("1.0 1.1 1.1rc1 1.1rc10 1.1rc2 1.2", "1.0 1.1rc1 1.1rc2 1.1rc10 1.1 1.2"),  # no order
    ],
)
def test_versions_keep_to_the_flavour_of_the_ends_and_to_a_printed_order(listed, wanted):
    good, *later = wanted.split()
    assert steps(listed, good, later[-1]) == later


def test_no_version_is_named_from_a_list_of_another_flavour():
    assert steps("2.1 2.2 2.3", "2.1+cpu", "2.3+cpu") == []


def test_declared_versions_keep_their_own_order():
    source = VersionSource(declared={"os": ["buster", "bullseye", "bookworm", "trixie"]})
    assert source.steps(Package("os", "trixie", "bullseye")).names == ("bookworm", "bullseye")


def test_a_name_is_never_code_or_an_option():
    name = "a; touch ran $(touch ran)"
    assert VersionCommand("printf %s {name} | cat")(name) == name
    assert not Path("ran").exists()
    source = VersionSource(VersionCommand("touch ran {name}"))
    assert "an option" in source.steps(Package("-x", "1.0", "2.0")).note
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("command", "obstacle", "reason"),
    [
        ("echo 'error: no such package' >&2; exit 1", "", "exit 1 (error: no such package)"),
        ("echo none", "", "printed no version"),
        ("echo 1.5", "It has a checksum.", "It has a checksum."),
    ],
)
def test_versions_that_cannot_be_searched_give_a_note(command, obstacle, reason):
    parts = VersionSource(VersionCommand(command)).steps(Package("p", "1.0", "2.0", obstacle))
    assert not parts.names
    assert reason in parts.note
