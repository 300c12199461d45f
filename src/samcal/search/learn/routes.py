"""Which search suits the options and the size of the problem."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from samcal.engines.exact import limits
from samcal.engines.exact.engine import ExactEngine
from samcal.engines.protocol import Engine
from samcal.search.learn.depth.posterior import PosteriorSearch
from samcal.search.learn.depth.proof import ProofStrategy
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.open.search import OpenStrategy
from samcal.search.learn.strategy import Strategy
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain

_OUTPUTS_ASSUMED = 32  # each distinct output has an engine of its own


class Route(NamedTuple):
    new_search: Callable[[], Strategy]
    note: str | None = None


def choose_route(
    evidence: Evidence, settings: Settings, many: bool, counters: Executor | None
) -> Route:
    domain, depth, noisy = evidence.domain, settings.depth, settings.noise > 0
    if settings.engine != "exact":
        engine = _paper_engine(domain, settings, many, counters)
        return Route(lambda: ProofStrategy(evidence, settings, engine))
    note = None if depth is None else _too_large(domain.space.test_count, depth, noisy, many)
    if depth is None or note:
        return Route(lambda: OpenStrategy(evidence, settings, many), note)
    bounded = PosteriorSearch if noisy else ProofStrategy
    return Route(lambda: bounded(evidence, settings, ExactEngine(domain, depth, settings.noise)))


def _paper_engine(
    domain: Domain, settings: Settings, many: bool, executor: Executor | None
) -> Engine:
    from samcal.engines.sat.counting_engine import PaperEngine, check_supported
    from samcal.engines.sat.native import ModelCounter

    depth = check_supported(
        settings.engine, domain, settings.depth, settings.noise or settings.flaky, many
    )
    seed = settings.seed % (2**31 - 1) + 1
    counter = ModelCounter(settings.engine, seed, settings.epsilon, settings.delta)
    return PaperEngine(
        domain,
        depth,
        counter,
        jobs=settings.jobs,
        max_rounds=settings.max_rounds,
        executor=executor,
    )


def _too_large(tests: int, depth: int, noisy: bool, many: bool) -> str | None:
    memory = limits.memory_allowed() // (_OUTPUTS_ASSUMED if many else 1)
    fits = limits.deepest(tests, memory // limits.CELL_BYTES, noisy)
    if min(depth, tests) <= fits:
        return None
    if fits < 0:
        why = f"the exact engine takes at most {limits.MAX_TESTS:,} tests"
    else:
        need = limits.memory_needed(tests, depth, noisy) / 1e9
        size = f"about {need:,.1f}" if need < 1e6 else "over a million"
        why = f"it needs {size} GB of memory, of {memory / 1e9:.2g} allowed; depth {fits} would fit"
    return (
        f"A proof at depth {depth} over {tests:,} tests is too large ({why}), "
        "so the search runs as if no depth were given."
    )
