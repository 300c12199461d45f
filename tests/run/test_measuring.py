"""Measured labels. Most timings are scripted, and real programs get wide margins."""

import itertools
import random
import re
import sys
from pathlib import Path

import pytest
from support import ROOT, records

import samcal
from samcal.boxes.base import Box, Reply
from samcal.boxes.command.template import Passing
from samcal.boxes.description import CommandDescription
from samcal.search.labels import Ending
from samcal.search.measures import QUANTITIES, TOO_CLOSE, parse_measure

LEVELS = {"level": range(8)}
GOOD, BAD = (dict.fromkeys("abcdefgh", on) for on in (False, True))


class Scripted(Box):
    """A command that takes `seconds(point)`."""

    def __init__(self, seconds, label="time>1s", timeout=None):
        self.seconds, self.label, self.timeout, self.runs = seconds, label, timeout, 0

    def run(self, point):
        self.runs += 1
        taken = self.seconds(point)
        if self.timeout and taken > self.timeout:
            return Reply("timeout", ending=Ending.TIMEOUT)
        return Reply(0, seconds=taken) if self.label == "status" else Reply(False, measured=taken)

    def describe(self):
        return CommandDescription(
            argv=("x",), passing=Passing(), label=self.label, timeout=self.timeout
        )


def jittered(seconds, seed=0):
    rng = random.Random(seed)
    return lambda point: seconds(point) * rng.uniform(0.93, 1.07)


def by_level(point):
    return [0.1, 0.4, 0.7, 1.0, 1.0, 1.4, 3, 9][point["level"]]


def labels(result):
    return [result.tree.predict({"level": level}) for level in range(8)]


@pytest.mark.parametrize(
    ("text", "threshold"),
    [
        ("time>2", 2),
        ("Time >= 250 ms", 0.25),
        ("memory<1.5GB", 1.5e9),
        ("memory>2MiB", 2**21),
        ("number:a<b (.*)<-1e3", -1000),
        ("time", None),
    ],
)
def test_thresholds_are_read(text, threshold):
    assert parse_measure(text).threshold == threshold


@pytest.mark.parametrize(
    "text", ["time>", "time>2GB", "time=2", "memory>100", "time>0", "time", "number:(>1"]
)
def test_a_wrong_label_is_refused_before_any_run(text):
    with pytest.raises(samcal.UsageError):
        samcal.learn(samcal.Command("touch ran {flags}", label=text), 1)
    assert not Path("ran").exists()


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 3])
@pytest.mark.parametrize("seed", range(5))
def test_jitter_gives_the_same_tree_and_names_the_close_points(seed, jobs):
    box = Scripted(jittered(by_level, seed))
    result = samcal.learn(box, LEVELS, journal="j", jobs=jobs)
    assert labels(result) == [False] * 3 + [TOO_CLOSE] * 2 + [True] * 3
    assert result.queries == box.runs == sum("measured" in record for record in records("j"))
    notes = " ".join(result.notes)
    assert "level == 3" in notes
    assert "level == 4" in notes
    assert ("disturb" in notes) == (jobs > 1)
    assert samcal.load("j").runs == result.runs
    assert samcal.verify("j")


def test_another_threshold_needs_no_run():
    before = samcal.learn(Scripted(jittered(by_level)), LEVELS, journal="j").queries
    result = samcal.learn(Scripted(by_level, "time>5s"), LEVELS, journal="j")
    assert labels(result) == [False] * 7 + [True]
    assert result.queries == before
    assert samcal.load("j").tree == result.tree
    assert TOO_CLOSE not in " ".join(result.notes)
    with pytest.raises(samcal.FileError, match="labelled by"):
        samcal.learn(Scripted(by_level, "memory>1GB"), LEVELS, journal="j")


def test_an_exact_number_serves_a_threshold_close_to_it():
    def learn(label):
        return samcal.learn(samcal.Command("echo 10{level}", label=label), LEVELS, journal="j")

    first, second = learn("number>=103"), learn("number<105")
    assert labels(first) == [False] * 3 + [True] * 5
    assert (labels(second), second.queries) == ([True] * 5 + [False] * 3, first.queries)


@pytest.mark.parametrize("budget", range(1, 14, 2))
def test_repeats_keep_to_the_budget_and_resume(budget):
    box = Scripted(by_level)
    stopped = samcal.learn(box, LEVELS, journal="j", budget=budget)
    assert (stopped.reason, box.runs) == ("budget", budget)
    assert labels(samcal.learn(box, LEVELS, journal="j")) == labels(samcal.learn(box, LEVELS))


@pytest.mark.parametrize(
    ("later", "label"), [([5, 0.5], False), ([1.2], TOO_CLOSE), ([5], samcal.FlakyError)]
)
def test_a_control_tells_jitter_from_a_change(later, label):
    times = itertools.chain([0.5], later, itertools.repeat(later[-1]))
    box = Scripted(lambda point: 9 if point["x1"] else next(times))
    if label is samcal.FlakyError:
        with pytest.raises(label):
            samcal.learn(box, 1)
    else:
        assert samcal.learn(box, 1).tree.predict({"x1": False}) == label


@pytest.mark.parametrize("seed", range(8))
def test_runs_near_the_timeout_are_repeated(seed):
    result = samcal.learn(Scripted(jittered(by_level, seed), "status", 1.0), LEVELS)
    learned = labels(result)
    assert learned[:3] + learned[5:] == [0] * 3 + ["timeout"] * 3
    for level in (3, 4):
        assert (learned[level] == TOO_CLOSE) == (f"level == {level}" in " ".join(result.notes))


