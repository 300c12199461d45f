"""Changes that depend on each other, parts, what to undo, and every cause."""

import itertools
import random
from statistics import mean

import pytest
from hypothesis import given
from hypothesis import strategies as st

import samcal
from samcal.search.why.parts import Parts


def searching(cause):
    return sum(run.role != "control" for run in cause.runs)


def mods(seed, complaint):
    """Return names, a program in which mods need libraries, and its culprit with what it needs."""
    rng = random.Random(seed)
    libraries = [f"lib{n}" for n in range(6)]
    names = [f"mod{n}" for n in range(50)]
    needs = {name: rng.sample(libraries, rng.randint(1, 2)) for name in names[::2]}
    culprit = rng.choice(sorted(needs))

    def program(made):
        for library in (library for name in made for library in needs.get(name, ())):
            if library not in made:
                return complaint(library)
        return "fatal: the map is corrupt" if culprit in made else None

    return rng.sample(names + libraries, 56), program, culprit, needs[culprit]


@pytest.mark.parametrize(
    ("complaint", "most"),
    [
        (lambda library: f"error: cannot find {library}", 18),
        (lambda library: "error: something is missing", 45),
        (lambda library: (125, ""), 50),
        (lambda library: "error: cannot find mod7", 50),
    ],
    ids=["named", "one text", "exit 125", "misleading"],
)
def test_a_culprit_is_told_from_the_libraries_that_it_needs(why, complaint, most):
    causes = []
    for seed in range(5):
        names, program, culprit, needed = mods(seed, complaint)
        cause = why(program, names, jobs=1 + 2 * (seed == 4))
        assert (cause.status, set(cause.changes)) == ("found", {culprit, *needed})
        assert list(cause.undo) == [culprit]
        assert "which cannot run without:" in str(cause)
        causes.append(cause)
    assert mean(map(searching, causes[:4])) <= most


def test_an_error_that_names_the_culprit_saves_runs_and_a_wrong_name_costs_few(why):
    names = [
        f"--with-{word}"
        for word in (["red", "green", "blue", "cyan", "grey", "pink", "teal", "gold"])
    ]
    names += [f"-f{n}" for n in range(50)]

    def naming(name):
        return lambda made: f"error: {name} is broken" if "--with-teal" in made else None

    named, silent, misled = (why(naming(name), names) for name in ("--with-teal", "it", "-f9"))
    assert list(named.changes) == list(silent.changes) == list(misled.changes) == ["--with-teal"]
    assert searching(named) == 1
    assert searching(misled) <= searching(silent) + 2


def test_neighbours_are_found_in_few_runs(why):
    names = [f"line{n}" for n in range(120)]
    cause = why(lambda made: (int(set(names[40:48]) <= set(made)), ""), names)
    assert list(cause.changes) == names[40:48]
    assert searching(cause) <= 34


def test_undoing_the_cause_is_the_closing_control(why):
    cause = why(lambda made: "error: no" if {"b", "d"} <= set(made) else None, "abcde")
    assert cause.undo == {"b": True, "d": True}
    assert cause.causes == [cause.changes]
    last = cause.runs[-1]
    assert (last.role, last.label) == ("control", 0)
    assert [name for name, value in last.point.items() if value] == ["a", "c", "e"]


@pytest.mark.parametrize("second_error", ["error: one", "fatal: two", (2, "")])
def test_another_cause_is_pointed_out_and_found_on_request(why, second_error):
    def program(made):
        return "error: one" if "b" in made else second_error if "f" in made else None

    first = why(program, "abcdefgh", journal="j")
    assert (list(first.changes), first.undo) == (["b"], None)
    assert ("could not be tested" if second_error == (2, "") else "another cause") in str(first)
    assert first.runs[-1].label == 0
    both = why(program, "abcdefgh", journal="j", find_all=True)
    assert both.causes == [{"b": True}, {"f": True}]
    assert both.errors == ["error: one", None if second_error == (2, "") else second_error]
    assert both.undo == {"b": True, "f": True}
    assert samcal.load("j").to_dict() == both.to_dict()


