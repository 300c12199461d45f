"""A program as a black box.

A run lays out the point's mixture of the sides, if there are any, fills the `template`, runs the
`process`, and reads its label by one of the rules in `boxes.labels`.
"""

from __future__ import annotations

import contextlib
import copy
import json
import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from samcal.boxes.base import Box, Reply, RunTerms, caller
from samcal.boxes.command.process import FinishedProcess, Streams, run_process
from samcal.boxes.command.shell import shell_call
from samcal.boxes.command.template import TMP, Passing, Template, route_of
from samcal.boxes.description import CommandDescription
from samcal.boxes.labels import (
    amount_of,
    both_ends,
    check_threshold,
    ending_of,
    parse_label_rule,
    valid_text,
    without_scratch_paths,
)
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.search.interface import Freshness
from samcal.search.labels import Ending
from samcal.search.messages import excerpt, telling_line
from samcal.search.settings import check_positive
from samcal.search.why.parts import Code, PartPath, Parts
from samcal.secrets.masking import Masker
from samcal.sides.arguments import split_words
from samcal.sides.interface import NoSuchMixtureError, scratch_folder
from samcal.sides.mixing import Sides
from samcal.sides.programs import programs
from samcal.space.features import BOOLEAN, Space
from samcal.space.values import Point
from samcal.space.wording import shorten
from samcal.workspaces import Layout

_NOT_FOUND = 127  # the exit status, as a shell has it
_WIDEST_LINE_IN_AN_ERROR = 2_000  # characters; a line may name thousands of changes
_VERSIONS_SECONDS = 120  # for --versions, which is long enough for a slow package index


