"""An existing Dask cluster as an executor."""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from samcal.boxes.caller import Caller, caller
from samcal.errors import BlackBoxError, UsageError, import_extra

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 1.0
_SILENT_SECONDS = 60  # that a scheduler may take over a question
_PATIENCE = "distributed.scheduler.no-workers-timeout"  # Dask's own setting, which has no default
_NO_WORKERS_SECONDS = 20
_log = logging.getLogger("samcal")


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
    try:
        yield DaskExecutor(client), max(1, sum(client.nthreads().values()))
    finally:
        if client.status != "running":  # closing it while it reconnects would log a traceback
            logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        with contextlib.suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)


def as_executor(executor: Executor) -> Executor:
    """A Dask client, or an executor from one, is taken over. Any other is left as it is."""
    distributed: Any = sys.modules.get("distributed")
    if distributed and isinstance(executor, distributed.Client):
        return DaskExecutor(executor)
    if distributed and isinstance(executor, distributed.cfexecutor.ClientExecutor):
        return DaskExecutor(executor._client, **executor._kwargs)
    return executor


class DaskExecutor(Executor):
    """Tells the cluster's failures from the black box's, and never waits without a word."""

    def __init__(self, client: Any, **options: Any) -> None:
        # Not pure: Dask would otherwise answer a deliberate repeat from its cache.
        self._client, self._inner = client, client.get_executor(**{**options, "pure": False})
        self._scheduler = f"the Dask scheduler at {getattr(client.scheduler, 'address', '?')}"
        self._folder = os.getcwd()
        self._empty_since: float | None = None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self._check_connected()
        future: Future[Any] = self._inner.submit(_on_worker, self._folder, fn, *args, **kwargs)
        return future

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        futures = [self.submit(fn, *arguments) for arguments in zip(*iterables, strict=False)]
        try:
            for future in futures:
                self.wait([future])
                self.check_kept(future)
                yield future.result()
        finally:
            for future in futures:
                future.cancel()

    def wait(self, futures: Collection[Future[Any]]) -> None:
        """Until one of them is done. Raises BlackBoxError if none ever will be."""
        while not wait(futures, _LOOK_SECONDS, FIRST_COMPLETED).done:
            self._check_connected()
            try:
                workers = self._client.nthreads(callback_timeout=_SILENT_SECONDS)
            except (OSError, AttributeError) as error:  # the client forgets a lost scheduler
                raise self._lost() from error
            if workers:
                self._empty_since = None
            else:
                self._bear_with_no_workers()

    def check_kept(self, future: Future[Any]) -> None:
        """Raises BlackBoxError if it was the cluster that ended this future."""
        if future.cancelled():
            self._check_connected()
            raise BlackBoxError(f"{self._scheduler} was lost or restarted, and dropped a run")
        if isinstance(future.exception(), OSError):  # a black box's own errors come wrapped
            raise self._lost() from future.exception()

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _lost(self) -> BlackBoxError:
        return BlackBoxError(f"the connection to {self._scheduler} is lost")

    def _bear_with_no_workers(self) -> None:
        import dask.config
        import dask.utils

        if self._empty_since is None:
            self._empty_since = time.monotonic()
            _log.warning("Waiting for a worker: %s has none.", self._scheduler)
        patience = dask.utils.parse_timedelta(dask.config.get(_PATIENCE, None))
        if patience is None and getattr(self._client.cluster, "plan", None):
            return  # workers have been asked for, and a batch queue may take hours
        waited = time.monotonic() - self._empty_since
        if waited > (patience or _NO_WORKERS_SECONDS):
            raise BlackBoxError(
                f"{self._scheduler} has had no worker for {waited:.0f} s. Start one, or to wait "
                "longer, set DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h"
            )


def _on_worker(folder: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    distributed: Any = sys.modules["distributed"]
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def gone() -> bool:
        """The scheduler cancels the tasks of a client that has left, however it did."""
        return bool(task.state == "cancelled" or worker.status.name in ("closing", "closed"))

    here, lacking = (folder, None) if os.path.isdir(folder) else (None, folder)
    token = caller.set(Caller(here, gone, distributed.Lock, lacking))
    try:
        return function(*args, **kwargs)
    finally:
        caller.reset(token)
