"""The very first run: half of the kernels are compiled into the cache by a second process."""

from __future__ import annotations

import atexit
import subprocess
import sys

from samcal.cli.group import say
from samcal.engines.exact.climb import climb
from samcal.engines.exact.engine import ExactEngine
from samcal.engines.exact.grid import Grid
from samcal.engines.exact.table import Table
from samcal.engines.heuristic.packing import pack
from samcal.engines.jit import is_cached, thread_count
from samcal.search.learn.checks.hunter import Hunter
from samcal.search.learn.evidence import Evidence
from samcal.space.constraints.domain import Domain


def compile_ahead(bounded: bool, timed: bool) -> None:
    """A `bounded` search has a depth. Runs that are `timed` must not share the machine."""
    if is_cached(climb if bounded else pack):  # a small search may never need the other
        return
    say("Compiling kernels, which can take half a minute. They are kept for next time.")
    if thread_count() > 1 and not timed:
        quiet, later = subprocess.DEVNULL, "checks" if bounded else "proofs"
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, later], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(helper.kill)


def _use_checks(domain: Domain) -> None:
    """What a search with a depth needs only after it has compiled the second pass."""
    evidence = Evidence(domain, 0)
    evidence.add((0, 0, 0), "check")
    evidence.add((1, 1, 1), "check")
    Hunter(evidence).aim([0], {}, 0)
    Table(Grid(domain, domain.space.tests()), 1, 0.0).load([((0, 0, 0), 0)])


def _use_proofs(domain: Domain) -> None:
    """What a search with no depth needs last. With no answer, the first pass is not compiled."""
    ExactEngine(domain, 2).question(0)


if __name__ == "__main__":
    {"checks": _use_checks, "proofs": _use_proofs}[sys.argv[1]](Domain(3))
