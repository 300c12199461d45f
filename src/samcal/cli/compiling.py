"""The very first run: half of the kernels are compiled into the cache by a second process."""

from __future__ import annotations

import atexit
import subprocess
import sys

from samcal.cli.group import say
from samcal.engines.exact.climb import climb
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.table import Table
from samcal.engines.heuristic.packing import pack
from samcal.engines.jit import is_cached, thread_count
from samcal.learning.checks.hunter import Hunter
from samcal.learning.evidence import Evidence
from samcal.model.domain import Domain


def compile_ahead(helped: bool) -> None:
    """Only a run with a depth is `helped`: any other needs these same kernels first."""
    if is_cached(climb if helped else pack):  # a small search may never need the first
        return
    say("Compiling kernels, which takes about fifteen seconds. They are kept for next time.")
    if helped and thread_count() > 1:
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(helper.kill)


def _use_later_kernels() -> None:
    """Those that a run with a depth needs only after it has compiled the second pass."""
    domain = Domain(3)
    evidence = Evidence(domain, 0)
    evidence.add((0, 0, 0), "check")
    evidence.add((1, 1, 1), "check")
    Hunter(evidence).aim([0], {}, 0)
    Table(Grid(domain, domain.space.tests()), 1, 0.0).load([((0, 0, 0), 0)])


if __name__ == "__main__":
    _use_later_kernels()
