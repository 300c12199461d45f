"""What every command shares: errors as messages and exit statuses, and safe output."""

from __future__ import annotations

import contextlib
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

import click

from samcal.errors import SamcalError, UsageError

FAILED, WRONG_USAGE, UNFINISHED, INTERRUPTED = 1, 2, 3, 130


class Samcal(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with _terminations_as_interrupts():
                return super().invoke(ctx)
        except SamcalError as error:
            complain(error)
            ctx.exit(WRONG_USAGE if isinstance(error, UsageError) else FAILED)
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(INTERRUPTED)


def say(message: str) -> None:
    """To standard error, which may be gone if the terminal was closed."""
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def complain(error: SamcalError) -> None:
    from samcal.space.wording import printable

    say(f"Error: {printable(str(error))}")


@contextlib.contextmanager
def _terminations_as_interrupts() -> Iterator[None]:
    def interrupt(number: int, frame: Any) -> None:
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(number, frame)

    on_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n
        for n in (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP"))
        if n and on_main and signal.getsignal(n) == signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def output_kept_clean() -> Iterator[None]:
    """Whatever a black box in this process prints goes to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
