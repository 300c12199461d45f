"""A program as a black box."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.boxes.base import Box, Reply, RunTerms
from samcal.boxes.caller import caller
from samcal.boxes.command.kept_output import new_run_folder, write_ending
from samcal.boxes.command.labelling import LabelRule, ending_of
from samcal.boxes.command.passing import passing_of
from samcal.boxes.command.process import FinishedProcess, run_process
from samcal.boxes.command.programs import programs
from samcal.boxes.command.template import FILE, SHELL, TMP, Template
from samcal.boxes.description import CommandDescription
from samcal.boxes.output import both_ends, valid_text, without_scratch_paths
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.search.messages import excerpt
from samcal.search.settings import check_positive
from samcal.sides.mixing import Sides, scratch_folder
from samcal.sides.shell_words import split_words
from samcal.space.features.space import Space
from samcal.space.values import Point

_NOT_FOUND = 127  # as a shell has it


class Command(Box):
    """A program, run without a shell unless `shell` says that `argv` is a line for one.

    In `argv`, the argument `{flags}` becomes the names of the Boolean features that are on,
    `{flags:,}` the same joined by commas, `{NAME}` the value of a feature, and `{tmp}` a scratch
    folder for that run alone. `label` is "status", "stdout", "regex:PATTERN" or a measured one,
    such as "time>2s"; or, for `learn_many`, "json" or "lines". `passing` has, by feature, any of
    the keys arg, args, off, env, unset and stdin. The folder `keep_output` gets each run's output.
    """

    stops_at_once = True

    def __init__(
        self,
        argv: str | Sequence[str | os.PathLike[str]],
        *,
        label: str = "status",
        timeout: float | None = None,
        shell: bool = False,
        passing: Mapping[str, Mapping[str, Any]] | None = None,
        keep_output: str | os.PathLike[str] | None = None,
    ) -> None:
        self.template, self._label, self._timeout = _template(argv, shell), label, timeout
        self._passing = {name: passing_of(name, spec) for name, spec in (passing or {}).items()}
        self.template.passing.update({name: how for name, how in self._passing.items() if how})
        self._rule = LabelRule(label)
        self._kept = None if keep_output is None else os.path.abspath(keep_output)
        if timeout is not None:
            check_positive("timeout", timeout)
            measure = self._rule.measure
            if measure and measure.kind == "time" and timeout <= (measure.threshold or 0):
                raise UsageError(
                    f"the timeout must be longer than the {measure.written} of the label"
                )
        self.many, self.label_type = self._rule.many, self._rule.label_type
        self.missing = False if self._rule.kind == "lines" else None
        self._stopping = threading.Event()
        self._bound = False
        self.sides = Sides()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_stopping": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _stopping=threading.Event())

    def run(self, point: Point) -> Reply:
        return self.run_on_terms(point, RunTerms())

    def run_on_terms(self, point: Point, terms: RunTerms) -> Reply:
        if point and not self._bound:
            self.template.bind(
                Space({n: [False, True] if isinstance(v, bool) else [v] for n, v in point.items()})
            )
        with contextlib.ExitStack() as stack:
            scratch = stack.enter_context(scratch_folder()) if self.template.needs_scratch else ""
            try:
                file = stack.enter_context(self.sides.mixture(self.template.applied(point, "file")))
                ending = self._start(point, scratch, file, self._timeout or terms.time_limit)
                if ending.cut_short == "stopped":
                    raise InterruptedError("it was stopped")
                return self._reply(ending, scratch, file)
            except (OSError, ValueError) as error:
                why = self.sides.scrubbed(str(getattr(error, "strerror", None) or error))
                raise BlackBoxError(
                    f"no label from `{self.template.line(point)}`: {why}"
                ) from error

    def _start(
        self, point: Point, scratch: str, file: str | None, timeout: float | None
    ) -> FinishedProcess:
        argv, own, stdin = self.template.fill(point, scratch, file)
        env = {**self.sides.environment(self.template.applied(point, "env")), **own}
        if self.sides.sets("PATH") and not shutil.which(argv[0], path=env["PATH"] or os.defpath):
            return FinishedProcess(
                _NOT_FOUND, b"", os.fsencode(f"{argv[0]}: command not found"), None
            )
        kept = new_run_folder(self._kept, self.template.line(point)) if self._kept else None
        ending = run_process(
            argv,
            env,
            stdin.encode(),
            keep=self._rule.streams,
            timeout=timeout,
            stop=self._stopping,
            measure=self._rule.metered,
            copy_to=kept,
        )
        if kept:
            write_ending(kept, ending)
        return ending

    def _reply(self, ending: FinishedProcess, scratch: str, file: str | None) -> Reply:
        places = {scratch: TMP} if scratch else {}
        if file:
            places.update({file: FILE, os.path.dirname(file): "{dir}"})
        ending = ending._replace(
            stdout=without_scratch_paths(ending.stdout, places),
            stderr=without_scratch_paths(ending.stderr, places),
        )
        stderr, stdout = (
            valid_text(self.sides.scrubbed(both_ends(stream)))
            for stream in (ending.stderr, ending.stdout)
        )
        said = excerpt(stderr)
        if ending.status and not said:
            said = excerpt(stdout)
        label = self._rule(ending)
        return Reply(
            label if ending.cut_short or ending.status < 0 else self.sides.scrubbed_label(label),
            said,
            self._rule.measured(ending),
            round(ending.seconds, 6) if self._timeout and not ending.cut_short else None,
            ending.status,
            _elsewhere(),
            ending_of(ending),
            output="\n".join(filter(None, (stderr.rstrip("\n"), stdout))),
            elapsed=round(ending.seconds, 6),
        )

    def describe(self) -> CommandDescription:
        return CommandDescription(
            argv=tuple(self.template.argv),
            passing=self.template.passing,
            label=self._label,
            timeout=self._timeout,
            folder=os.getcwd(),
            programs=programs(self.template.argv),
            side_digests=self.sides.describe(),
        )

    def prepare(self, space: Space, local: bool) -> None:
        for name in self._passing.keys() - set(space.names):
            raise UsageError(
                f"passing names {name!r}, which is no feature{suggest(name, space.names)}"
            )
        self.template.bind(space)
        if self.template.shell:  # a placeholder where none can stand is refused now
            self.template.fill({f.name: f.values[0] for f in space.features}, "")
        if self._kept and not _can_hold_files(self._kept):
            raise UsageError(
                f"the output cannot be kept in {self._kept}: no folder can be made there"
            )
        self._bound, self._stopping = True, threading.Event()
        program = self.template.argv[0]
        fixed = "{" not in program and not (self.sides.sets("PATH") and os.sep not in program)
        if local and fixed and shutil.which(program) is None:
            why = (
                "is not executable"
                if os.sep in program and os.path.exists(program)
                else "was not found"
            )
            hint = (
                f" (for the file here, write ./{program})"
                if os.path.isfile(program) and os.sep not in program
                else ""
            )
            line = shlex.join(self.template.argv)
            raise BlackBoxError(f"cannot run `{line}`: {program} {why}{hint}")

    def stop(self) -> None:
        stopping, self._stopping = self._stopping, threading.Event()
        stopping.set()


def _template(argv: str | Sequence[str | os.PathLike[str]], shell: bool) -> Template:
    if shell and not isinstance(argv, str):
        raise UsageError("with shell, the command is one line of text, and no list")
    if isinstance(argv, str):
        words = ["sh", "-c", argv] * bool(argv.strip()) if shell else split_words(argv)
    else:
        words = [str(word) for word in argv]
    if not words:
        raise UsageError("the command is empty")
    return Template(words, {SHELL: {}} if shell else {})


def _elsewhere() -> str:
    if (folder := caller.get().lacking) is None:
        return ""
    return (
        f"A worker has no folder {folder}, so the program ran in the worker's own, {os.getcwd()}. "
        "Relative paths may name other files there."
    )


def _can_hold_files(path: str) -> bool:
    while not os.path.exists(path):
        path = os.path.dirname(path)
    return os.path.isdir(path) and os.access(path, os.W_OK)
