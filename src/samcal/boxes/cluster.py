"""An existing Dask cluster as an executor."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from samcal.errors import BlackBoxError, UsageError, import_extra

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """The executor and its number of threads. Dask runs again whatever a lost worker held."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"{address!r} is no address of a Dask scheduler: {error}") from error
    except OSError as error:
        raise BlackBoxError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        # Not pure: Dask would otherwise answer a deliberate repeat from its cache.
        yield client.get_executor(pure=False), max(1, sum(client.nthreads().values()))
