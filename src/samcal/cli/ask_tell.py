"""`samcal ask` and `samcal tell`: one step at a time on a journal, for slow experiments."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import shlex
from typing import TYPE_CHECKING, Any

import click

from samcal.cli.group import say
from samcal.cli.options import problem_options
from samcal.errors import UsageError

if TYPE_CHECKING:
    from samcal.run.ledger import Ledger


@click.command()
@click.argument("journal")
@click.argument("model", required=False)
@problem_options
@click.option("--many", is_flag=True, help="Each answer is a JSON object of outputs.")
@click.option("--learn", is_flag=True, help="With two sides: look for every cause, not for one.")
@click.pass_context
def ask(
    ctx: click.Context, /, journal: str, model: str | None, many: bool, learn: bool, **options: Any
) -> None:
    """Print the next point to run, as JSON.

    The first time, give the features or a model file; or, for the search of `why`, a good and a bad
    side. The journal remembers them and the options.

    Asking again gives the same point, or with --jobs N, N points. When learning is over, standard
    output is empty and the result goes to standard error.
    """
    with contextlib.closing(_open(journal, model, options, many, learn)) as study:
        wanted = max(study.contents.settings.jobs, len(study.contents.asked))
        points = [point for _ in range(wanted) if (point := study.ask()) is not None]
        for point in points:
            study.promise(point)
            click.echo(json.dumps(point))
        if not points:
            ctx.exit(_finished(study, journal))


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("journal")
@click.argument("label", required=False)
@click.option("--point", metavar="JSON", help="The point, unless just one has been asked.")
@click.option("--undo", is_flag=True, help="Withdraw the last answer instead.")
def tell(journal: str, label: str | None, point: str | None, undo: bool) -> None:
    """Record the label of a point that `samcal ask` gave.

    LABEL is yes, no, a whole number, none or any other text; with many outputs, a JSON object.
    """
    from samcal.boxes.person import typed_label
    from samcal.run.journal.file import read_journal

    if (label is None) != undo or (label or "").startswith("--"):
        raise UsageError("give either a label or --undo")
    if label is None:
        _undo(journal)
        return
    read_journal(journal)  # so that a mistyped name is an error, and not a new journal
    with contextlib.closing(_open(journal, None, {}, False)) as study:
        asked = [study.domain.space.decode(row) for row in study.contents.asked]
        if point is None and len(asked) != 1:
            raise UsageError(f"{len(asked)} points are waiting: run `samcal ask`, or give --point")
        answer = _parsed(label, "the label") if study.contents.many else typed_label(label)
        study.tell(asked[0] if point is None else _parsed(point, "--point"), answer)
        say(f"Recorded run {study.queries}.")


def _undo(path: str) -> None:
    """Without replaying the answers, which may contradict each other."""
    from samcal.run.journal.file import Journal, read_journal
    from samcal.space.values import show_point

    space, journal = read_journal(path).space, Journal(path)
    try:
        contents = journal.load(space)
        undone = contents.undo() if contents else None
        if contents is None or undone is None:
            raise UsageError("there is no answer to undo")
        # With one point at a time, a point asked since then rests on the withdrawn answer.
        alone = {"alone": True} if contents.settings.jobs == 1 else {}
        journal.append([undone[1] | alone], contents)
    finally:
        journal.release()
    say(f"Withdrew the answer for {show_point(space.decode(undone[0]))}.")


def _parsed(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise UsageError(f"{what} is not JSON: {error}") from None


def _open(
    journal: str, path: str | None, given: dict[str, Any], many: bool, learn: bool = False
) -> Ledger[Any]:
    from samcal.cli.problem import describe
    from samcal.cli.running import domain_of
    from samcal.cli.two_sides import add_sides, take_sides
    from samcal.run.journal.file import read_journal
    from samcal.run.run_study import open_study
    from samcal.run.why_study import open_cause_study
    from samcal.search.settings import Settings
    from samcal.space.constraints.domain import Domain

    sides = take_sides(given)
    model = describe(path, given)
    old = read_journal(journal) if os.path.exists(journal) and os.path.getsize(journal) else None
    if old:
        model.require = model.require or list(old.require)
        model.options = {**dataclasses.asdict(old.settings), **model.options}
    elif not model.features and not sides:
        raise UsageError(
            f"there is no journal {journal}; to start one, give features, a model file, or --bad"
        )
    settings, by_hand, ends = Settings.among(model.options), None, None
    if sides:
        domain, ends, _ = add_sides(model, sides).between
        by_hand = None if old else {"passing": model.passing}
    elif old and not model.features:
        domain, ends = Domain(old.space.to_dict(), model.require, not old.ends), old.ends
    else:
        domain = domain_of(model)
    if ends and not learn and not many and (old is None or old.question == "why"):
        return open_cause_study(domain, settings, None, ends, journal=journal, by_hand=by_hand)
    return open_study(
        domain,
        settings,
        many=many or bool(old and old.many),
        missing=old.missing if old else None,
        known=model.options.get("known", ()),
        journal=journal,
        ends=ends,
        by_hand=by_hand,
    )


def _finished(study: Ledger[Any], journal: str) -> int:
    from samcal.cli.running import exit_status
    from samcal.report.cause_text import cause_text
    from samcal.report.text import as_text

    result, is_cause = study.conclude(), study.contents.question == "why"
    say((cause_text(result) if is_cause else as_text(result)).rstrip("\n"))
    if is_cause and result.status != "stopped":
        line = shlex.join(["samcal", "ask", journal, "--learn"])
        say(f"Other causes may exist. To go on from these runs to all of them: {line}")
    return exit_status(result)
