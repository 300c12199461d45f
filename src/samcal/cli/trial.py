"""Make one run on a mixture of two sides, with the terminal as its own."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.boxes.command.process import entering
from samcal.boxes.command.template import Passing, Template
from samcal.boxes.description import CommandDescription, reopen_sides
from samcal.cli.group import say
from samcal.cli.two_sides import sides_among
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.search.interface import RunKey
from samcal.sides.changes import Mixture, unique_name
from samcal.sides.interface import scratch_folder
from samcal.sides.mixing import SideChange, Sides, left_out_beside
from samcal.sides.registry import KINDS
from samcal.space.values import Point
from samcal.space.wording import printable, shorten

_SIGNALLED = 128  # plus the number of the signal is the exit status, as a shell has it
_WIDEST_COMMAND = 200  # characters


def run_trial(
    command: Sequence[str], *, journal: str | None, run: int | None, **options: Any
) -> int:
    """Make the run that the options of `samcal try` name, and return its exit status."""
    if journal is not None:
        if command or any(options.values()):
            raise UsageError("--journal has the sides and the command, so it takes only --run")
        return _repeat_recorded_run(journal, run)
    if run is not None:
        raise UsageError("--run needs --journal")
    shell_line = options["shell"]
    if bool(command) == bool(shell_line):
        raise UsageError("give a command after --, or else --shell or --journal")

    argv = command or ["sh", "-c", shell_line]
    sides = Sides(sides_among(options).options, argv)
    point = _bind_named_changes(sides, options)
    mixtures = sides.mixtures(point, left_out_beside(sides, options["part"]))
    template = Template(argv, Passing(shell_constants={} if shell_line else None))
    return _run(sides, mixtures, template, {})


def _bind_named_changes(sides: Sides, options: Mapping[str, Any]) -> Point:
    """Make a feature of each change that the options name, and return the point with them all."""
    point: Point = {}
    for key, kind in KINDS.items():
        known = sides.changes.get(key, {})
        for name in options[kind.change_option.parameter]:
            if name not in known:
                what = kind.change_option.parameter
                raise UsageError(f"the sides differ in no {what} {name!r}{suggest(name, known)}")
            feature = unique_name(name, point)
            sides.bind(feature, SideChange(key, name, applied_at=True))
            point[feature] = True
    return point


def _repeat_recorded_run(journal_path: str, run_number: int | None) -> int:
    """Repeat a run from a journal of `why`: the one with this number, or else the cause."""
    from samcal.run.journal.file import read_journal

    journal = read_journal(journal_path)
    box = journal.box
    if not isinstance(box, CommandDescription) or journal.ends is None:
        raise UsageError(f"{journal_path} is no journal of a command between two sides")
    if run_number is None:
        row, left_out, revision = _run_of_the_cause(journal_path)
    elif 1 <= run_number <= len(journal.records):
        row, left_out, revision = journal.records[run_number - 1].key
    else:
        raise UsageError(f"{journal_path} has the runs 1 to {len(journal.records)}")

    point = journal.space.decode(row)
    sides = reopen_sides(box, journal.space, journal.ends, journal.opened)
    say(f"Running {printable(shorten(box.title, _WIDEST_COMMAND))}")
    mixtures = sides.mixtures(point, left_out, revision)
    return _run(sides, mixtures, box.template, point, box.present_folder)


def _run_of_the_cause(journal_path: str) -> RunKey:
    from samcal.api.load import load
    from samcal.search.why.results import Cause, cause_workings

    cause = load(journal_path)
    if not isinstance(cause, Cause) or not cause.changes or cause_workings(cause).trouble:
        raise UsageError(f"{journal_path} does not end in a cause, so choose a run with --run")
    return cause_workings(cause).key


def _run(
    sides: Sides,
    mixtures: Mapping[str, Mixture],
    template: Template,
    point: Point,
    folder: str | None = None,
) -> int:
    with sides.in_use(say), sides.lay_out(mixtures) as layout, scratch_folder() as scratch:
        invocation = sides.masker.unmarked(template.fill(point, scratch, layout))
        argv, changes = layout.applied_to(invocation.argv, invocation.env)
        variables = {**os.environ, **changes}
        folder = layout.folder or folder
        try:
            status = subprocess.run(
                argv,
                input=invocation.stdin.encode() or None,
                env={name: text for name, text in variables.items() if text is not None},
                cwd=None if layout.enter else folder,
                preexec_fn=layout.enter and entering(layout.enter, folder),
                check=False,
            ).returncode
        except OSError as error:
            raise BlackBoxError(f"cannot run {invocation.argv[0]}: {error.strerror}") from error
    return status if status >= 0 else _SIGNALLED - status