class Command(Box):
    """A program, run without a shell unless `shell` says that `argv` is a line for one.

    In `argv`, the argument `{flags}` becomes the names of the Boolean features that are on,
    `{flags:,}` the same joined by commas, `{NAME}` the value of a feature, and `{tmp}` a scratch
    folder for that run alone. `label` is "status" (the default), "error", "stdout",
    "regex:PATTERN" or a measured one, such as "time>2s"; or, for `learn_many`, "json" or "lines".
    `passing` has, by feature, any of the keys arg, args, off, env, unset and stdin. The folder
    `keep_output` gets each run's output.

    Using a `Command` does not change it, so one may serve several problems.
    """

    stops_at_once = True

    def __init__(
        self,
        argv: str | Sequence[str | os.PathLike[str]],
        *,
        label: str | None = None,
        timeout: float | None = None,
        shell: bool = False,
        passing: Mapping[str, Mapping[str, Any]] | None = None,
        keep_output: str | os.PathLike[str] | None = None,
    ) -> None:
        self.template = _template_of(argv, shell, passing or {})
        self.sides = Sides()
        self._take_secrets()
        self.label_decides = label is not None
        self._label = "status" if label is None else label
        self._rule = parse_label_rule(str(self._label))
        self._timeout = timeout
        self._features_in_passing = list(passing or ())
        self._output_folder = None if keep_output is None else os.path.abspath(keep_output)
        if timeout is not None:
            check_positive("timeout", timeout)
        if self._rule.measure:
            check_threshold(self._rule.measure, timeout)
        self.many = self._rule.many
        self.label_type = self._rule.label_type
        self.missing = self._rule.missing

    def __call__(self, point: Point) -> Any:
        if point:  # No study has called `prepare`, so the point stands for the features.
            values = {name: BOOLEAN if isinstance(v, bool) else [v] for name, v in point.items()}
            self.template.check(Space(values))
        return super().__call__(point)

    def reached_by(self, template: Template, sides: Sides) -> Self:
        """Return a copy with the routes and the sides that a command line gives."""
        command = copy.copy(self)
        command.template = template
        command.sides = sides
        command._take_secrets()
        return command

    def run(self, point: Point) -> Reply:
        return self.run_on_terms(point, RunTerms())

    def run_on_terms(self, point: Point, terms: RunTerms) -> Reply:
        mixtures = self.sides.mixtures(point, terms.left_out, terms.revision)
        scratch = scratch_folder() if self.template.needs_scratch else contextlib.nullcontext("")
        try:
            with scratch as folder, self.sides.lay_out(mixtures, terms.freshness) as layout:
                process = self._run_program(point, terms, folder, layout)
                if process.cut_short == "stopped":
                    raise InterruptedError("it was stopped")
                reply = self._reply(process, folder, layout)
        except NoSuchMixtureError as error:
            return Reply(Ending.CANNOT_TEST.value, str(error), ending=Ending.CANNOT_TEST)
        except (OSError, ValueError) as error:
            reason = self.sides.masker.scrubbed(str(getattr(error, "strerror", None) or error))
            line = shorten(self._marked.line(point), _WIDEST_LINE_IN_AN_ERROR)
            raise BlackBoxError(f"no label from `{line}`: {reason}") from error
        if terms.freshness is Freshness.REUSED and not layout.is_reused:
            return reply
        return reply._replace(freshness=terms.freshness)

    def parts(self, path: PartPath) -> Parts:
        return self.sides.parts(path)

    def words(self, feature: str) -> frozenset[str]:
        return self.sides.words(feature)

    def code(self) -> Code | None:
        return self.sides.code()

    def describe(self) -> CommandDescription:
        return CommandDescription(
            argv=tuple(self._marked.argv),
            passing=self._marked.passing,
            label=self._label,
            timeout=self._timeout,
            folder=os.getcwd(),
            programs=self.sides.masker.marked(programs(self.template.argv)),
            secrets_digest=self.sides.masker.digest_of_arguments,
            side_digests=self.sides.digests,
        )

    def prepare(self, space: Space, local: bool) -> None:
        for name in self._features_in_passing:
            if name not in space.names:
                hint = suggest(name, space.names)
                raise UsageError(f"passing names {name!r}, which is no feature{hint}")
        self.template.check(space)
        if self._output_folder and not _can_hold_files(self._output_folder):
            raise UsageError(
                f"the output cannot be kept in {self._output_folder}: no folder can be made there"
            )
        program = self.template.argv[0]
        if local and "{" not in program and not self.sides.choose_program(program):
            self._check_exists(program)

    def _take_secrets(self) -> None:
        """Make the template that may be recorded and shown, with a mark for each secret."""
        masker, argv, passing = self.sides.masker, self.template.argv, self.template.passing
        given = (word for route in passing.routes.values() for word in route.arguments or ())
        masker.take_arguments([*argv, *given])
        self._marked = self.template
        if masker.digest_of_arguments:
            passing = Passing.from_json(masker.marked(passing.to_json()))
            self._marked = Template(masker.marked(list(argv)), passing)

    def _check_exists(self, program: str) -> None:
        if shutil.which(program):
            return
        is_a_path = os.sep in program
        if is_a_path and os.path.exists(program):
            fault = "is not executable"
        elif not is_a_path and os.path.isfile(program):
            fault = f"was not found (for the file here, write ./{program})"
        else:
            fault = "was not found"
        raise BlackBoxError(f"cannot run `{shlex.join(self._marked.argv)}`: {program} {fault}")

    def _run_program(
        self, point: Point, terms: RunTerms, scratch: str, layout: Layout
    ) -> FinishedProcess:
        invocation = self.template.fill(point, scratch, layout)
        argv, feature_variables, stdin = self.sides.masker.unmarked(invocation)
        argv, variables = layout.applied_to(argv, feature_variables)
        measure, run_folder = self._rule.measure, None
        if self._output_folder:
            if terms.revision:
                undone = json.dumps(sorted(terms.left_out))
                line = f"# on the revision {terms.revision}, with these parts undone: {undone}"
            else:
                line = self._marked.line(point, self.sides, terms.left_out)
            run_folder = _new_run_folder(self._output_folder, line)
        try:
            process = run_process(
                argv,
                variables,
                stdin.encode(),
                keep=self._rule.streams,
                timeout=self._timeout or terms.time_limit,
                stopped=self._watch_for_stop(),
                folder=layout.folder,
                enter=layout.enter,
                measure=measure is not None and not measure.quantity.is_printed,
                copy_to=run_folder,
            )
        except (FileNotFoundError, PermissionError):
            if not self.sides.choose_program(invocation.argv[0]):
                raise
            # The mixture is at fault, and not the set-up, so this is a run like any other.
            process = FinishedProcess(_NOT_FOUND, b"", os.fsencode(f"{argv[0]}: command not found"))
        if run_folder:
            (run_folder / "status").write_text(f"{process.cut_short or process.status}\n")
        return process

    def _reply(self, process: FinishedProcess, scratch: str, layout: Layout) -> Reply:
        scratch_paths = {**layout.scratch_paths, scratch: TMP} if scratch else layout.scratch_paths
        process = process._replace(
            stdout=without_scratch_paths(process.stdout, scratch_paths),
            stderr=without_scratch_paths(process.stderr, scratch_paths),
        )
        masker = self.sides.masker
        stderr = valid_text(masker.scrubbed(both_ends(process.stderr)))
        stdout = valid_text(masker.scrubbed(both_ends(process.stdout)))
        error_text = excerpt(stderr)
        if process.status and not error_text:
            error_text = excerpt(stdout)
        if self._rule.needs_masked_output:
            process = process._replace(stdout=stdout.encode(), stderr=stderr.encode())
        label = self._rule.label(process)
        if not process.cut_short and process.status >= 0:  # else the label is our own word
            label = masker.scrubbed(label)
        elapsed = round(process.seconds, 6)
        return Reply(
            label,
            error_text,
            measured=amount_of(self._rule.measure, process) if self._rule.measure else None,
            seconds=elapsed if self._timeout and not process.cut_short else None,
            status=process.status,
            note=_note_on_the_folder(),
            ending=ending_of(process),
            output="\n".join(filter(None, (stderr.rstrip("\n"), stdout))),
            elapsed=elapsed,
        )


