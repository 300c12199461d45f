"""Calls into native solvers, and the worker processes in which they are made.

A solver cannot be interrupted, but a worker can be killed at once, and never outlives its parent.
`multiprocessing` would import the user's script again in each, and cannot stop a call in flight.
"""

from __future__ import annotations

import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import IO, Any, TypeVar, cast

from pysat.solvers import Solver

from samcal.engines.sat.cnf import Clause, highest_variable
from samcal.errors import SamcalError, UsageError, import_extra
from samcal.space.stand_ins import StandIn, value_from_json, value_to_json

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.1  # a wait without end could not be interrupted on every platform
_SOLVER_SCRIPT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# A solver holds the GIL, so it takes a second process to notice the parent's end.
# This guard's input closes when the parent ends, however that happens.
_GUARD_SCRIPT = "import os, sys; sys.stdin.read(); os.kill(int(sys.argv[1]), 9)"


def check_installed(engine: str) -> None:
    """Refuse an engine whose counter is missing, and say how to get it."""
    if engine == "ganak":
        import_extra("pyganak", "ganak")
        return
    try:
        import_extra("pyapproxmc", "approxmc")
    except UsageError as error:
        raise UsageError(
            f"{error}. It comes with samcal only where it has wheels, and may need a C++ compiler "
            "here; the default engine, exact, does without it"
        ) from error


@dataclass(frozen=True)
class ModelCounter:
    """A function that counts a formula's models: exactly with Ganak, or roughly with ApproxMC.

    Models that agree on the variables of the *projection* count as one. ApproxMC is within a
    factor of 1 + `epsilon`, except with the chance `delta`. The defaults are ApproxMC's own.
    """

    engine: str
    seed: int = 1
    epsilon: float = 0.8
    delta: float = 0.2

    def __call__(self, clauses: Sequence[Clause], projection: Sequence[int]) -> int:
        if self.engine == "ganak":
            import pyganak

            counter = pyganak.Counter(seed=self.seed)
            counter.add_clauses(clauses)
            counter.set_sampling_set(projection)
            return int(counter.count())
        import pyapproxmc

        counter = pyapproxmc.Counter(seed=self.seed, epsilon=self.epsilon, delta=self.delta)
        clauses, projection = _with_two_more_models(clauses, projection)
        counter.add_clauses(clauses)
        models_in_one_cell, hash_count = counter.count(projection)
        return max(0, (int(models_in_one_cell) << int(hash_count)) - 2)


def _with_two_more_models(
    clauses: Sequence[Clause], projection: Sequence[int]
) -> tuple[list[Clause], list[int]]:
    """Return a formula and a projection with two more models, to work round a fault in pyapproxmc.

    It drops a projection variable that is free, such as the label of a leaf that no answer can
    reach, without doubling the count. Two more models, false on all those variables, leave none
    free. With just one, the switch between it and a last tree would be free.
    """
    is_real = highest_variable(clauses) + 1  # false in the two added models
    which_added = is_real + 1
    # A clause with a negative literal already holds where all variables are false.
    guarded = [[*clause, -is_real] if min(clause) > 0 else clause for clause in clauses]
    guarded += [[is_real, -variable] for variable in projection]
    guarded.append([-is_real, -which_added])
    return guarded, [*projection, is_real, which_added]


def solve(clauses: Sequence[Clause], solver: str) -> set[int] | None:
    """Return the true variables of a model, or None if the solver showed that there is none."""
    if not all(clauses):  # an empty clause is false, and not every solver takes one
        return None
    with Solver(name=solver, bootstrap_with=clauses) as instance:
        outcome = instance.solve()
        if outcome is False:
            return None
        assert outcome is True
        return {literal for literal in instance.get_model() if literal > 0}


class _RequestPickler(pickle.Pickler):
    """Sends only the names of the user's objects, which a solver neither needs nor could import."""

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, StandIn):
            return value_from_json, (value_to_json(thing),)
        return NotImplemented


class Workers:
    """A pool of up to `most` processes, which are started when they are first needed."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._running: list[_Worker] = []
        weakref.finalize(self, _kill, self._running)

    def map(
        self,
        function: Callable[..., _Result],
        calls: Sequence[tuple[Any, ...]],
        seconds: float | None = None,
    ) -> list[_Result]:
        """Return `function(*call)` for each call, or raise TimeoutError after `seconds`."""
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        threads = ThreadPoolExecutor(self._most)
        try:
            while len(self._running) < min(self._most, len(calls)):
                self._running.append(_Worker())
            idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
            for worker in self._running:
                idle.put(worker)
            futures = [threads.submit(_ask, idle, function, call) for call in calls]
            while time.monotonic() <= deadline:
                finished, unfinished = wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)
                results = [future.result() for future in futures if future in finished]  # may raise
                if not unfinished:
                    return results
            raise TimeoutError
        except BaseException:
            self.close()
            raise
        finally:
            threads.shutdown(cancel_futures=True)

    def close(self) -> None:
        """Kill the processes. The next `map` starts new ones."""
        _kill(self._running)


class _Worker:
    """One solver process, and the guard that kills it if this process ends first."""

    def __init__(self) -> None:
        solver = _start_python("-c", _SOLVER_SCRIPT, *sys.path)
        self.processes = _start_python("-I", "-S", "-c", _GUARD_SCRIPT, str(solver.pid)), solver
        self.requests = cast(IO[bytes], solver.stdin)
        self.replies = cast(IO[bytes], solver.stdout)


def _ask(
    idle: queue.SimpleQueue[_Worker], function: Callable[..., _Result], call: tuple[Any, ...]
) -> _Result:
    """Send a call to an idle worker, and wait for its result."""
    worker = idle.get()
    value: _Result
    try:
        _RequestPickler(worker.requests).dump((function, call))
        worker.requests.flush()
        failed, value = pickle.load(worker.replies)
    except (EOFError, OSError, pickle.UnpicklingError) as error:
        raise SamcalError("a solver's process died; it may have run out of memory") from error
    finally:
        idle.put(worker)
    if failed:
        raise SamcalError(f"a solver failed: {value}")
    return value


def _start_python(*arguments: str) -> subprocess.Popen[bytes]:
    """Start Python in a session of its own, which the terminal's Ctrl-C does not reach."""
    pipe = subprocess.PIPE
    argv = [sys.executable, *arguments]
    return subprocess.Popen(argv, stdin=pipe, stdout=pipe, start_new_session=True)


def _kill(running: list[_Worker]) -> None:
    """Kill each worker's processes, and wait for their end."""
    while running:
        for process in running.pop().processes:
            with contextlib.suppress(OSError), process:  # a request may be left half written
                process.kill()


def serve() -> None:
    """Answer calls from standard input until it closes. This is the body of a solver process."""
    # Replies go to standard output, so whatever a solver prints there must be discarded.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            function, call = pickle.load(sys.stdin.buffer)
            try:
                reply = False, function(*call)
            except Exception as error:
                reply = True, repr(error)
            pickle.dump(reply, replies)
            replies.flush()
