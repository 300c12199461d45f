"""A command line of `learn` or `why` as parsed, so that advice can repeat it with changes."""

from __future__ import annotations

import dataclasses
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import click

if TYPE_CHECKING:
    from samcal.secrets.masking import Masker

_META_KEY = "samcal.command_line"


class GivenOption(NamedTuple):
    name: str  # as in "--depth"
    value: str | None = None  # as it was typed; None for a switch


@dataclass(frozen=True)
class CommandLine:
    """`samcal VERB [FILES] [OPTIONS] [-- COMMAND]`. Its text is the line for a shell."""

    verb: str
    files: tuple[str, ...]
    options: tuple[GivenOption, ...]
    command: tuple[str, ...]
    masker: Masker | None = None  # the black box's, so that both name a secret alike

    def setting(self, name: str, value: object = None) -> Self:
        """Return this line with an option in place of any of that name."""
        option = GivenOption(name, None if value is None else str(value))
        return dataclasses.replace(self, options=(*self.without(name).options, option))

    def without(self, *names: str) -> Self:
        kept = tuple(option for option in self.options if option.name not in names)
        return dataclasses.replace(self, options=kept)

    def with_verb(self, verb: str) -> Self:
        return dataclasses.replace(self, verb=verb)

    def __str__(self) -> str:
        from samcal.secrets.masking import Masker, line_to_paste

        words = ["samcal", self.verb, *self.files]
        for name, value in self.options:
            words += [name] if value is None else [name, value]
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
        options = []
        words = iter(args)
        for word in words:
            name, equals, value = word.partition("=")
            if word == "--":
                break
            if word in takes_value:
                options.append(GivenOption(word, next(words, "")))
            elif equals and name in takes_value:
                options.append(GivenOption(name, value))
            elif word.startswith("-") and word != "-":
                options.append(GivenOption(word))
            else:
                files.append(word)
        return CommandLine(self.name or "", tuple(files), tuple(options), command=tuple(words))


def command_line_of(ctx: click.Context) -> CommandLine:
    """Return the line that a `TakesCommand` was called with."""
    line: CommandLine = ctx.meta[_META_KEY]
    if len(line.files) > 1:
        raise click.UsageError("give one model file at most, and put the command after --")
    return line
