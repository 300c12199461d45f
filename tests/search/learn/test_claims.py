"""No confident wrong answer: controls, the words of a claim, and "no failure found"."""

import itertools
import random
from pathlib import Path

import pytest
from support import Counting, booleans, controls, points, union

import samcal

FLAGS = ["--flags", "-a -b -c -d -e -f -g -h"]


@pytest.mark.slow
@pytest.mark.parametrize("depth", [[], ["--depth", "3"]])
def test_a_run_that_leaves_something_behind_is_named(cli, depth):
    script = 'case "$*" in *-d*) touch stale;; esac; [ ! -f stale ]'
    seed = ["--seed", "3"]
    done = cli("learn", *FLAGS, *depth, *seed, "--", "sh", "-c", script, "sh", "{flags}", status=1)
    assert "Things changed after run 1" in done.stderr
    assert "{tmp}" in done.stderr
    assert not done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("after", [3, 20, 60])
def test_a_black_box_that_changes_at_any_time_is_never_claimed(after):
    box = Counting(lambda p: len(box.calls) > after or (p["x1"] and p["x2"]))
    with pytest.raises(samcal.FlakyError, match="changed after run") as caught:
        samcal.learn(box, 12)
    assert caught.value.result.status == "stopped"


def test_controls_end_a_run_and_begin_a_resumed_one_unless_checks_is_0():
    box = union("x1 x2")
    assert [run.role for run in samcal.learn(box, 12).runs[-2:]] == ["control"] * 2
    assert controls(samcal.learn(box, 12, checks=0)) == 0
    samcal.learn(box, 12, budget=15, journal="j")
    changed = Counting(lambda p: not box(p))
    with pytest.raises(samcal.FlakyError):
        samcal.learn(changed, 12, journal="j")
    assert len(changed.calls) == 1


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 3])
def test_a_finished_journal_costs_only_four_controls(monkeypatch, jobs):
    box = Counting(union("x1 x2"))
    result = samcal.learn(box, 12, journal="j")
    box.calls.clear()
    # A later version of samcal may want more checks, and the answer must stand all the same.
    monkeypatch.setattr("samcal.search.learn.checks._BASE_CHECKS", 300)
    again = samcal.learn(box, 12, journal="j", jobs=jobs)
    assert (again.status, again.tree) == (result.status, result.tree)
    assert len(box.calls) == 4
    controls = samcal.load("j").runs[len(result.runs) :]
    assert sorted(run.label for run in controls) == [False, False, True, True]
    assert samcal.load("j").status == result.status


def test_a_finished_journal_claims_nothing_once_a_sourced_file_is_edited(cli):
    Path("lib.sh").write_text('case "$*" in *-a*-b*) exit 1;; *-c*) exit 2;; esac')
    Path("run.sh").write_text(". ./lib.sh")
    line = ["learn", "--flags", "-a -b -c", "--journal", "j", "--", "sh", "run.sh", "{flags}"]
    assert "Proved" in cli(*line).stdout
    assert "Proved" in cli(*line).stdout
    Path("lib.sh").write_text('case "$*" in *-a*-b*) exit 1;; esac')
    assert samcal.load("j").status == "proved"
    done = cli(*line, status=1)
    assert "since the journal was finished" in done.stderr
    assert "Proved" not in done.stdout
    assert samcal.load("j").status == "stopped"


@pytest.mark.slow
def test_proved_is_said_only_for_a_given_bound_or_every_point():
    box = union("x1 x2")
    result = samcal.learn(box, 20)
    assert result.status == "tested"
    assert result.summary.startswith("Tested: ")
    assert f"If no more than {result.depth} options interact" in result.summary
    assert 0 < result.error_rate < 1
    assert "%" not in str(result)
    assert "samcal report: tested" in samcal.export(result, "html")
    assert samcal.learn(box, 20, depth=2).summary.startswith("Proved: ")
    assert samcal.learn(box, 3).summary.startswith("Proved: every point was run")


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["-n -r", "-n -g -h -r -u -s -b -f -z -m -d -M"])
def test_a_command_that_always_fails_stops_soon_and_shows_its_error(cli, flags):
    out = cli("learn", "--flags", flags, "--", "sort", "{flags}", "missing.txt", status=3).stdout
    assert "missing.txt: No such file" in out
    assert int(out.splitlines()[-1].partition(" runs. Stopped (every run gave exit 2)")[0]) <= 60


@pytest.mark.slow
def test_a_function_that_works_with_just_one_option_is_not_given_up():
    def box(**options):
        if [name for name in options if options[name]] != ["x17"]:
            raise ValueError

    assert "ok" in [run.label for run in samcal.learn(samcal.Call(box), 20, budget=60).runs]


@pytest.mark.slow
def test_no_failure_found_says_which_combinations_were_run():
    features = {"a": list(range(7)), "b": list(range(6)), "c": list(range(5)), **booleans(8)}
    require = ["a != 3 or x1", "not (b == 1 and c == 2 and x2)"]
    result = samcal.learn(lambda p: "ok", features, require=require)
    assert "no failure found" in result.summary.lower()
    assert "up to 3 values" in result.summary

    def allowed(p):
        return (p["a"] != 3 or p["x1"]) and not (p["b"] == 1 and p["c"] == 2 and p["x2"])

    def triples(some_points):
        return {triple for p in some_points for triple in itertools.combinations(p.items(), 3)}

    small = {name: features[name] for name in ("a", "b", "c", "x1", "x2", "x3")}
    assert triples(points(small, allowed)) <= triples(run.point for run in result.runs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_three_way_failure_of_large_categories_is_not_missed(seed):
    features = {"a": list(range(10)), "b": list(range(9)), "c": list(range(8)), **booleans(5)}
    rng = random.Random(seed)
    wanted = {name: rng.choice(features[name]) for name in "abc"}
    result = samcal.learn(lambda p: wanted.items() <= p.items(), features, seed=seed)
    unusual = samcal.rules(result)[0]
    assert unusual.condition == " and ".join(f"{name} == {v}" for name, v in wanted.items())


@pytest.mark.slow
def test_triples_that_take_too_many_runs_are_not_claimed():
    result = samcal.learn(lambda p: 0, {name: list(range(15)) for name in "abcd"})
    assert "up to 2 values" in result.summary
    assert result.queries < 800


@pytest.mark.slow
def test_a_sampled_range_says_how_wide_an_interval_could_hide_and_a_known_run_finds_it():
    box, features = Counting(lambda p: p["port"] == 40_404), {"port": range(65_536)}
    summary = samcal.learn(box, features, checks=30).summary
    ports = sorted({-1, 65_536, *(port for (port,) in box.calls)})
    before, after = max(itertools.pairwise(ports), key=lambda pair: pair[1] - pair[0])
    assert f"port at {before + 1} to {after - 1} ({after - before - 1:,} values)" in summary
    found = samcal.learn(box, features, known=[({"port": 40_404}, True)])
    assert samcal.rules(found)[0].condition == "port == 40404"


def test_the_example_of_a_call_has_every_keyword():
    def read(low_memory=True, **options):
        if options["k0"] == 2 and not low_memory:
            raise ValueError

    keywords = {"low_memory": [True, False], **{f"k{n}": [1, 2] for n in range(12)}}
    assert "at low_memory=False, k0=2, k1=1," in str(samcal.learn(samcal.Call(read), keywords))
