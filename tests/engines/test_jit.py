import os
import subprocess
import sys

import pytest
from support import ROOT

from samcal.cli import compiling
from samcal.engines import jit

SMALL_KERNEL = """
import numpy as np
from samcal.engines.exact.grid import containing
print(containing(np.array([[1, -1], [0, -1]]), np.array([[1]], np.uint8)).tolist())
"""
LARGE_RUN = """
import samcal
box = lambda p: p["x1"] ^ (p["x7"] and p["x9"]) ^ (p["x3"] and p["x1"])
result = samcal.learn(box, 46, depth=4, budget=60)
print([list(run.point.values()) for run in result.runs])
"""


def python(*arguments, **env):
    done = subprocess.run(
        [sys.executable, *arguments], env={**os.environ, **env}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_the_kernels_also_pass_as_plain_python():
    """Which checks every index, too."""
    python(
        "-m",
        "pytest",
        "-q",
        "-x",
        "-p",
        "no:cacheprovider",
        "--hypothesis-profile=brief",  # since plain Python is far slower
        ROOT / "tests/engines/exact/test_engine.py",
        NUMBA_DISABLE_JIT="1",
    )


@pytest.mark.slow
def test_a_damaged_cache_only_costs_a_compilation(tmp_path):
    cache = str(tmp_path / "cache")
    assert python("-c", SMALL_KERNEL, NUMBA_CACHE_DIR=cache) == "[True, False]"
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert python("-c", SMALL_KERNEL, NUMBA_CACHE_DIR=cache) == "[True, False]"


@pytest.mark.slow
def test_no_writable_folder_only_costs_a_compilation():
    read_only = "import tempfile\ndef refuse(*a, **k): raise PermissionError\n"
    read_only += "tempfile.TemporaryFile = refuse\n"
    report = (
        "from samcal.engines.exact.grid import _mark_containing as k; print(k.stats.cache_path)"
    )
    assert python("-c", read_only + SMALL_KERNEL + report).split("\n") == ["[True, False]", "None"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("later", "depth", "kernels"), [("proofs", None, "climb descend"), ("checks", 2, "pack update")]
)
def test_the_second_process_compiles_what_the_first_will_call(later, depth, kernels):
    script = f"""
import runpy, sys, samcal
from samcal.engines.exact.climb import climb
from samcal.engines.exact.downward import descend
from samcal.engines.exact.table import update
from samcal.engines.heuristic.packing import pack
kernels = [globals()[name] for name in {kernels!r}.split()]
sys.argv[1:] = [{later!r}]
runpy.run_module("samcal.cli.compiling", run_name="__main__")
print([len(kernel.signatures) for kernel in kernels])
samcal.learn(lambda p: p["x1"] and p["x2"], 14, depth={depth})
print([len(kernel.signatures) for kernel in kernels])
"""
    assert python("-c", script).splitlines() == ["[1, 1]"] * 2


@pytest.mark.slow
def test_no_second_process_compiles_beside_timed_runs(monkeypatch):
    started = []
    monkeypatch.setattr(jit, "is_cached", lambda kernel: False)
    monkeypatch.setattr(jit, "thread_count", lambda: 2)
    monkeypatch.setattr(compiling.atexit, "register", lambda kill: started.append(kill.__self__))
    compiling.compile_ahead(bounded=False, timed=True)
    assert not started
    compiling.compile_ahead(bounded=False, timed=False)
    assert [helper.wait() for helper in started] == [0]


@pytest.mark.slow
def test_threads_do_not_change_the_queries():
    assert python("-c", LARGE_RUN, NUMBA_NUM_THREADS="1") == python(
        "-c", LARGE_RUN, NUMBA_NUM_THREADS="3"
    )


def test_importing_and_help_load_nothing_heavy():
    loaded = python("-c", "import sys, samcal, samcal.cli; print(*sys.modules)").split()
    assert not {"numba", "numpy", "rich", "pysat"}.intersection(loaded)