@given(
    st.lists(
        st.sampled_from([None, None, "error: a", "fatal: b", (125, "")]), min_size=14, max_size=14
    ),
    st.booleans(),
)
def test_every_cause_of_any_function_rests_on_real_runs(why, table, side_by_side):
    subsets = [
        list(itertools.compress("wxyz", bits)) for bits in itertools.product([0, 1], repeat=4)
    ]
    results = dict(zip(map(tuple, subsets), [None, *table, "error: a"], strict=True))
    calls = []

    def program(made):
        calls.append(made)
        return results[tuple(made)]

    cause = why(program, "wxyz", find_all=True, jobs=1 + side_by_side)
    assert cause.status == "found" or cause.reason == "cannot test"
    for changes, error in zip(cause.causes, cause.errors, strict=True):
        failures = [error] if error else ["error: a", "fatal: b"]
        assert results[tuple(changes)] in failures
        for name in changes:
            smaller = [other for other in changes if other != name]
            assert smaller in calls
            assert results[tuple(smaller)] not in failures
    if cause.undo:
        rest = [name for name in "wxyz" if name not in cause.undo]
        assert (rest in calls, results[tuple(rest)]) == (True, None)


PARTS = {
    "a.py": ["h1", "h2"],
    "b.py": ["h1", "h2", "h3", "h4"],
    "b.py/h3": ["l1", "l2", "l3"],
    "lock": ["numpy", "scipy"],
    "lock/scipy": Parts(tuple(f"1.{n}" for n in range(20)), ordered=True),
}


def nested(made):
    return "error: no" if {"b.py/h3/l2", "lock/scipy/1.13"} <= set(made) else None


@pytest.mark.parametrize("options", [{}, {"jobs": 3}, {"flaky": True}])
def test_only_the_needed_changes_are_opened_and_down_to_their_finest_part(why, options):
    cause = why(nested, ["a.py", "b.py", "c.py", "lock"], PARTS, journal="j", **options)
    assert cause.details == {"b.py": ["h3 > l2"], "lock": ["scipy > 1.13"]}
    with open("j") as journal:
        assert '"of": ["a.py"]' not in journal.read()
    assert samcal.load("j").to_dict() == cause.to_dict()


def test_a_search_among_parts_resumes_at_every_run_with_none_lost(why):
    names = ["a.py", "b.py", "c.py", "lock"]
    whole = why(nested, names, PARTS)
    for budget in range(whole.queries):
        part = why(nested, names, PARTS, budget=budget, journal="j")
        assert (part.status, part.queries) == ("stopped", budget)
        assert "Stopped" in str(samcal.load("j"))
    resumed = why(nested, names, PARTS, journal="j")
    assert (resumed.runs, resumed.details) == (whole.runs, whole.details)


def test_parts_obey_the_constraints_on_their_changes(why):
    calls = []

    def program(made):
        calls.append({leaf.split("/")[0] for leaf in made})
        return "error: no" if "b.py/h2" in made else None

    cause = why(program, ["a.py", "b.py", "c.py"], PARTS, require=["`c.py` or not `b.py`"])
    assert cause.details == {"b.py": ["h2"], "c.py": []}
    assert all("c.py" in files for files in calls if "b.py" in files)


def test_two_causes_in_one_file_are_told_apart(why):
    def program(made):
        return next((f"error: {name}" for name in ("boom", "bang") if f"a/{name}" in made), None)

    parts = {"a": ["boom", "fine", "bang"]}
    text = str(why(program, ["a", "b"], parts))
    assert "Undoing just that is not enough" in text
    assert "error: bang" in text
    assert why(program, ["a", "b"], parts, find_all=True).errors == ["error: boom", "error: bang"]
