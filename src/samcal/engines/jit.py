"""How kernels are compiled, cached and run on threads, and the primitives that they share.

A *kernel* is a function that Numba compiles and Python calls. A *routine* is one that only kernels
call. Both are written as plain loops over arrays, since NumPy's own functions and slice
assignments take Numba much longer to compile. With NUMBA_DISABLE_JIT=1 they run as ordinary
Python, which checks every index.

A *bitset* is an array of integers, called *words*, with WORD bits in each.
"""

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
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")

WORD = 63  # bits used in an int64, so that a bitset is never negative
FULL = (1 << WORD) - 1  # a word with every bit set
LANES = 8  # int64s in the widest vector register; LLVM splits the work where they are narrower

# The "minimal standard" Lehmer generator, whose products fit in an int64.
_RANDOM_MODULUS = 2**31 - 1
_RANDOM_MULTIPLIER = 48271

# Liberties with floats that let loops use vector instructions. Infinities keep their meaning.
_FAST_MATH = {"reassoc", "nsz", "nnan", "contract"}

# Numba compiles a routine once more for each constant that it is called with, unless told this.
variable = cast(Callable[[int], int], np.int64)
# An index of this type is not checked for counting from the end, which a tight loop feels.
unsigned = cast(Callable[[int], int], np.uint64)


@functools.cache
def _sources_stamp() -> str:
    """Return a hash of the source of all engines."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache, except that a damaged or unwritable one only costs a compilation."""

    def _index_key(self, *args: Any) -> Any:
        # Numba watches only a kernel's own file, but compiles in routines from its neighbours.
        return super()._index_key(*args), _sources_stamp()

    def load_overload(self, *args: Any) -> Any:
        """Return the stored code, or None after emptying a cache that cannot be read."""
        try:
            return super().load_overload(*args)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        """Store compiled code, if that is possible."""
        with contextlib.suppress(Exception):
            super().save_overload(*args)

    def has_current_code(self) -> bool:
        """Check whether any of the stored code was compiled from today's source."""
        return any(stamp == _sources_stamp() for _, stamp in self._cache_file._load_index())


def kernel(function: _Function) -> _Function:
    """Compile, at its first call, a function that Python calls. Threads can run it at once."""
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no folder can be written to
        compiled._cache = _Cache(function)  # Numba has no public way to choose the cache
    return cast(_Function, compiled)


def is_cached(compiled: Any) -> bool:
    """Check whether a kernel's first call will be quick, or nothing can be done about it."""
    cache = getattr(compiled, "_cache", None)
    if isinstance(cache, _Cache):
        with contextlib.suppress(Exception):
            return cache.has_current_code()
    return True


def routine(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that makes no array.

    It does not count references to its arrays: the counts are atomic, and threads that share
    the arrays would spend most of their time on them.
    """
    compiler = numba.njit(
        _nrt=False,
        error_model="numpy",
        fastmath=_FAST_MATH,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )
    return cast(_Function, compiler(function))


# A processor does the next three things in one step, but Numba has no word for them. The plain
# function says what is meant, and runs when Numba is off. Kernels get the LLVM code after it.


def popcount(word: int) -> int:
    """Count the bits that are set in a word."""
    return int(word).bit_count()


def _emit_popcount(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    return builder.ctpop(arguments[0])


type_callable(popcount)(lambda _: lambda word: word)  # from the arguments' types to the result's
lower_builtin(popcount, types.Integer)(_emit_popcount)


def prefetch(array: Array, index: int) -> None:
    """Start to load an element into the cache. The index may lie past the end."""


def _emit_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, index = arguments
    data = context.make_array(signature.args[0])(context, builder, array).data
    address = builder.bitcast(builder.gep(data, [index]), ir.IntType(8).as_pointer())
    int32 = ir.IntType(32)
    function_type = ir.FunctionType(ir.VoidType(), [address.type, int32, int32, int32])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    # The hints say: for reading, to be kept in all caches, as data.
    builder.call(function, [address, int32(0), int32(3), int32(1)])
    return context.get_dummy_value()


type_callable(prefetch)(lambda _: lambda array, index: types.none)
lower_builtin(prefetch, types.Array, types.int64)(_emit_prefetch)


def narrow(marks: Array, start: int, mask: int, spared: Array) -> None:
    """AND `mask` into LANES marks from `start` on, but for the bits that each is `spared`."""
    marks[start : start + LANES] &= mask | spared[start : start + LANES]


def _emit_narrow(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    marks, start, mask, spared = arguments
    vector = ir.VectorType(ir.IntType(64), LANES)

    def address(array: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, array).data
        return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())

    mask_in_each_lane = ir.Constant(vector, None)
    for lane in range(LANES):
        mask_in_each_lane = builder.insert_element(mask_in_each_lane, mask, ir.IntType(32)(lane))
    kept_bits = builder.or_(mask_in_each_lane, builder.load(address(spared), align=8))
    narrowed = builder.and_(builder.load(address(marks), align=8), kept_bits)
    builder.store(narrowed, address(marks), align=8)
    return context.get_dummy_value()


type_callable(narrow)(lambda _: lambda marks, start, mask, spared: types.none)
lower_builtin(narrow, types.Array, types.int64, types.int64, types.Array)(_emit_narrow)


@routine
def lowest_bit(word: int) -> int:
    """Return the position of the lowest bit that is set."""
    return popcount((word & -word) - 1)


@routine
def first_member(bitset: Array) -> int:
    """Return the position of the first bit that is set in a bitset, which must have one."""
    word = 0
    while not bitset[word]:
        word += 1
    return word * WORD + lowest_bit(bitset[word])


@routine
def decay(x: float) -> float:
    """Return exp(max(x, -30)) for x up to about 0, within 5e-5 of itself.

    Unlike `exp`, this vectorises. It takes a Taylor series of exp(x / 2^8), squared 8 times.
    """
    y = max(x, -30.0) / 256
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24))))
    for _ in range(8):
        y *= y
    return y


@routine
def uniform(random_state: Array) -> float:
    """Return the next random number in (0, 1). `random_state` holds one int64."""
    random_state[0] = random_state[0] * _RANDOM_MULTIPLIER % _RANDOM_MODULUS
    return float(random_state[0] / _RANDOM_MODULUS)


def generator_seed(*parts: int) -> int:
    """Return a valid, well-mixed state for `uniform`."""
    digest = hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()
    return int.from_bytes(digest) % (_RANDOM_MODULUS - 1) + 1


def words(bits: int) -> int:
    """Return the length of a bitset for so many bits, which is at least 1."""
    return max(1, (bits + WORD - 1) // WORD)


def thread_count() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS if it is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


@functools.cache
def _pool(_process_id: int, threads: int) -> ThreadPoolExecutor:
    """Return this process's threads. A forked child inherits a pool, but not the threads in it."""
    return ThreadPoolExecutor(threads, thread_name_prefix="samcal")


def on_threads(work: Callable[[int], _Result], count: int) -> Sequence[_Result]:
    """Return `work(0)` to `work(count - 1)`, each done by the first thread that is free.

    The calling thread works too. Nothing still runs when this returns or raises.
    """
    parts_left = iter(range(count))
    results: dict[int, _Result] = {}

    def take_parts() -> None:
        for part in parts_left:
            results[part] = work(part)

    futures = []
    try:
        for _ in range(min(count, thread_count()) - 1):
            pool = _pool(os.getpid(), thread_count() - 1)
            futures.append(pool.submit(take_parts))
        take_parts()
    finally:
        if futures:
            wait(futures)
    for future in futures:
        future.result()  # raises what its thread raised
    return [results[part] for part in range(count)]
