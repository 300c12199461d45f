"""This module lets an existing Dask cluster make the runs, as an executor."""

from __future__ import annotations

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

from samcal.boxes.base import Caller, caller
from samcal.errors import BlackBoxError, UsageError, import_extra

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0  # between two looks at the cluster, while no run ends
_REPLY_SECONDS = 60  # that a busy scheduler may take to list its workers
_NO_WORKERS_SETTING = "distributed.scheduler.no-workers-timeout"  # Dask gives it no default.
_NO_WORKERS_SECONDS = 20  # where that is not set; enough for a worker to restart
_log = logging.getLogger("samcal")


@contextlib.contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """Yield an executor and its number of threads. Dask repeats whatever a lost worker held."""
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
    """Wrap a Dask client, or an executor from one. Any other executor is left as it is."""
    distributed: Any = sys.modules.get("distributed")
    if distributed and isinstance(executor, distributed.Client):
        return DaskExecutor(executor)
    if distributed and isinstance(executor, distributed.cfexecutor.ClientExecutor):
        # Dask offers no public way from an executor back to its client and options.
        return DaskExecutor(executor._client, **executor._kwargs)
    return executor


class DaskExecutor(Executor):
    """This tells the cluster's failures from the black box's, and never waits in silence."""

    def __init__(self, client: Any, **options: Any) -> None:
        self._client = client
        # Not pure: Dask would otherwise answer a deliberate repeat from its cache.
        self._inner = client.get_executor(**{**options, "pure": False})
        self._scheduler = f"the Dask scheduler at {getattr(client.scheduler, 'address', '?')}"
        self._folder = os.getcwd()
        self._without_workers_since: float | None = None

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
        """Wait until one of the futures is done. Raise `BlackBoxError` if none ever will be."""
        while not wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done:
            self._check_connected()
            try:
                workers = self._client.nthreads(callback_timeout=_REPLY_SECONDS)
            except (OSError, AttributeError) as error:  # the client forgets a lost scheduler
                raise self._lost() from error
            if workers:
                self._without_workers_since = None
            else:
                self._bear_with_no_workers()

    def check_kept(self, future: Future[Any]) -> None:
        """Raise `BlackBoxError` if it was the cluster that ended this future."""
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
        """Warn once that there is no worker, and give up if that lasts too long."""
        import dask.config
        import dask.utils

        if self._without_workers_since is None:
            self._without_workers_since = time.monotonic()
            _log.warning("Waiting for a worker: %s has none.", self._scheduler)
        patience = dask.utils.parse_timedelta(dask.config.get(_NO_WORKERS_SETTING, None))
        if patience is None and getattr(self._client.cluster, "plan", None):
            return  # workers have been asked for, and a batch queue may take hours
        waited = time.monotonic() - self._without_workers_since
        if waited > (patience or _NO_WORKERS_SECONDS):
            raise BlackBoxError(
                f"{self._scheduler} has had no worker for {waited:.0f} s. Start one, or to wait "
                "longer, set DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT=1h"
            )


def _on_worker(folder: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a function on a worker, and let it see the client's folder and whether that is gone."""
    distributed: Any = sys.modules["distributed"]
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def gone() -> bool:
        """Check whether the client has left, in which case the scheduler cancels its tasks."""
        return bool(task.state == "cancelled" or worker.status.name in ("closing", "closed"))

    here, lacking = (folder, None) if os.path.isdir(folder) else (None, folder)
    token = caller.set(Caller(here, gone, distributed.Lock, lacking))
    try:
        return function(*args, **kwargs)
    finally:
        caller.reset(token)