def _template_of(
    argv: str | Sequence[str | os.PathLike[str]],
    shell: bool,
    keys_by_feature: Mapping[str, Mapping[str, Any]],
) -> Template:
    if not isinstance(argv, str):
        if shell:
            raise UsageError("with shell, the command is one line of text, and no list")
        words = [str(word) for word in argv]
    elif shell and argv.strip():
        words = ["sh", "-c", argv]
    else:
        words = split_words(argv)
    if not words:
        raise UsageError("the command is empty")
    routes = {name: route_of(name, keys) for name, keys in keys_by_feature.items()}
    stated = {name: route for name, route in routes.items() if route}
    return Template(words, Passing(stated, shell_constants={} if shell else None))


def _note_on_the_folder() -> str:
    """Warn if this run is on a worker that lacks the folder in which samcal was started."""
    missing_folder = caller.get().lacking
    if missing_folder is None:
        return ""
    return (
        f"A worker has no folder {missing_folder}, so the program ran in the worker's own, "
        f"{os.getcwd()}. Relative paths may name other files there."
    )


def _can_hold_files(path: str) -> bool:
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return os.path.isdir(path) and os.access(path, os.W_OK)


def _new_run_folder(parent: str, command: str) -> Path:
    """Make the next numbered folder in `parent`, and write the command into it.

    Making the folder claims its number, so runs side by side and later ones never clash.
    """
    os.makedirs(parent, 0o700, exist_ok=True)
    number = max((int(name) for name in os.listdir(parent) if name.isdecimal()), default=0)
    while True:
        number += 1
        folder = Path(parent, f"{number:04}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir(0o700)
            break
    for name in ("command", "status", *Streams._fields):
        (folder / name).touch(0o600)  # since what a program prints is kept with its secrets
    (folder / "command").write_bytes(os.fsencode(f"{command}\n"))
    return folder


@dataclass(frozen=True)
class VersionCommand:
    """The shell line of `--versions`. In it `{name}` stands for a package, and stays text."""

    line: str

    def __post_init__(self) -> None:
        if not self.line.strip():
            raise UsageError("--versions needs a command, such as 'pip index versions {name}'")
        self._argv("a name")  # so that a placeholder where none can stand is refused now

    def __call__(self, name: str) -> str:
        """Return what the command prints for a package, or raise `BlackBoxError`."""
        if name.startswith("-"):
            raise BlackBoxError("its name would be taken for an option")
        try:
            process = run_process(
                self._argv(name),
                {},
                keep=Streams(stdout=True, stderr=False),
                timeout=_VERSIONS_SECONDS,
            )
        except (OSError, ValueError) as error:
            raise BlackBoxError(f"--versions could not be run ({error})") from error
        if process.cut_short:
            raise BlackBoxError(f"--versions was cut short ({process.cut_short})")
        if process.status:
            message = f"--versions ended with exit {process.status}"
            if reason := Masker().scrubbed(telling_line(excerpt(process.stderr))):
                message += f" ({reason})"
            raise BlackBoxError(message)
        return os.fsdecode(process.stdout)

    def _argv(self, name: str) -> list[str]:
        return shell_call(self.line, {"name": [name]}.get)
