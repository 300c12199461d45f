"""The options and help of the commands that choose runs, make them, or clear up after them.

Each imports its work only when it is called, so that `--help` is quick.
"""

from __future__ import annotations

from typing import Any

import click

from samcal.cli.group import FAILED, TakesCommand, command_line_of, complain, say
from samcal.cli.options import (
    box_options,
    cause_options,
    change_options,
    json_option,
    problem_options,
    run_options,
    search_options,
    side_kind_options,
    side_options,
)
from samcal.errors import UsageError


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="[MODEL.toml] [-- COMMAND...]")
@problem_options
@box_options
@run_options
@click.option("--all", "every_rule", is_flag=True, help="Show every rule, not just the largest.")
@click.pass_context
def learn(ctx: click.Context, /, every_rule: bool, **options: Any) -> None:
    """Learn the tree of a program, function, service or person.

    \b
    samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    samcal learn model.toml --journal run.jsonl --json
    samcal learn old.jsonl --journal new.jsonl
    samcal learn --function mymodule:check --features "fast size=1..100"

    In a command, {flags} becomes the flags that are on, {NAME} the value of a feature, and {tmp}
    a scratch folder. No shell is involved, unless the line is given with --shell.

    Exit status: 0 proved, tested or likely; 1 the black box or a file failed; 2 wrong usage;
    3 refuted, or stopped with no answer; 130 interrupted.
    """
    from samcal.cli.learn import run_learn

    ctx.exit(run_learn(command_line_of(ctx), options, every_rule))


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="JOURNAL [-- COMMAND...]")
@box_options
@click.option("--jobs", type=int, default=1, metavar="N", help="Runs in flight at once.")
@json_option
@click.pass_context
def check(ctx: click.Context, /, **options: Any) -> None:
    """See whether a black box still behaves as a journal says.

    \b
    samcal check rules.jsonl
    samcal check rules.jsonl -- ./new-build {flags}

    Some points of a journal of `learn` are run again, in the current folder. The black box is the
    journal's own, unless another is given. The journal is only read.

    Exit status, as for diff: 0 no run differs; 1 some do; 2 trouble.
    """
    from samcal.cli.check import run_check

    line = command_line_of(ctx)
    if not line.files:
        raise click.UsageError("give the journal to check")
    ctx.exit(run_check(line, **options))


_DEMO_FLAGS = "-O2 -g -static -shared -fPIC -flto -pthread -fopenmp -Wall -pipe -m64 -fsanitize"


def _toy_build(on: dict[str, Any]) -> str:
    if on["-static"] and (on["-shared"] or on["-fsanitize"]):
        return "link error"
    return "crash" if on["-O2"] and on["-flto"] and not on["-static"] else "ok"


@click.command()
@json_option
@click.pass_context
def demo(ctx: click.Context, /, as_json: bool) -> None:
    """Learn a built-in black box: a toy build with 12 flags."""
    say(f"Which of the 4,096 combinations of these flags break a toy build?\n  {_DEMO_FLAGS}\n")
    from samcal.cli.learn import run_demo

    ctx.exit(run_demo(_toy_build, _DEMO_FLAGS.split(), as_json))


@click.command()
@click.argument("journal")
@click.argument("model", required=False)
@problem_options
@cause_options
@click.option("--many", is_flag=True, help="Each answer is a JSON object of outputs.")
@click.option("--learn", is_flag=True, help="With two sides: learn the rules for every mixture.")
@click.pass_context
def ask(ctx: click.Context, /, journal: str, model: str | None, **options: Any) -> None:
    """Print the next point to run, as JSON.

    The first time, give the features or a model file; or, for the search of `why`, a good and a bad
    side. The journal remembers them and the options.

    Asking again gives the same point, or with --jobs N, N points. When learning is over, standard
    output is empty and the result goes to standard error.
    """
    from samcal.cli.by_hand import run_ask

    ctx.exit(run_ask(journal, model, options))


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("journal")
@click.argument("label", required=False)
@click.option("--point", metavar="JSON", help="The point, unless just one has been asked.")
@click.option(
    "--output", metavar="TEXT", help="What the run printed, or @FILE, so that its error counts."
)
@click.option("--undo", is_flag=True, help="Withdraw the last answer instead.")
def tell(
    journal: str, label: str | None, point: str | None, output: str | None, undo: bool
) -> None:
    """Record the label of a point that `samcal ask` gave.

    LABEL is yes, no, a whole number, none or any other text; with many outputs, a JSON object.
    """
    from samcal.cli.by_hand import run_tell, run_undo

    if undo and label is None:
        run_undo(journal)
    elif not undo and label is not None and not label.startswith("--"):
        run_tell(journal, label, point, output or "")
    else:
        raise UsageError("give either a label or --undo")


@click.command(cls=TakesCommand)
@click.argument("words", nargs=-1, expose_value=False, metavar="[MODEL.toml] [-- COMMAND...]")
@side_options
@cause_options
@search_options
@box_options
@run_options
@click.pass_context
def why(ctx: click.Context, /, **options: Any) -> None:
    """This works and that does not: find the changes that are the cause.

    \b
    samcal why --good-rev HEAD -- make test
    samcal why --good "-O1" --bad "-O2 -flto -g" -- ./test.sh {flags}
    samcal why --bad @tests.txt -- pytest -q {flags} tests/test_z.py
    samcal why --good-env good.env --bad-env bad.env -- make check
    samcal why --good-file good.json --bad-file bad.json -- ./app --config {file}

    In a command, {flags} becomes a mixture of the arguments, {file} the path of a mixture of the
    files, and {tmp} a scratch folder. No shell is involved, but for --shell. A run that fails
    with another error than the bad side's, or with exit 125, is not the failure.

    Exit status: 0 found or likely; 1 the black box or a file failed; 2 wrong usage; 3 stopped with
    no cause; 130 interrupted.
    """
    from samcal.cli.why import run_why

    ctx.exit(run_why(command_line_of(ctx), options))


@click.command("try", cls=TakesCommand)
@click.argument("command", nargs=-1, metavar="[-- COMMAND...]")
@side_kind_options
@change_options
@click.option(
    "--part",
    metavar='"CHANGE > PART"',
    multiple=True,
    help="Of that change, make only the parts that are named so.",
)
@click.option("--shell", metavar="LINE", help="A shell line, in place of a command.")
@click.option("--journal", metavar="FILE", help="Instead, repeat the cause that `why` found here.")
@click.option("--run", type=int, metavar="N", help="With --journal: its Nth run, not the cause.")
@click.pass_context
def try_once(ctx: click.Context, /, command: tuple[str, ...], **options: Any) -> None:
    """Run a command once, on the good side with some changes from the bad.

    `why` and `learn` print such lines. The output and the exit status are the command's own.
    """
    from samcal.cli.trial import run_trial

    ctx.exit(run_trial(command, **options))


@click.command()
@click.pass_context
def restore(ctx: click.Context, /) -> None:
    """Put back the files that a killed --in-place run left changed.

    A file that you have edited since stays as it is, and samcal says where its original is kept.
    """
    from samcal.workspaces.in_place import restore_abandoned

    restored, errors = restore_abandoned(click.echo)
    for error in errors:
        complain(error)
    if errors:
        ctx.exit(FAILED)
    if not restored:
        click.echo("Nothing to restore.")
