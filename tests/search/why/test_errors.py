"""`why` keeps to the bad side's error, whatever varies in it."""

import itertools
import json
import random

import pytest

import samcal

NAMES = [f"opt{n}" for n in range(24)]


def searching(cause):
    return sum(run.role != "control" for run in cause.runs)


def with_a_trap(error):
    """Return a program in which opt17 is the culprit, and opt2 without opt20 fails otherwise."""

    def program(made):
        if "opt2" in made and "opt20" not in made:
            return "error: the ledger is unbalanced"
        return error(made) if "opt17" in made else None

    return program


COUNTER = itertools.count(1000)
RANDOM = random.Random(0)


@pytest.mark.parametrize(
    "error",
    [
        lambda made: "error: out of cheese",
        lambda made: (
            f"12:00:{next(COUNTER)} [ERROR] lost 0x{next(COUNTER):x} in /tmp/{len(made)}/f"
        ),
        lambda made: f"fatal: cannot run with {' '.join(made)}",
        lambda made: f"fatal: cannot run with {' '.join(made * 9)}: out of cheese",
        lambda made: f"error: request {''.join(RANDOM.choices('klmnopqr', k=9))} was not served",
        lambda made: f"error: out of cheese after {made[-1]}",
        lambda made: "".join(f"loading {name}\n" for name in made) + "the cheese has run out",
        lambda made: "noise\n" * 2000 + "error: out of cheese\n" + "more noise\n" * 2000,
    ],
    ids=[
        "plain",
        "ids",
        "arguments",
        "long-line",
        "unmasked-id",
        "bystander",
        "no-keyword",
        "in-the-middle",
    ],
)
def test_another_failure_with_the_same_status_is_not_blamed(why, error):
    cause = why(with_a_trap(error), NAMES)
    assert (cause.status, list(cause.changes)) == ("found", ["opt17"])
    assert cause.error
    assert cause.undo == {"opt17": True}
    assert searching(cause) < 30


def test_the_other_errors_are_mentioned(why):
    cause = why(with_a_trap(lambda made: "error: out of cheese"), NAMES)
    assert cause.error == cause.to_dict()["error"] == "error: out of cheese"
    assert any("another way" in note and "unbalanced" in note for note in cause.notes)


def test_what_a_passing_run_prints_is_no_error(why):
    def program(made):
        output = "error: no colours, going on\n"
        if "opt3" in made:
            output += "error: the optional cache is off\n"
        return (1, output + "cannot write the index") if "opt9" in made else (0, output)

    cause = why(program, NAMES)
    assert (list(cause.changes), cause.error) == (["opt9"], "cannot write the index")


def test_an_error_that_names_another_change_is_another_failure(why):
    def program(made):
        if "opt1" in made and "opt22" not in made:
            return "error: opt1 did not load"
        return "error: opt15 did not load" if "opt15" in made else None

    assert list(why(program, NAMES).changes) == ["opt15"]


@pytest.mark.parametrize(
    ("same", "other"),
    [
        ("    assert a\nAssertionError", "    assert b\nAssertionError"),
        (
            "KeyError: 'k'",
            "KeyError: 'k'\nDuring handling of the above exception, another:\nNameError: name 'x'",
        ),
        (
            "KeyError: 'k'\nThe above exception was the direct cause of:\nRuntimeError: no start",
            "KeyError: 'j'\nThe above exception was the direct cause of:\nRuntimeError: no start",
        ),
        (
            "ERROR: test_a (m.T.test_a)\nKeyError: 'k'\nFAILED (errors=1)",
            "ERROR: test_a (m.T.test_a)\nNameError: name 'x'\nFAILED (errors=1)",
        ),
        ("FAILED t.py::test_a[1] - assert 1 == 2", "FAILED t.py::test_a[2] - assert 1 == 2"),
        ("a.c:3: undefined reference to `f'", "a.c:3: undefined reference to `g'"),
        ("✖ sums (1ms)\n✔ loads (2ms)", "✔ sums (1ms)\n✖ loads (2ms)"),
        ('{\n"error": {\n"code": "too_big"\n}\n}', '{\n"error": {\n"code": "no_user"\n}\n}'),
        ('"error": "Bad Request",\n"message": "big"', '"error": "Bad Request",\n"message": "old"'),
        (
            "java.lang.RuntimeException: no start\n\tat A.b\nCaused by: java.io.IOException: disk",
            "java.lang.RuntimeException: no start\n\tat A.b\nCaused by: java.io.IOException: pipe",
        ),
        ("Error: no start\nCaused by:\n  no disk", "Error: no start\nCaused by:\n  no network"),
        ("make: *** [Makefile:5: lint] Error 1", "make: *** [Makefile:3: link] Error 1"),
        ('too big\n  while executing\n"a"\n"main"', 'too old\n  while executing\n"b"\n"main"'),
        ("Failed example:\n    tax(1)", "Failed example:\n    fee(1)"),
        ("#   Failed test at t.pl line 31.", "#   Failed test at t.pl line 12."),
        (
            "thread (7) panicked at m.rs:3:9:\nno value",
            "thread (8) panicked at m.rs:2:9:\nno value",
        ),
    ],
)
def test_failures_that_look_alike_are_told_apart(why, same, other):
    def program(made):
        if "opt2" in made and "opt20" not in made:
            return other
        return same if "opt17" in made else None

    cause = why(program, NAMES)
    assert (list(cause.changes), cause.undo) == (["opt17"], {"opt17": True})


