"""The search by undoing, and the general rule that tells failures apart."""

import random

import pytest

import samcal
from samcal.boxes.base import Reply
from samcal.search.labels import Ending
from samcal.search.why.parts import Parts

FILES = {f"f{file}": [f"h{hunk}" for hunk in range(8)] for file in range(4)}
HUNKS = [f"{file}/{hunk}" for file, hunks in FILES.items() for hunk in hunks]
NAMES = [f"opt{n}" for n in range(12)]


@pytest.mark.parametrize("seed", range(30))
def test_the_mend_passes_and_holds_the_guilty_hunk_whatever_leans_on_what(why, seed):
    rng = random.Random(seed)
    guilty = rng.choice(HUNKS)
    needs = [rng.sample(HUNKS, 2) for _ in range(rng.randrange(8))]

    def program(made):
        for user, used in needs:
            if user in made and used not in made:
                return f"error: `{used.replace('/', '_')}' is not declared"
        return (1, "") if guilty in made else None

    def words(hunk):
        names = [hunk, *(used for user, used in needs if user == hunk)]
        return frozenset(name.replace("/", "_") for name in names)

    parts = {
        file: Parts(tuple(hunks), tuple(words(f"{file}/{h}") for h in hunks), are_hunks=True)
        for file, hunks in FILES.items()
    }
    cause = why(program, list(FILES), parts, is_code=True, journal="j", jobs=1 + seed % 2)
    file, hunk = guilty.split("/")
    assert cause.status == "found"
    assert hunk in cause.details[file]
    assert file in cause.undo
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_the_guilty_line_is_marked_and_the_hunk_stays_whole(why):
    parts = FILES | {"f2/h3": ["declare", "use", "fail", "close"]}

    def program(made):
        if "f2/h3/fail" in made:
            return "error: a wrong sum"
        return "error: no name" if "f2/h3/use" in made and "f2/h3/declare" not in made else None

    cause = why(program, list(FILES), parts, is_code=True)
    assert (cause.details, cause.marked) == ({"f2": ["h3"]}, {"f2": ["h3 > fail"]})


@pytest.mark.parametrize(
    ("same", "other"),
    [
        (
            "== suite ==\nsum differs\n1 check went wrong",
            "== suite ==\nno library\n1 check went wrong",
        ),
        ("error: build stopped\n  in step pack", "error: build stopped\n  in step fetch"),
        ((1, ""), (1, "m.x(3) name is not known")),
    ],
)
def test_a_lookalike_is_told_by_its_lines_with_no_pattern(why, same, other):
    def program(made):
        if "opt9" in made:
            return same
        return other if "opt1" in made and "opt10" not in made else None

    cause = why(program, NAMES, journal="j")
    assert (list(cause.changes), cause.undo) == (["opt9"], {"opt9": True})
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_changes_that_only_need_a_cause_are_part_of_its_mend(why):
    def program(made):
        if "opt2" in made:
            return "fatal: out of cheese"
        users = [name for name in ("opt5", "opt8") if name in made]
        return f"error: {users[0]} needs opt2" if users else None

    cause = why(program, NAMES, find_all=True)
    assert (cause.causes, list(cause.undo)) == ([{"opt2": True}], ["opt2", "opt5", "opt8"])


def test_no_claim_rests_on_a_mixture_that_is_only_slow():
    class Timed(samcal.boxes.base.Box):
        def run_on_terms(self, point, terms):
            seconds = 5 if point["bug"] and not (point["cache"] and point["index"]) else 0.01
            if seconds > (terms.time_limit or 99):
                return Reply(Ending.TIMEOUT.value, ending=Ending.TIMEOUT, elapsed=terms.time_limit)
            return Reply(int(point["bug"]), elapsed=seconds)

        def describe(self):
            return samcal.boxes.description.BoxDescription()

    names = ["cache", "bug", "index"]
    cause = samcal.why(Timed(), dict.fromkeys(names, False), dict.fromkeys(names, True))
    assert cause.changes == {"bug": True}


@pytest.mark.parametrize("printed", ["panic: no map", ""])
def test_no_version_is_the_first_bad_one_unless_the_one_before_has_passed(why, printed):
    versions = Parts(tuple(f"1.{minor}" for minor in range(1, 9)), ordered=True)

    def program(made):
        if "p/1.8" in made:
            return 1, printed
        return "go: missing go.sum entry" if made else None

    assert why(program, ["p"], {"p": versions}).details == {"p": []}


@pytest.mark.parametrize("tied_files", [["f2", "f3"], list(FILES)])
def test_a_search_that_stops_gives_the_least_mend_or_says_that_there_is_none(why, tied_files):
    tied = {hunk for hunk in HUNKS if hunk[:2] in tied_files}

    def program(made):
        if tied.issubset(made):
            return "AssertionError"
        return "error: it does not build" if tied.intersection(made) else None

    parts = {file: Parts(tuple(hunks), are_hunks=True) for file, hunks in FILES.items()}
    cause = why(program, list(FILES), parts, is_code=True)
    if len(tied_files) < len(FILES):
        assert list(cause.undo) == tied_files
    else:
        assert (cause.status, cause.undo) == ("stopped", None)
    assert ("No mend is known" in cause.summary) == (cause.undo is None)


@pytest.mark.parametrize("guilty", ["opt0", "opt7", "opt11"])
def test_keys_of_one_name_in_two_files_are_undone_together(why, guilty):
    def program(made):
        if any((f"wanted/uses.{name}" in made) != (f"locked/{name}" in made) for name in NAMES):
            return "error: out of date"
        return "error: a wrong sum" if f"locked/{guilty}" in made else None

    parts = {"wanted": Parts(tuple(f"uses.{n}" for n in NAMES)), "locked": Parts(tuple(NAMES))}
    cause = why(program, list(parts), parts, is_code=True)
    assert cause.details == {"wanted": [f"uses.{guilty}"], "locked": [guilty]}
    assert cause.queries <= 16


def test_a_mend_that_fails_alone_with_other_values_shows_the_bad_sides_own(why):
    def program(made):
        return f"AssertionError: the sum is {len(made)}" if "f1/h2" in made else None

    cause = why(program, list(FILES), FILES, is_code=True)
    assert cause.details == {"f1": ["h2"]}
    assert f"the sum is {len(HUNKS)}\n" in str(cause)
    assert "alone" not in cause.summary


@pytest.mark.parametrize("seed", range(12))
def test_half_an_edit_that_fails_the_same_check_is_not_blamed(why, seed):
    guilty, *halves = random.Random(seed).sample(HUNKS, 5)

    def program(made):
        is_half_done = any(halves[n] in made and halves[n + 1] not in made for n in (0, 2))
        return "AssertionError" if guilty in made or is_half_done else None

    cause = why(program, list(FILES), FILES, is_code=True)
    file, hunk = guilty.split("/")
    assert (cause.status, cause.details) == ("found", {file: [hunk]})
