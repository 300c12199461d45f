"""What every command shares: exit statuses, errors as messages, and its own command line.

That line is kept as it was typed, so that advice can repeat it with changes.
"""

from __future__ import annotations

import contextlib
import dataclasses
import io
import itertools
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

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
            compares = ctx.invoked_subcommand in ("check", "diff")  # so 1 means a difference
            ctx.exit(WRONG_USAGE if compares or isinstance(error, UsageError) else FAILED)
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

    may_handle = threading.current_thread() is threading.main_thread()
    with contextlib.ExitStack() as stack:
        for name in ("SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)  # Windows has no SIGHUP.
            # A signal that is ignored, as under nohup, must stay so.
            if may_handle and number and signal.getsignal(number) == signal.SIG_DFL:
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield


if TYPE_CHECKING:
    from samcal.secrets.masking import Masker

_META_KEY = "samcal.command_line"


@dataclass(frozen=True)
class CommandLine:
    """`samcal VERB [FILES] [OPTIONS] [-- COMMAND]`. Its text is the line for a shell."""

    verb: str
    files: tuple[str, ...]
    options: tuple[tuple[str, ...], ...]  # each a name such as "--depth", and its value if any
    command: tuple[str, ...]
    masker: Masker | None = None  # the black box's, so that both name a secret alike

    def changed(self, verb: str | None = None, /, **changes: object) -> Self:
        """Return this line with other options, as `max_rounds=8`. True is a switch, None absent."""
        values = {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
        options = [option for option in self.options if option[0] not in values]
        for name, value in values.items():
            if value is not None:
                options.append((name,) if value is True else (name, str(value)))
        return dataclasses.replace(self, verb=verb or self.verb, options=tuple(options))

    def __str__(self) -> str:
        from samcal.secrets.masking import Masker, line_to_paste

        words = ["samcal", self.verb, *self.files, *itertools.chain(*self.options)]
        if self.command:
            words += ["--", *self.command]
        masker = self.masker or Masker()
        masker.take_arguments(words)
        return line_to_paste(shlex.join(masker.marked(words)))


class TakesCommand(click.Command):
    """A command of samcal's that takes a command of the user's after `--`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        line = self._split(args)
        ctx.meta[_META_KEY] = line
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            message = error.format_message()
            if not line.command:
                message += " If it is part of the command to run, put -- before that."
            raise click.UsageError(message, ctx) from None

    def _split(self, args: Sequence[str]) -> CommandLine:
        """Tell options from their values, which may look like options, or even be `--`."""
        valued = [p for p in self.params if isinstance(p, click.Option) and not p.is_flag]
        takes_value = {name for option in valued for name in option.opts}
        files = []
        options: list[tuple[str, ...]] = []
        words = iter(args)
        for word in words:
            name, equals, value = word.partition("=")
            if word == "--":
                break
            if word in takes_value:
                options.append((word, next(words, "")))
            elif equals and name in takes_value:
                options.append((name, value))
            elif word.startswith("-") and word != "-":
                options.append((word,))
            else:
                files.append(word)
        return CommandLine(self.name or "", tuple(files), tuple(options), command=tuple(words))


def command_line_of(ctx: click.Context) -> CommandLine:
    """Return the line that a `TakesCommand` was called with."""
    line: CommandLine = ctx.meta[_META_KEY]
    if len(line.files) > 1:
        raise click.UsageError("give one model file at most, and put the command after --")
    return line