@pytest.mark.parametrize("options", [{}, {"find_all": True}, {"jobs": 3}])
def test_causes_whose_errors_differ_only_in_a_number_are_passed_over(why, options):
    def program(made):
        for line, name in enumerate(["opt1", "opt5", "opt9"]):
            if name in made and not {"opt20", "opt21"} & set(made):
                return f"fatal: a check failed at line {line}, in run {next(COUNTER)}"
        return f"fatal: a check failed at line 40, in run {next(COUNTER)}" * ("opt17" in made)

    cause = why(program, NAMES, journal="j", **options)
    assert (cause.causes, cause.undo) == ([{"opt17": True}], {"opt17": True})
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_a_line_number_that_moves_with_the_mixture_adds_nothing_to_a_cause(why):
    def program(made):
        lines = [number for number, name in enumerate(made) if name in ("opt6", "opt15")]
        return f"error: unknown word at line {lines[0]}" if lines else None

    assert why(program, NAMES, find_all=True).causes == [{"opt6": True}, {"opt15": True}]


def test_one_of_two_culprits_is_undone_if_the_bad_side_needs_the_other(why):
    def program(made):
        if "opt9" in made and "opt3" not in made:
            return "error: that setting is only for the strict mode"
        return "fatal: a value may be missing" if {"opt3", "opt17"} <= set(made) else None

    cause = why(program, NAMES, find_all=True)
    assert (cause.causes, cause.undo) == ([{"opt3": True, "opt17": True}], {"opt17": True})


def test_the_hunk_beside_a_cause_is_undone_before_its_whole_file(why):
    def program(made):
        if "f/h3" in made:
            return "error: a text is no number"
        return "error: the result is of another type" if "f/h4" in made else None

    cause = why(program, ["f"], parts={"f": [f"h{n}" for n in range(9)]})
    assert cause.details == {"f": ["h3"]}
    mend = str(cause).partition("To mend")[2]
    assert [n for n in range(9) if f"h{n}" in mend] == [2, 3, 4]
    assert "2 other edits" in mend


def test_half_of_a_hunk_is_not_offered_as_the_mend(why):
    def program(made):
        if {"f/body/old", "f/body/new"} <= set(made):
            return "ValueError: not a port"
        return "NameError: no default" if "f/helper" in made and "f/body/old" not in made else None

    cause = why(program, ["f"], parts={"f": ["body", "helper"], "f/body": ["old", "new"]})
    assert "1 other edit" in str(cause)


def test_a_check_that_fails_with_other_values_is_not_called_the_very_error(why):
    def program(made):
        total = 16 + 2 * ("opt3" in made) + 5 * ("opt9" in made)
        return f"AssertionError: {total} != 16" if total != 16 else None

    assert "though with other values" in why(program, NAMES).summary


def test_a_warning_of_the_named_error_is_not_that_error(why):
    def program(made):
        if {"opt3", "opt17"} <= set(made):
            return "a.c:1: error: signs differ [sign-compare]"
        warning = "a.c:1: warning: signs differ [sign-compare]\n" if "opt3" in made else ""
        return (1, warning + "ld: cannot find m") if "opt1" in made else (0, warning)

    assert list(why(program, NAMES, error="sign-compare").changes) == ["opt3", "opt17"]