def test_a_point_that_sometimes_times_out_is_too_close_and_a_hang_is_run_once():
    times = itertools.cycle([1.1, 0.9])
    box = Scripted(lambda p: [0.1, next(times) if p["n"] == 1 else 0, 0.85][p["n"]], "status", 1.0)
    assert samcal.learn(box, {"n": [0, 1, 2]}).tree.predict({"n": 1}) == TOO_CLOSE
    assert samcal.learn(Scripted(lambda p: 9 * p["x1"], "status", 1.0), 2, checks=0).queries <= 4


@pytest.mark.parametrize("jobs", [1, 3])
def test_why_puts_the_threshold_between_the_ends_and_learn_goes_on(jobs):
    box = Scripted(jittered(lambda p: 1 + p["c"] * p["f"]), "time")
    cause = samcal.why(box, GOOD, BAD, journal="j", jobs=jobs)
    assert (cause.status, set(cause.changes), cause.queries) == ("found", {"c", "f"}, box.runs)
    assert "so the threshold is 1." in " ".join(cause.notes)
    assert samcal.load("j").changes == cause.changes
    tree = samcal.learn(box, journal="j", depth=2, checks=5).tree
    assert [tree.predict({"c": True, "f": on}) for on in (False, True)] == [False, True]


@pytest.mark.parametrize(
    ("label", "bad", "wanted"),
    [("time", 1, "no clear difference"), ("time>2s", 2, "bad side itself")],
)
def test_why_claims_nothing_from_unclear_ends(label, bad, wanted):
    cause = samcal.why(Scripted(jittered(lambda p: bad if p["a"] else 1), label), GOOD, BAD)
    assert cause.status == "stopped"
    assert wanted in " ".join([cause.summary, *cause.notes])


def test_real_programs_are_measured_and_a_failure_is_not_fast():
    def run(line, label):
        return samcal.Command(f"{line} # {{n}}", shell=True, label=label)({"n": 1})

    assert [run("sleep 0.05", f"time>{limit}") for limit in ("10ms", "1h")] == [True, False]
    assert run("exit 3", "time>1s") == "exit 3"
    grow = f"{sys.executable} -c 'b\"x\" * 90_000_000'"
    assert [run(line, "memory>80MB") for line in (grow, "true")] == [True, False]
    assert run("echo x86 took 1,200.5ms", "number>1200") is True
    assert run("echo f1=0.5 n=7 >&2", "number:f1=(\\S+)<=0.5") is True
    assert run("echo 3 loss nan", "number>1") == "no number"


@pytest.mark.parametrize("label", ["memory>3MB", "memory<=500kB"])
def test_a_threshold_under_the_floor_of_memory_is_refused_before_any_run(label):
    with pytest.raises(samcal.UsageError, match="too low to be measured: the floor") as refusal:
        samcal.learn(samcal.Command("touch ran {flags}", label=label), 1)
    assert not Path("ran").exists()
    advised = re.search(r"Give (\S+ MB) or more", str(refusal.value))[1]
    assert samcal.Command("true {flags}", label=f"memory>{advised}")({"x": True}) is False


def test_an_amount_at_the_floor_is_shown_as_a_bound():
    result = samcal.learn(Scripted(lambda p: 90e6 if p["x1"] else 7.3e6, "memory>50MB"), 1)
    assert "7.3 MB or less to 90.0 MB" in " ".join(result.notes)
    cause = samcal.why(Scripted(lambda p: 7.3e6, "memory"), GOOD, BAD)
    assert "at most 7.3 MB on the good side" in " ".join(cause.notes)
    assert "floor" in " ".join(cause.notes)
    assert "floor" not in " ".join(result.notes)


@pytest.mark.parametrize("quantity", QUANTITIES, ids=lambda quantity: quantity.name)
def test_every_quantity_is_measured_exported_and_documented(quantity):
    box = samcal.Command("echo score=0.5 {flags}", label=quantity.example)
    result = samcal.learn(box, 1, checks=0)
    assert {type(run.label) for run in result.runs} == {bool}
    Path("k.csv").write_text(samcal.export(result, "csv"))
    assert f"measured {quantity.name}" in Path("k.csv").read_text()
    assert samcal.learn(box, 1, checks=0, known="k.csv").queries == 0
    assert f"| `{quantity.name}` |" in (ROOT / "docs/measuring.md").read_text()


def test_known_runs_may_give_measurements():
    box = samcal.Command("sleep {n}", label="time>1s")
    Path("k.csv").write_text("n,label,measured time\n0,True,200ms\n1,3.5,\n2,exit 1,\n3,no,\n")
    for known in ("k.csv", [({"n": n}, x) for n, x in enumerate([0.2, "3.5s", "exit 1", False])]):
        result = samcal.learn(box, {"n": [0, 1, 2, 3]}, known=known)
        assert [run.label for run in result.runs] == [False, True, "exit 1", False]
        assert result.queries == 0


def test_rules_and_exports_carry_the_measurements():
    result = samcal.learn(Scripted(by_level), LEVELS, journal="j")
    text = samcal.export("j", "rules")
    assert "time > 1s when level" in text
    assert "measured 1 s" in text
    assert "time &gt; 1s" in samcal.export(result, "html")
    Path("k.csv").write_text(samcal.export(result, "csv"))
    again = samcal.learn(samcal.Command("false {level}", label="time>2s"), LEVELS, known="k.csv")
    assert (labels(again), again.queries) == ([False] * 6 + [True] * 2, 0)
