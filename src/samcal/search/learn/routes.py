"""The choice of the strategy that suits the options and the size of the problem."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

from samcal.engines.exact import limits
from samcal.engines.protocol import Engine
from samcal.search.learn.depth.single_test import SingleTestEngine
from samcal.search.learn.evidence import Evidence
from samcal.search.learn.open.strategy import OpenStrategy
from samcal.search.learn.strategy import Strategy
from samcal.search.settings import Settings
from samcal.space.constraints.domain import Domain

# Each distinct output has an engine of its own, and how many there are is not known beforehand.
_OUTPUTS_SHARING_MEMORY = 32
_LARGEST_COUNTER_SEED = 2**31 - 1  # the model counters take a positive 32-bit seed


class SearchRoute(NamedTuple):
    """How to make each output's strategy, and a note if that is not what the user asked for."""

    new_strategy: Callable[[], Strategy]
    note: str | None = None


def choose_route(
    evidence: Evidence, settings: Settings, many_outputs: bool, counters: Executor | None
) -> SearchRoute:
    """Choose the strategy. `counters` runs the model counters, if the engine is the paper's."""
    domain, depth = evidence.domain, settings.depth

    def open_strategy() -> Strategy:
        return OpenStrategy(evidence, settings, many_outputs)

    if depth is None and settings.engine == "exact":
        return SearchRoute(open_strategy)
    # These imports are late, as they load Numba.
    from samcal.engines.exact.engine import ExactEngine
    from samcal.search.learn.depth.posterior import PosteriorStrategy
    from samcal.search.learn.depth.proof import ProofStrategy

    if depth is None or settings.engine != "exact":
        engine = _paper_engine(domain, settings, many_outputs, counters)
        return SearchRoute(lambda: ProofStrategy(evidence, settings, engine))
    noisy = settings.noise > 0
    if note := _note_if_too_large(domain.space.test_count, depth, noisy, many_outputs):
        if depth == 1 and not noisy:
            return SearchRoute(lambda: ProofStrategy(evidence, settings, SingleTestEngine(domain)))
        return SearchRoute(open_strategy, note)
    strategy = PosteriorStrategy if noisy else ProofStrategy
    return SearchRoute(
        lambda: strategy(evidence, settings, ExactEngine(domain, depth, settings.noise))
    )


def _paper_engine(
    domain: Domain, settings: Settings, many_outputs: bool, executor: Executor | None
) -> Engine:
    """Return the engine that counts trees with a model counter, if it supports the options."""
    from samcal.engines.sat.counting_engine import PaperEngine, check_supported
    from samcal.engines.sat.native import ModelCounter

    runs_may_err = settings.noise or settings.flaky
    depth = check_supported(settings.engine, domain, settings.depth, runs_may_err, many_outputs)
    seed = settings.seed % _LARGEST_COUNTER_SEED + 1
    counter = ModelCounter(settings.engine, seed, settings.epsilon, settings.delta)
    return PaperEngine(
        domain,
        depth,
        counter,
        jobs=settings.jobs,
        max_rounds=settings.max_rounds,
        executor=executor,
    )


def _note_if_too_large(tests: int, depth: int, noisy: bool, many_outputs: bool) -> str | None:
    """Return a note for the user if the exact engine cannot hold this depth, and else None."""
    memory = limits.memory_allowed()
    if many_outputs:
        memory //= _OUTPUTS_SHARING_MEMORY
    deepest = limits.deepest(tests, memory // limits.CELL_BYTES, noisy)
    if min(depth, tests) <= deepest:
        return None
    if deepest < 0:
        obstacle = f"the exact engine takes at most {limits.MAX_TESTS:,} tests"
    else:
        gigabytes = limits.memory_needed(tests, depth, noisy) / 1e9
        amount = f"about {gigabytes:,.1f}" if gigabytes < 1e6 else "over a million"
        obstacle = (
            f"it needs {amount} GB of memory, of {memory / 1e9:.2g} allowed; "
            f"depth {deepest} would fit"
        )
    return (
        f"A proof at depth {depth} over {tests:,} tests is too large ({obstacle}), "
        "so the search runs as if no depth were given."
    )
