"""What an exact engine costs, known before it is built. This imports no compiled code.

The engine stores a cell for each *cube*: a set of tests with their outcomes. The cubes of k tests
form level k, so with n tests that level has C(n, k) * 2^k of them.
"""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

MAX_TESTS = 4096  # kernels keep counts of tests in two bytes
CELL_BYTES = 8
PROCESS_BYTES = 205 * 10**6  # Python, NumPy and Numba, with the kernels loaded
_MOST_LEVELS_COUNTED = 30  # these alone exceed any memory, so counting on would only take time
_MOST_BYTES = 2 * 10**9


def stored_levels(tests: int, depth: int, noisy: bool) -> int:
    """Return how many levels are stored. That of the full depth is needed only with noise."""
    depth = min(depth, tests)
    if noisy:
        return depth + 1
    return max(depth, 1)


def stored_cubes(tests: int, depth: int, noisy: bool = False) -> int:
    """Return how many cubes are stored for a number of tests and a depth."""
    levels = min(stored_levels(tests, depth, noisy), _MOST_LEVELS_COUNTED)
    return sum(math.comb(tests, level) << level for level in range(levels))


def memory_needed(tests: int, depth: int, noisy: bool = False) -> int:
    """Return the peak bytes of a process that runs one engine."""
    return PROCESS_BYTES + stored_cubes(tests, depth, noisy) * CELL_BYTES


def memory_allowed() -> int:
    """Return the bytes that cubes may fill: 2 GB, or an eighth of the memory if that is less.

    The memory is that of this machine or container. The rest of it is for the last passes of a
    proof far deeper than its tree, which reach every cube.
    """
    import psutil

    total: int = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):  # no container, or one without a limit
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(_MOST_BYTES, total // 8)


def deepest(tests: int, cubes: int, noisy: bool = False) -> int:
    """Return the largest useful depth that stores at most `cubes`, or -1 for too many tests."""
    if tests > MAX_TESTS:
        return -1
    depth = 0
    while depth < tests and stored_cubes(tests, depth + 1, noisy) <= cubes:
        depth += 1
    return depth
