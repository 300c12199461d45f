"""`check` notices what has changed, and nothing else."""

import itertools
import random
import subprocess
from pathlib import Path

import pytest
from support import Counting, booleans, flipping, union

import samcal

RULES = ("x1 x2", "x3 !x4", "x2 x5 x6")


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("checked") / "j"
    samcal.learn(union(*RULES), 10, journal=path)
    return path


def test_an_unchanged_box_passes_in_half_the_runs_and_the_journal_is_only_read(journal):
    before, box = journal.read_bytes(), Counting(union(*RULES))
    assert samcal.check(journal, box, jobs=3).same
    assert len(set(box.calls)) == len(box.calls) <= samcal.load(journal).queries / 2
    assert journal.read_bytes() == before


@pytest.mark.slow
def test_every_new_pair_lost_rule_and_lost_condition_is_noticed(journal):
    result, old = samcal.load(journal), union(*RULES)
    values = [f"{sign}x{number}" for number in range(1, 11) for sign in ("", "!")]
    pairs = [f"{a} {b}" for a, b in itertools.combinations(values, 2) if b != f"!{a}"]
    variants = [[*RULES, pair] for pair in pairs[::3] if pair not in ("x1 x2", "x3 !x4")]
    for rule in RULES:
        others = [other for other in RULES if other != rule]
        shorter = itertools.combinations(rule.split(), len(rule.split()) - 1)
        variants += [others, *([*others, " ".join(words)] for words in shorter)]
    for rules in variants:
        new = union(*rules)
        changes = samcal.check(result, new).changes
        assert changes, rules
        assert all((c.before, c.after) == (old(c.example), new(c.example)) for c in changes)


@pytest.mark.slow
def test_a_threshold_that_moves_by_one_is_noticed():
    def box(low, high):
        return lambda p: p["x1"] and low <= p["n"] <= high

    result = samcal.learn(box(300, 700), {"n": range(1000), **booleans(3)})
    assert samcal.check(result, box(300, 700)).same
    for ends in [(299, 700), (301, 700), (300, 699), (300, 701)]:
        assert not samcal.check(result, box(*ends)).same


@pytest.mark.slow
def test_an_option_that_ends_the_program_early_hides_no_new_conflict():
    def box(*rules):
        return lambda p: "error" if not p["x9"] and union(*rules)(p) else "ok"

    result = samcal.learn(box("x1 x2", "x3 x4"), 9)
    for a, b in itertools.combinations(range(4, 9), 2):
        assert not samcal.check(result, box("x1 x2", "x3 x4", f"x{a} x{b}")).same


@pytest.mark.slow
@pytest.mark.parametrize("option", [{"flaky": True}, {"noise": 0.1}])
def test_runs_that_may_err_are_repeated(option):
    def box(seed, *rules):
        if "noise" in option:
            return flipping(union(*rules), 0.1, seed)
        chance = random.Random(seed)
        return lambda p: union(*rules)(p) and chance.random() < 0.4

    result = samcal.learn(box(0, "x1 x2", "x3 x4"), 7, **option)
    assert all(samcal.check(result, box(seed, "x1 x2", "x3 x4")).same for seed in range(20))
    assert not samcal.check(result, box(1, "x1 x2")).same
    assert not samcal.check(result, box(1, "x1 x2", "x3 x4", "x5 x6")).same


def test_many_outputs_and_a_new_one():
    def old(p):
        return {"a": p["x1"] and p["x2"], "b": p["x3"]}

    samcal.learn_many(old, 3, journal="j")
    assert samcal.check("j", old).same
    changes = samcal.check("j", lambda p: {**old(p), "a": p["x1"], "c": 1}).changes
    assert {(c.output, c.before, c.after) for c in changes} == {("a", False, True), ("c", None, 1)}


def test_known_runs_are_never_run_and_objects_come_from_the_features():
    def call(convert, x):
        assert (convert, x) != (bytes, 2)
        convert([x]) if x else None

    features = {"convert": [float, list, bytes], "x": [0, 1, 2]}
    known = [({"convert": bytes, "x": 2}, "ok")]
    samcal.learn(samcal.Call(call), features, known=known, journal="j")
    assert samcal.check("j", samcal.Call(call), features).same
    with pytest.raises(samcal.UsageError, match="give the features"):
        samcal.check("j", samcal.Call(call))
    with pytest.raises(samcal.UsageError, match="labelled by 'type'"):
        samcal.check("j", samcal.Call(call, label="message"), features)


def test_no_check_passes_without_having_compared_its_runs(journal):
    def interrupted(point):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        samcal.check(journal, interrupted)
    with pytest.raises(samcal.UsageError, match="no run"):
        samcal.check(samcal.learn(pytest.fail, 3, budget=0), pytest.fail)
    with pytest.raises(samcal.UsageError, match="same"):
        assert samcal.check(journal, union("x1"))


@pytest.mark.slow
@pytest.mark.usefixtures("samcal_on_path")
def test_the_command_checks_another_checkout_and_its_advice_learns_the_change(cli, monkeypatch):
    def write_tool(folder, *conflicts):
        cases = "".join(f'*{words}*) echo "$0: not with {words}"; exit 1;; ' for words in conflicts)
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "tool").write_text(f'#!/bin/sh\ncase $(printf %s "$@") in {cases}esac\n')
        Path(folder, "tool").chmod(0o755)

    write_tool("one", "-a-b")
    write_tool("two", "-a-b")
    flags = ["--flags", "-a -b -c", "--flag", "-k 2", "--label", "stdout"]
    tool = Path("one/tool").absolute()
    cli("learn", *flags, "--journal", "../two/j.jsonl", "--", tool, "{flags}", cwd="one")
    monkeypatch.chdir("two")
    assert "No change found" in cli("check", "j.jsonl", "--jobs", "2").stdout

    write_tool(".", "-a-b", "-c-k2")
    out = cli("check", "j.jsonl", status=1).stdout
    assert f"    $ {Path('tool').absolute()} -c -k 2\n" in out
    cli("check", "j.jsonl", "--", tool, "{flags}")
    assert samcal.check("j.jsonl", samcal.Command([tool, "{flags}"], label="stdout")).same
    cli("check", "j.jsonl", "--shell", f"{tool} {{flags}}")
    cli("check", "j.jsonl", "--", "./absent", "{flags}", status=2)
    advice = out.partition("learn the new rules: ")[2]
    again = subprocess.run(advice, shell=True, capture_output=True, text=True)
    assert 'not with -c-k2" when -c and `-k 2`' in again.stdout.partition("\nadded: ")[2]
