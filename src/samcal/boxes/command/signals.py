"""What must hold of this process's signals while it starts a program and waits for it."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off a Ctrl-C until the end of the block.

    This takes a handler, because a signal mask would be inherited by a program started meanwhile.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # Ctrl-C raises nothing here
        return
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: interrupts.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if interrupts:
            handler(signal.SIGINT, None)


class _StatusesKept:
    """A context in which the system keeps the exit statuses of this process's children.

    Whoever started samcal may have had SIGCHLD ignored. The system then discards statuses, and each
    would read as 0. So the signal has its default action for as long as any thread is inside.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs_inside = 0

    def __enter__(self) -> None:
        self._count_runs(+1)

    def __exit__(self, *_: object) -> None:
        self._count_runs(-1)

    def _count_runs(self, change: int) -> None:
        # Python does not see the change that is made below, so this stays the original setting.
        if signal.getsignal(signal.SIGCHLD) != signal.SIG_IGN:
            return
        import ctypes  # since `signal.signal` works on the main thread only

        with self._lock:
            self._runs_inside = max(0, self._runs_inside + change)
            action = signal.SIG_DFL if self._runs_inside else signal.SIG_IGN
            c_library = ctypes.CDLL(None)
            c_library.signal(int(signal.SIGCHLD), ctypes.c_void_p(int(action)))


statuses_kept = _StatusesKept()
