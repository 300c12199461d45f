"""Guesses from an error, on libraries whose edits lean on each other."""

import json
from pathlib import Path

import pytest
from folder_support import write

HUNKS = [f"h{n}" for n in range(64)]


def searching(cause):
    return sum(run.role != "control" for run in cause.runs)


def test_a_guess_is_grown_by_the_module_that_it_lacks(why):
    names = [*(f"pkg/part{n}.py" for n in range(40)), "pkg/retry.py", "pkg/util/util.py"]

    def program(made):
        if "pkg/retry.py" not in made:
            return None
        if "pkg/util/util.py" not in made:
            return "ModuleNotFoundError: No module named 'pkg.util.util'"
        return "TypeError: retry() got an unexpected keyword argument 'tries'"

    cause = why(program, names)
    assert set(cause.changes) == {"pkg/retry.py", "pkg/util/util.py"}
    assert searching(cause) <= 4


def test_a_failed_test_points_at_the_file_that_it_is_named_after(why):
    names = [*(f"part{n}.py" for n in range(30)), "ledger.py"]
    cause = why(lambda made: "ledger.py" in made and "FAILED test_ledger.py::test_sum", names)
    assert (list(cause.changes), searching(cause)) == (["ledger.py"], 1)


def test_a_vague_error_is_not_put_down_to_half_a_refactoring(why):
    def program(made):
        if "core/h3" in made and "core/h60" not in made:
            return "NameError: a name is gone"
        is_half_done = "core/h20" in made and "core/h50" not in made
        return "AssertionError" if is_half_done or "core/h41" in made else None

    cause = why(program, ["core", "docs"], {"core": HUNKS}, is_code=True)
    assert cause.details == {"core": ["h41"]}
    assert list(cause.undo) == ["core"]


def test_a_whole_hunk_is_undone_if_one_of_its_lines_is_not_enough(why):
    def program(made):
        return "error: no exit" if {"core/b/raise", "core/b/exit"} & set(made) else None

    parts = {"core": ["a", "b"], "core/b": ["raise", "exit"]}
    cause = why(program, ["core", "docs"], parts)
    assert len(cause.details["core"]) == 1
    assert list(cause.undo) == ["core"]
    assert len(why(program, ["core", "docs"], parts, find_all=True).causes) == 2


@pytest.mark.slow
def test_a_hunk_gets_the_import_of_its_own_file(cli):
    def modules(edited):
        header = "import math\n\n\n" if edited else ""
        limit = "math.inf" if edited else "0"
        text = f"{header}def f():\n    pass\n\n\nLIMIT = {limit}\n"
        return {f"m{n}.py": text for n in range(12)}

    write(Path("old"), modules(edited=False))
    write(Path("new"), modules(edited=True))
    line = "cd {dir} && python3 -S -B -c 'import m7; int(m7.LIMIT)'"
    done = cli("why", "--good-dir", "old", "--bad-dir", "new", "--json", "--shell", line)
    cause = json.loads(done.stdout)
    assert list(cause["changes"]) == ["m7.py"]
    assert cause["error"].startswith("OverflowError")
