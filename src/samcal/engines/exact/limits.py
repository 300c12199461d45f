"""What an exact engine costs, known before it is built. Imports no compiled code."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

MAX_TESTS = 4096
MOST_RIVALS = 30_000
_MAX_DEPTH = 30
CELL_BYTES = 8
PROCESS_BYTES = 205 * 10**6  # Python, NumPy and Numba, with the kernels loaded
_MOST_BYTES = 2 * 10**9


def stored_levels(tests: int, depth: int, noisy: bool) -> int:
    depth = min(depth, tests)
    return depth + 1 if noisy else max(depth, 1)


def stored_cubes(tests: int, depth: int, noisy: bool = False) -> int:
    levels = min(stored_levels(tests, depth, noisy), _MAX_DEPTH)
    return sum(math.comb(tests, k) << k for k in range(levels))


def memory_needed(tests: int, depth: int, noisy: bool = False) -> int:
    """The peak bytes of a process that runs one engine."""
    return PROCESS_BYTES + stored_cubes(tests, depth, noisy) * CELL_BYTES


def memory_allowed() -> int:
    """2 GB, or an eighth of the memory of this machine or container if that is less.

    The rest is for the last passes of a proof far deeper than its tree, which reach every cube.
    """
    import psutil

    total: int = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(_MOST_BYTES, total // 8)


def deepest(tests: int, cubes: int, noisy: bool = False) -> int:
    """The largest useful depth that stores no more than `cubes`; -1 if there are too many tests."""
    if tests > MAX_TESTS:
        return -1
    depth = 0
    while depth < tests and stored_cubes(tests, depth + 1, noisy) <= cubes:
        depth += 1
    return depth
