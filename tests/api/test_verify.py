import dataclasses
import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from pysat.formula import CNF
from pysat.solvers import Solver
from support import answered_problems, full_trees, random_box, records, write_records

import samcal
from samcal.engines.sat.native import ModelCounter, solve
from samcal.engines.sat.verifier import ByCubes, ByNodes, Witness
from samcal.search.results import result_workings


@pytest.mark.slow
@pytest.mark.parametrize("encoding", [ByNodes, ByCubes])
@given(problem=answered_problems(3))
def test_the_formula_agrees_with_brute_force(encoding, problem):
    features, require, where, answers = problem
    result = samcal.Learner(features, depth=2, require=require, known=answers).result()
    asked = [(where.index(point), label) for point, label in answers]
    fitting = [f for f in full_trees(features, 2, 3, where) if all(f[at] == y for at, y in asked)]
    assert (result.status == "refuted") == (not fitting)
    if fitting:
        tree, numbered = (
            result_workings(result).nested_tree(),
            result_workings(result).numbered.answers,
        )
        formula = Witness(result_workings(result).domain, dict(numbered))
        encoding(formula, tree, 2, numbered)
        model = solve(formula.clauses, "minisat22")
        assert (model is None) == (len(fitting) == 1)
        if model:
            at = where.index(result_workings(result).domain.space.decode(formula.row(model)))
            assert len({function[at] for function in fitting}) > 1


@pytest.fixture
def lines():
    samcal.learn(random_box(8, 3, 1), 8, depth=3, checks=0, journal="j")
    return records("j")


@pytest.mark.slow
@pytest.mark.parametrize("keep_claim", [False, True])
def test_a_journal_that_stops_short_is_rejected(cli, lines, keep_claim):
    write_records("j", lines[:-2] + lines[-1:] * keep_claim)
    assert 'differs at {"x1": ' in cli("verify", "j", status=1).stdout


def test_an_altered_label_is_rejected(lines):
    lines[5]["label"] ^= 1
    write_records("j", lines)
    verification = samcal.verify("j")
    assert (verification.status, verification.point) == ("rejected", lines[5]["point"])
    assert not verification


@pytest.mark.parametrize("claimed", [1, 4])
def test_an_altered_depth_is_rejected(lines, claimed):
    lines[-1]["result"]["depth"] = claimed
    write_records("j", lines)
    assert samcal.verify("j").status == "rejected"


@pytest.mark.slow
def test_a_deep_proof_is_verified_and_one_run_less_is_not():
    result = samcal.learn(lambda p: p["x1"] and p["x2"], 9, depth=6, checks=0)
    assert samcal.verify(result)
    assert not samcal.verify(samcal.Learner(9, depth=6, known=result.runs[:-1]).result())


@pytest.mark.slow
def test_a_time_limit_gives_unknown(cli):
    samcal.learn(random_box(30, 5, 1), 30, depth=5, checks=0, journal="j")
    assert cli("verify", "j", "--timeout", "1", status=1).stdout.startswith("Unknown")


@pytest.mark.slow
def test_a_tested_result_claims_no_proof():
    assert (
        "claims no proof"
        in samcal.verify(samcal.learn(random_box(300, 4, 1), 300, checks=3)).summary
    )


@pytest.mark.slow
@pytest.mark.usefixtures("lines")
def test_formulas_for_other_tools(cli):
    cli("verify", "j", "--dimacs", "proof.cnf")
    cli("verify", "j", "--depth", "4", "--dimacs", "doubt.cnf", status=1)
    assert [Solver(bootstrap_with=CNF(name)).solve() for name in ("proof.cnf", "doubt.cnf")] == [
        False,
        True,
    ]
    cli("export", "j", "--format", "dimacs", "-o", "trees.cnf")
    shown = Path("trees.cnf").read_text().splitlines()[1].removeprefix("c p show ").split()[:-1]
    counted = ModelCounter("ganak")(CNF("trees.cnf").clauses, list(map(int, shown)))
    assert counted == int(cli("count", "j").stdout) > 0


@pytest.mark.usefixtures("lines")
def test_verifying_loads_no_part_of_the_exact_engine():
    script = "import sys, samcal; assert samcal.verify('j'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "samcal.engines.sat.verifier" in loaded
    assert "samcal.engines.exact" not in loaded


def test_a_flaky_pass_is_no_ground_for_rejection():
    luck = random.Random(0)
    result = samcal.learn(lambda p: bool(p["x1"] and luck.random() < 0.5), 3, flaky=True)
    assert samcal.verify(result).status == "unknown"


@pytest.mark.slow
def test_a_rebuilt_program_is_mentioned_wherever_the_proof_is(cli):
    line = ["learn", "--flags", "-a -b", "--journal", "j", "--", "./q", "{flags}"]
    for build in "12":
        Path("q").write_text(f"#!/bin/sh\ntest $# -lt 2 # {build}\n")
        Path("q").chmod(0o755)
        claim = cli(*line).stdout.splitlines()[-1].partition(" runs. ")[2]
        assert claim.startswith("Unconfirmed" if build == "2" else "Proved")
        for shown in (cli("verify", "j"), cli("export", "j", "--format", "python")):
            assert ("has been rebuilt" in shown.stdout) == (build == "2")


@pytest.mark.slow
def test_a_depth_that_learn_dropped_is_not_held_against_its_result():
    features = {"a": range(100), "b": range(100)}
    result = samcal.learn(lambda p: p["a"] // 30 % 2 == 0 and p["b"] > 50, features, depth=6)
    assert "runs as if no depth were given" in result.notes[0]
    assert samcal.verify(dataclasses.replace(result, depth=None)).status == "unknown"
