"""DIMACS feature models become on/off features and constraints."""

import json
import re
from pathlib import Path

import pytest
from support import points

import samcal
from samcal.formats.model_file import read_model
from samcal.formats.problem import Problem
from samcal.space.constraints.domain import Domain

DIMACS = "c 1 Root\nc 2 4 GB\nc 3 or\np cnf 4 3\n1 0\n-2\n-3 0 2 3 4 0\n"


def read(text, name="model"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_model(name)


def allowed(problem):
    domain = Domain(problem.features, problem.require)
    return [
        tuple(p.values()) for p in points(problem.features) if domain.allows(domain.space.encode(p))
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_variables_are_named_and_clauses_hold(encoding):
    problem = read(DIMACS.replace("\n", "\r\n").encode(encoding), "model.toml")
    assert list(problem.features) == ["Root", "4 GB", "or", "x4"]
    assert allowed(problem) == [
        p for p in allowed(Problem(problem.features)) if p[0] and not (p[1] and p[2]) and any(p[1:])
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIMACS.replace("-3", "-5"), "line 7: the header has no variable 5"),
        (DIMACS.replace("-3", "x"), "line 7: expected a whole number"),
        (DIMACS.replace("4 3", "4 9"), "line 4: the header says 9 clauses, but there are 3"),
        ("p cnf 99999999 0", "line 1: there must be 1 to 10,000"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(samcal.FileError, match=re.escape(message)):
        read(text)


def test_names_reach_a_command(cli):
    read(DIMACS, "parts.cnf")
    script = 'for a; do [ "$a" = "4 GB" ] && exit 1; done; exit 0'
    printed = cli("learn", "--json", "parts.cnf", "--", "sh", "-c", script, "sh", "{flags}").stdout
    assert '"4 GB"' in json.dumps(json.loads(printed)["tree"])


@pytest.mark.parametrize(
    ("comments", "names"),
    [
        (["CONFIG_NET bool", 'CONFIG_DIR nonbool "a b"'], ["CONFIG_NET", "CONFIG_DIR"]),
        (["CONFIG_ONE choice_bool", "ROOT"], ["CONFIG_ONE", "ROOT"]),
        (["Packed bool", "4 GB"], ["Packed bool", "4 GB"]),
        (["Search string", "Root"], ["Search string", "Root"]),
    ],
)
def test_a_kconfig_type_is_no_part_of_a_name(comments, names):
    text = f"c 1 {comments[0]}\nc 2 {comments[1]}\np cnf 2 1\n1 2 0\n"
    assert list(read(text).features) == names
