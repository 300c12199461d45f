"""This module has what every command shares: exit statuses, errors as messages, safe output."""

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

# These are the exit statuses other than 0.
FAILED = 1
WRONG_USAGE = 2
UNFINISHED = 3
INTERRUPTED = 130


class Samcal(click.Group):
    """This group of commands turns samcal's errors into messages and exit statuses."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """List the commands in the order in which they were added, the commonest first."""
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
    """Print to standard error, which may be gone if the terminal was closed."""
    with contextlib.suppress(OSError):
        print(message, file=sys.stderr, flush=True)


def complain(error: SamcalError) -> None:
    """Print an error as one line that cannot steer the terminal."""
    from samcal.space.wording import printable

    say(f"Error: {printable(str(error))}")


@contextlib.contextmanager
def _terminations_as_interrupts() -> Iterator[None]:
    """Treat being terminated, or losing the terminal, like Ctrl-C, so that no run is lost."""

    def interrupt(number: int, frame: Any) -> None:
        handler = signal.getsignal(signal.SIGINT)
        if not callable(handler):
            handler = signal.default_int_handler
        handler(number, frame)

    numbers = []
    if threading.current_thread() is threading.main_thread():  # No other may set a handler.
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)  # Windows has no SIGHUP.
            # A signal that is ignored, as under nohup, must stay so.
            if number and signal.getsignal(number) == signal.SIG_DFL:
                numbers.append(number)
    for number in numbers:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def output_kept_clean() -> Iterator[None]:
    """Send whatever a black box in this process prints to standard error."""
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
