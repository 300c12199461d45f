"""`samcal init` writes a model file to start from."""

from __future__ import annotations

import os
import shlex

import click

from samcal.errors import BlackBoxError, FileError, UsageError, failing_to

_HELP_SECONDS = 20  # Programs on a virtual machine may take several seconds just to start.
_PLAIN_OUTPUT = {
    **dict.fromkeys(("PAGER", "GIT_PAGER", "MANPAGER"), "cat"),
    **dict.fromkeys(("COLUMNS", "MANWIDTH"), "200"),  # so that few descriptions are wrapped
    "NO_COLOR": "1",
    "TERM": "dumb",
}
_SHELL_OPERATORS = {"|", "|&", "||", "&&", ";", "<", ">", "2>&1"}


@click.command()
@click.argument("file", default="model.toml")
@click.option(
    "--from",
    "help_command",
    metavar="COMMAND",
    help='Draft the flags from what COMMAND prints, as in "rsync --help". Nothing else is run.',
)
def init(file: str, help_command: str | None) -> None:
    """Write a commented model file to start from."""
    if help_command is None:
        from importlib import resources

        _write_new(
            file, resources.files("samcal.formats").joinpath("starter.toml").read_text("utf-8")
        )
        click.echo(f"Wrote {file}. Edit it, then run: samcal learn {shlex.quote(file)}")
        return
    if os.path.lexists(file):
        raise FileError(f"cannot write {file}: File exists; name another, as in init other.toml")
    _write_draft(file, _words_of(help_command))


def _write_draft(file: str, argv: list[str]) -> None:
    """Run a command and read its help. Its status means nothing: `git log -h` ends with 129."""
    from samcal.formats.help_text import Draft, read_help
    from samcal.search.messages import WIDEST_LINE, telling_line
    from samcal.space.wording import counted, printable, shorten

    streams = _output_of(argv)
    draft = Draft(argv, max(map(read_help, streams), key=len))
    if not draft.flags and not draft.with_values:
        line = printable(shorten(telling_line("\n".join(streams)), WIDEST_LINE))
        printed = f"It printed: {line}" if line else "It printed nothing."
        raise UsageError(f"{shlex.join(argv)} lists no options to try. {printed}")
    _write_new(file, draft.text())
    summary = f"Wrote {file}, with {counted(len(draft.flags), 'flag')}"
    if draft.with_values:
        summary += f", and {len(draft.with_values):,} with values commented out"
    click.echo(
        f"{summary}.\n"
        "Edit it first: complete the command, and delete the flags that could do harm, since the "
        "program will really be run with them.\n"
        f"Then run: samcal learn {shlex.quote(file)}"
    )


def _write_new(file: str, text: str) -> None:
    with failing_to("write", file), open(file, "x", encoding="utf-8") as out:
        out.write(text)


def _words_of(help_command: str) -> list[str]:
    from samcal.sides.arguments import split_words

    words = split_words(help_command)
    if not words:
        raise UsageError('--from needs a command, as in --from "rsync --help"')
    if operators := [word for word in words if word in _SHELL_OPERATORS]:
        raise UsageError(
            f"--from runs one program, without a shell, and reads both its streams: leave out "
            f"{operators[0]} and what follows it"
        )
    return [os.path.expanduser(words[0]), *words[1:]]


def _output_of(argv: list[str]) -> list[str]:
    """Return what a program prints on its two streams, with no input and no terminal."""
    from samcal.boxes.command.process import Streams, run_process

    try:
        finished = run_process(
            argv,
            _PLAIN_OUTPUT,
            b"",
            keep=Streams(stdout=True, stderr=True),
            timeout=_HELP_SECONDS,
        )
    except OSError as error:
        raise BlackBoxError(f"cannot run {argv[0]}: {error.strerror or error}") from error
    if finished.cut_short == "timeout":
        raise BlackBoxError(f"{shlex.join(argv)} had not ended after {_HELP_SECONDS} s")
    if finished.cut_short:
        raise BlackBoxError(f"{shlex.join(argv)} printed far more than any help")
    return [stream.decode("utf-8", "replace") for stream in (finished.stdout, finished.stderr)]