def test_pieces_that_run_only_together_are_not_each_called_innocent(why):
    def program(made):
        count = len({"opt3", "opt4"} & set(made))
        return [None, "NameError: no such name", "ValueError: a wrong total"][count]

    notes = " ".join(why(program, NAMES).notes)
    assert "only together" in notes
    assert "innocent" not in notes


def test_the_values_in_a_tests_assertion_may_vary(why):
    def program(made):
        if "opt5" not in made:
            return None
        state = f"assert {[len(name) * 'x' for name in made]} == []"
        return f"____ test_v ____\nE   {state}\nFAILED t.py::test_v - {state}"

    cause = why(program, NAMES)
    assert (list(cause.changes), searching(cause) < 9) == (["opt5"], True)
    assert cause.error.startswith("FAILED t.py::test_v")


@pytest.mark.parametrize("count", [4, 24, 300])
def test_an_error_of_the_whole_bad_side_alone_is_explained_by_its_mend(why, count):
    names = [f"opt{n}" for n in range(count)]

    def program(made):
        if "opt2" not in made:
            return None
        return "error: everything at once" if len(made) == count else "fatal: a partial set-up"

    cause = why(program, names, journal="j")
    assert (cause.status, cause.undo) == ("found", {"opt2": True})
    assert list(cause.changes) == (names if count == 4 else ["opt2"])
    assert searching(cause) < 60
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_the_label_never_decides_for_want_of_the_error(why):
    def program(made):
        if len(made) == len(NAMES):
            return "error: everything at once"
        return "fatal: a partial set-up" if made else None

    cause = why(program, NAMES)
    assert (cause.status, cause.reason) == ("stopped", "cannot test")
    assert cause.queries < 60


def test_a_named_error_overrides_the_choice_and_judges_a_journal_again(why):
    def program(made):
        errors = {"opt4": "error: first", "opt11": "error: second, at 0x1f"}
        return "\n".join(error for name, error in errors.items() if name in made)

    first = why(program, NAMES, journal="j")
    assert list(first.changes) == ["opt4"]
    second = why(program, NAMES, journal="j", error="second")
    assert (list(second.changes), second.error) == (["opt11"], "error: second, at 0x1f")
    assert second.runs[: first.queries] == list(first.runs)
    assert samcal.load("j").to_dict() == second.to_dict()


def test_a_named_error_tells_two_failing_sides_apart(why):
    def program(made):
        return "error: an old one\nerror: a new one" if "opt7" in made else "error: an old one"

    assert why(program, NAMES).reason == "same label"
    assert list(why(program, NAMES, error="a new").changes) == ["opt7"]
    missing = why(program, NAMES, error="a third")
    assert (missing.status, missing.reason, missing.queries) == ("stopped", "no such error", 2)


@pytest.mark.parametrize("error", ["", " ", "a\nb", "x" * 201, 3])
def test_a_wrong_error_text_is_refused_before_any_run(why, error):
    with pytest.raises(samcal.UsageError, match="part of one line"):
        why(pytest.fail, NAMES, error=error)


def test_a_cause_that_gives_another_error_in_its_control_is_not_claimed(why):
    seen = []

    def program(made):
        seen.append(made)
        if "opt3" in made:
            return "error: the disk is full" if seen.count(["opt3"]) > 1 else "fatal: out of cheese"
        return None

    cause = why(program, NAMES)
    assert (cause.status, cause.reason) == ("stopped", "flaky")


def test_a_journal_keeps_no_text_of_a_passing_run(why):
    why(lambda made: (int("opt3" in made), "private words\n" * 3), NAMES, journal="j")
    with open("j") as journal:
        runs = [line for line in map(json.loads, journal) if line.get("label") == 0]
    assert runs
    assert "private" not in json.dumps(runs)


def test_the_value_under_a_heading_tells_two_failures_apart(why):
    heading = "AssertionError [ERR_ASSERTION]: Expected values to be equal:\n+ actual - expected\n"

    def program(made):
        if "opt2" in made and "opt20" not in made:
            return heading + "+ undefined\n- 'minor'"
        return heading + "+ 'major'\n- 'minor'" if "opt17" in made else None

    assert list(why(program, NAMES).changes) == ["opt17"]
