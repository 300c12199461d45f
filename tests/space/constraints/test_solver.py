"""These tests check that the solver agrees with Python, and can be interrupted."""

import itertools
import random
import signal
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import points

import samcal
from samcal.space.constraints.domain import Domain

FEATURES = {
    "a": [False, True],
    "b": [False, True],
    "m": ["x", "y", "z"],
    "i": range(-2, 5),
    "j": range(1, 6),
    "k": range(0, 9, 2),
    "v": [1, 2.5, 4],
}
NUMBERS = st.sampled_from(["i", "j", "k", "v"])
ATOMS = st.one_of(
    st.sampled_from(
        [
            "a",
            "b",
            "a == b",
            "m == 'y'",
            'm != "x"',
            "m in ['x', 'z']",
            "i not in (0, 3,)",
            "1 < j <= 4",
            "k == 4",
            "v != 2.5",
        ]
    ),
    st.builds(
        "{} {} {}".format, NUMBERS, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), NUMBERS
    ),
    st.builds(
        "{} {} {}".format,
        st.sampled_from([-3, 0, 2.5, 4, 99]),
        st.sampled_from(["<", "<=", ">", ">="]),
        NUMBERS,
    ),
)
CONSTRAINTS = st.recursive(
    ATOMS,
    lambda part: (
        st.builds("not {}".format, part)
        | st.builds("({} {} {})".format, part, st.sampled_from(["and", "or"]), part)
    ),
    max_leaves=4,
)
EVERY = points(FEATURES)


@pytest.mark.slow
@given(CONSTRAINTS)
def test_constraints_mean_what_python_means_also_in_the_solver(text):
    code = compile(text, "constraint", "eval")
    allowed = [bool(eval(code, {}, point)) for point in EVERY]
    if not any(allowed):
        with pytest.raises(samcal.UsageError, match="no point can meet"):
            Domain(FEATURES, [text])
        return
    domain = Domain(FEATURES, [text])
    solver = domain._solver
    for point, expected in random.Random(0).sample(list(zip(EVERY, allowed, strict=True)), 150):
        row = domain.space.encode(point)
        fixed = [solver.equals(*pair) for pair in enumerate(row)]
        assert domain.allows(row) == expected
        assert (solver.solve(fixed, row) == row) == expected


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_hard_question_to_the_solver_can_be_interrupted(number):
    names = [f"p{n}" for n in range(13)]
    arguments = [f"--features={name}={','.join('abcdefghijkl')}" for name in names]
    arguments += [f"--require={a} != {b}" for a, b in itertools.combinations(names, 2)]
    script = (
        "import threading, time, samcal.cli\n"
        "def tell():\n"
        "    while threading.active_count() < 3: time.sleep(0.01)\n"
        "    print('solving', flush=True)\n"
        "threading.Thread(target=tell, daemon=True).start()\n"
        "samcal.cli.main()"
    )
    command = [sys.executable, "-c", script, "learn", "--interactive", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            process.send_signal(number)
            assert process.wait(30) == 130
        finally:
            process.kill()
