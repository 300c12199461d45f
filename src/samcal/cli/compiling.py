"""The compiling of kernels behind the runs, by a second process that fills Numba's cache.

The search compiles any kernel that it needs and does not find there. So the second process only
saves time, and begins with what the search needs last. All imports of kernels are late, since a
search that needs none should not load Numba.
"""

from __future__ import annotations

import atexit
import subprocess
import sys

from samcal.cli.group import say
from samcal.search.learn.evidence import Evidence
from samcal.space.constraints.domain import Domain


def compile_ahead(bounded: bool, timed: bool) -> None:
    """Start the second process, unless the kernels are cached.

    A `bounded` search has a depth. Runs that are `timed` must not share the machine.
    """
    from samcal.engines import jit
    from samcal.engines.exact.downward import descend
    from samcal.engines.heuristic.suspects import draw_suspects

    if jit.is_cached(descend if bounded else draw_suspects):  # a search may never need the other
        return
    say("Compiling kernels, which can take half a minute. They are kept for next time.")
    if jit.thread_count() > 1 and not timed:
        stages = ["checks"] if bounded else ["proofs", "checks"]
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *stages], stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(helper.kill)


def _use_checks(domain: Domain) -> None:
    """Aim one check, and load one answer, as a search with a depth does after its first passes."""
    from samcal.engines.exact.grid import Grid
    from samcal.engines.exact.table import Table
    from samcal.search.learn.hunter import Hunter

    evidence = Evidence(domain, 0)
    evidence.add((0, 0, 0), "check")
    evidence.add((1, 1, 1), "check")
    Hunter(evidence).best_point([0], {}, seed=0, roughly=False)
    Table(Grid(domain, domain.space.tests()), 1, 0.0).load([((0, 0, 0), 0)])


def _use_proofs(domain: Domain) -> None:
    """Ask one question, as a search with no depth does last of all."""
    from samcal.engines.exact.engine import ExactEngine

    ExactEngine(domain, 2).question(0)


if __name__ == "__main__":
    for stage in sys.argv[1:]:
        {"checks": _use_checks, "proofs": _use_proofs}[stage](Domain(3))
