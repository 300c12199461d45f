"""A record is tried whole before its keys."""

import pytest

from samcal.search.why.parts import Parts

KEYS = ("rev", "hash", "time")
NAMES = [f"r{number}.{key}" for number in range(40) for key in KEYS]
RECORDS = {"": Parts(tuple(NAMES), records=tuple((name.split(".")[0],) for name in NAMES))}


def questions(cause):
    return sum(run.role != "control" for run in cause.runs)


@pytest.mark.parametrize("culprit", ["r0", "r7", "r18", "r26", "r39"])
def test_keys_that_must_agree_stay_together(why, culprit):
    def program(made):
        records = [name.split(".")[0] for name in made]
        if split := [record for record in records if records.count(record) != len(KEYS)]:
            return f"error: hash mismatch in {split[0]}"
        return "error: attribute missing" if culprit in records else None

    cause = why(program, NAMES, RECORDS)
    assert (cause.status, list(cause.changes)) == ("found", [f"{culprit}.{key}" for key in KEYS])
    assert questions(cause) <= 12


def test_a_key_that_runs_alone_is_found_alone(why):
    cause = why(lambda made: (int("r18.hash" in made), ""), NAMES, RECORDS)
    assert list(cause.changes) == ["r18.hash"]
    assert questions(cause) <= 9
