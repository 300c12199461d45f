"""A package whose need a mixture does not meet gets a copy of its own."""

import json

import pytest

from samcal.sides.files.locks import satisfies


def lock(**packages):
    records = {
        f"node_modules/{name}": {"version": version, "dependencies": needs}
        for name, (version, needs) in packages.items()
    }
    return json.dumps({"lockfileVersion": 3, "packages": {"": {}, **records}}, indent=2) + "\n"


def versions(text):
    records = json.loads(text)["packages"].items()
    return {place.replace("node_modules/", ""): r["version"] for place, r in records if place}


@pytest.fixture
def files(compared):
    good = lock(
        web=("1.0.0", {"pinned": "1.0.0", "loose": "^1.0.0"}),
        pinned=("1.0.0", {}),
        loose=("1.0.0", {}),
    )
    bad = lock(
        web=("2.0.0", {"pinned": "2.0.0", "loose": "^1.0.0"}),
        pinned=("2.0.0", {"new": "*"}),
        loose=("1.1.0", {}),
        new=("1.0.0", {}),
    )
    return compared(".json", good, bad)


def test_an_update_brings_copies_of_what_it_needs(files):
    copies = {"web/pinned": "2.0.0", "web/pinned/new": "1.0.0"}
    assert versions(files.text("web")) == versions(files.text()) | {"web": "2.0.0"} | copies


def test_a_package_that_is_not_updated_keeps_what_it_pins(files):
    mixed = versions(files.text("pinned", "new"))
    assert (mixed["pinned"], mixed["web/pinned"]) == ("2.0.0", "1.0.0")


def test_a_version_in_range_is_shared(files):
    assert versions(files.text("loose")) == versions(files.text()) | {"loose": "1.1.0"}
    assert files.content(*files.all_names) == files.pair.contents[1]


@pytest.mark.parametrize(
    ("wanted", "inside", "outside"),
    [
        ("1.2.3", "1.2.3", "1.2.4"),
        ("^1.2.3", "1.10.0", "2.0.0"),
        ("^1.2.3", "1.2.3", "1.2.2"),
        ("^0.2.3", "0.2.9", "0.3.0"),
        ("^0.0.3", "0.0.3", "0.0.4"),
        ("~1.2.3", "1.2.9", "1.3.0"),
        ("~1", "1.9.0", "2.0.0"),
        ("1.x", "1.4.0", "2.0.0"),
        (">= 1.5.0 < 2", "1.9.9", "2.0.0"),
        ("1.0 - 2.3", "2.3.9", "2.4.0"),
        ("^3.0.0 || ^4.0.0", "4.1.0", "5.0.0"),
        ("*", "9.0.0", "9.0.0-beta"),
    ],
)
def test_ranges_are_those_of_npm(wanted, inside, outside):
    assert (satisfies(inside, wanted), satisfies(outside, wanted)) == (True, False)
