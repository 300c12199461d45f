"""How kernels are compiled, cached and run on threads, and the primitives that they share."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

from samcal.engines.instructions import popcount

Array: TypeAlias = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")

WORD = 63  # bits used in an int64, so that a bitset is never negative
FULL = (1 << WORD) - 1
_MODULUS = 2**31 - 1

# Numba compiles a routine once more for each constant that it is called with, unless told this.
variable = cast(Callable[[int], int], np.int64)
# An index of this type is not checked for counting from the end, which a tight loop feels.
unsigned = cast(Callable[[int], int], np.uint64)


@functools.cache
def _sources_stamp() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, except that a damaged or unwritable one only costs a compilation."""

    def _index_key(self, *args: Any) -> Any:
        # Numba watches only a kernel's own file, but compiles in routines from its neighbours.
        return super()._index_key(*args), _sources_stamp()

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*args)


def kernel(function: _F) -> _F:
    """Compile, at its first call, a function that Python calls."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
        compiled._cache = _Cache(function)
    return cast(_F, compiled)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel's first call will be quick, or nothing can be done about it."""
    cache = getattr(compiled, "_cache", None)
    with contextlib.suppress(Exception):
        if isinstance(cache, _Cache):
            return any(key[1] == _sources_stamp() for key in cache._cache_file._load_index())
    return True


def routine(function: _F) -> _F:
    """Compile a function that only kernels call, and that makes no array.

    It does not count references to its arrays: the counts are atomic, and threads that share
    the arrays would spend most of their time on them.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    vectorisable = {"reassoc", "nsz", "nnan", "contract"}  # infinities keep their meaning
    compiler = numba.njit(_nrt=False, error_model="numpy", fastmath=vectorisable, **options)
    return cast(_F, compiler(function))


@routine
def lowest(word: int) -> int:
    """The place of the lowest bit that is set."""
    return popcount((word & -word) - 1)


@routine
def decay(x: float) -> float:
    """exp(max(x, -30)) for x up to about 0, within 5e-5 of itself; unlike `exp`, it vectorises."""
    y = max(x, -30.0) / 256
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))
    for _ in range(8):
        y *= y
    return y


@routine
def uniform(state: Array) -> float:
    """The next number in (0, 1) from a Lehmer generator; `state` holds one int64."""
    state[0] = state[0] * 48271 % _MODULUS
    return float(state[0] / _MODULUS)


def generator_seed(*parts: int) -> int:
    """A valid, well-mixed state for `uniform`."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest) % (_MODULUS - 1) + 1


def words(bits: int) -> int:
    return max(1, -(-bits // WORD))


def thread_count() -> int:
    """Every core that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


@functools.cache
def _pool(_process: int, threads: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="samcal")


def on_threads(work: Callable[[int], _T], count: int) -> Sequence[_T]:
    """`work(0)` to `work(count - 1)`, each taken by the first thread that is free.

    Nothing still runs when this returns or raises.
    """
    helpers, left, done = min(count, thread_count()) - 1, iter(range(count)), {}

    def take() -> None:
        for part in left:
            done[part] = work(part)

    futures = []
    try:
        for _ in range(helpers):
            futures.append(_pool(os.getpid(), thread_count() - 1).submit(take))
        take()
    finally:
        if futures:
            wait(futures)
    for future in futures:
        future.result()
    return [done[part] for part in range(count)]
