"""The loop that keeps runs in flight, and stops cleanly on an error or Ctrl-C."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Protocol

from samcal.boxes.base import Reply, failure
from samcal.errors import BlackBoxError, SamcalError
from samcal.run.cluster import DaskExecutor, as_executor
from samcal.space.values import Point


class Asker(Protocol):
    def ask(self) -> Point | None: ...
    def tell(self, point: Point, reply: Reply) -> None: ...


@contextlib.contextmanager
def noticing_interrupts() -> Iterator[threading.Event]:
    """Ctrl-C also sets the event, since the black box or native code may swallow or wrap it."""
    pressed = threading.Event()

    def handle(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield pressed
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def run_serially(asker: Asker, run: Callable[[Point], Reply]) -> None:
    with noticing_interrupts() as pressed:
        while (point := asker.ask()) is not None and not pressed.is_set():
            reply = run(point)
            if pressed.is_set():  # the answer may be the work of the interrupt
                break
            asker.tell(point, reply)
        if pressed.is_set():
            raise KeyboardInterrupt


def run_in_parallel(
    asker: Asker, run: Callable[[Point], Reply], executor: Executor, jobs: int
) -> None:
    """After an error the runs in flight are still awaited and kept; after Ctrl-C, those done."""
    flying: dict[Future[Reply], Point] = {}
    errors: list[SamcalError] = []
    executor = as_executor(executor)
    cluster = executor if isinstance(executor, DaskExecutor) else None

    def collect() -> None:
        for future in [future for future in flying if future.done()]:
            point = flying.pop(future)
            try:
                if cluster:
                    cluster.check_kept(future)
                asker.tell(point, _reply(future, point))
            except SamcalError as error:
                errors.append(error)

    try:
        with noticing_interrupts() as pressed:
            while not pressed.is_set():
                collect()
                if (
                    not errors
                    and len(flying) < jobs
                    and _launch(asker, run, executor, flying, errors)
                ):
                    continue
                if not flying:
                    break
                if cluster:
                    cluster.wait(flying)
                else:  # on Windows, a wait without a limit is deaf to Ctrl-C
                    wait(flying, 0.5, FIRST_COMPLETED)
            if pressed.is_set():
                raise KeyboardInterrupt
    except (KeyboardInterrupt, BlackBoxError):
        collect()
        raise
    finally:
        for future in flying:
            future.cancel()
    if errors:
        raise errors[0]


def _launch(
    asker: Asker,
    run: Callable[[Point], Reply],
    executor: Executor,
    flying: dict[Future[Reply], Point],
    errors: list[SamcalError],
) -> bool:
    try:
        point = asker.ask()
        if point is not None:
            try:
                flying[executor.submit(run, point)] = point
            except BlackBoxError:
                raise
            except Exception as error:
                raise failure(point, error) from error
    except SamcalError as error:
        errors.append(error)
        return False
    return point is not None


def _reply(future: Future[Reply], point: Point) -> Reply:
    try:
        return future.result()
    except BlackBoxError:
        raise
    except Exception as error:  # the executor's own: a broken pool, or a box it cannot pickle
        raise failure(point, error) from error
