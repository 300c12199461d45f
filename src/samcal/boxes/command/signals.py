"""What must hold of this process's signals while it starts a program and waits for it."""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """By a handler, because a signal mask would be inherited by the program."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(signal.SIGINT, None)


class _StatusesKept:
    """While SIGCHLD is ignored the system discards exit statuses, and each would read as 0."""

    def __init__(self) -> None:
        self._lock, self._runs = threading.Lock(), 0

    def __enter__(self) -> None:
        self._count(1)

    def __exit__(self, *_: object) -> None:
        self._count(-1)

    def _count(self, change: int) -> None:
        if signal.getsignal(signal.SIGCHLD) != signal.SIG_IGN:
            return
        import ctypes  # since `signal.signal` works on the main thread only

        with self._lock:
            self._runs = max(0, self._runs + change)
            action = signal.SIG_DFL if self._runs else signal.SIG_IGN
            ctypes.CDLL(None).signal(int(signal.SIGCHLD), ctypes.c_void_p(int(action)))


statuses_kept = _StatusesKept()
