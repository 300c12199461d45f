"""A program as a black box."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import threading
from collections.abc import Sequence
from typing import Any

from samcal.boxes.base import Box, Reply
from samcal.boxes.labelling import LabelRule
from samcal.boxes.process import Ending, run_process
from samcal.boxes.sides import Sides, scratch_folder
from samcal.boxes.template import FILE, Template
from samcal.errors import BlackBoxError, UsageError
from samcal.learning.settings import check_positive
from samcal.model.excerpts import excerpt
from samcal.model.features import Space
from samcal.model.values import Point

_NOT_FOUND = 127  # as a shell has it


class Command(Box):
    """A program, run without a shell.

    In `argv`, the argument `{flags}` becomes the names of the Boolean features that are on,
    `{NAME}` the value of a feature, and `{tmp}` a scratch folder for that run alone. `label` is
    "status", "stdout" or "regex:PATTERN"; or, for `learn_many`, "json" or "lines".
    """

    stops_at_once = True

    def __init__(
        self,
        argv: str | Sequence[str | os.PathLike[str]],
        *,
        label: str = "status",
        timeout: float | None = None,
    ) -> None:
        words = split_words(argv) if isinstance(argv, str) else [str(word) for word in argv]
        if not words:
            raise UsageError("the command is empty")
        if timeout is not None:
            check_positive("timeout", timeout)
        self.template, self._label, self._timeout = Template(words), label, timeout
        self._rule = LabelRule(label)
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
        if not self._bound:
            self.template.bind(
                Space({n: [False, True] if isinstance(v, bool) else [v] for n, v in point.items()})
            )
        with contextlib.ExitStack() as stack:
            scratch = stack.enter_context(scratch_folder()) if self.template.needs_scratch else ""
            try:
                file = stack.enter_context(self.sides.mixture(self.template.applied(point, "file")))
                ending = self._start(point, scratch, file)
                if ending.cut_short == "stopped":
                    raise InterruptedError("it was stopped")
                return self._reply(ending, file)
            except (OSError, ValueError) as error:
                why = self.sides.scrubbed(str(getattr(error, "strerror", None) or error))
                raise BlackBoxError(
                    f"no label from `{self.template.line(point)}`: {why}"
                ) from error

    def _start(self, point: Point, scratch: str, file: str | None) -> Ending:
        argv, own, stdin = self.template.fill(point, scratch, file)
        env = {**self.sides.environment(self.template.applied(point, "env")), **own}
        if self.sides.sets("PATH") and not shutil.which(argv[0], path=env["PATH"] or os.defpath):
            return Ending(_NOT_FOUND, b"", os.fsencode(f"{argv[0]}: command not found"), None)
        return run_process(
            argv,
            env,
            stdin.encode(),
            keep=self._rule.streams,
            timeout=self._timeout,
            stop=self._stopping,
        )

    def _reply(self, ending: Ending, file: str | None) -> Reply:
        if file:  # whose folder is new at every run, and must not make every label new
            out, err = (own.replace(os.fsencode(file), FILE.encode()) for own in ending[1:3])
            ending = ending._replace(stdout=out, stderr=err)
        streams = (ending.stderr, ending.stdout) if ending.status else (ending.stderr,)
        said = next(filter(None, (excerpt(self.sides.scrubbed_output(s)) for s in streams)), "")
        return Reply(self.sides.scrubbed_label(self._rule(ending)), said)

    def describe(self) -> dict[str, Any]:
        template = self.template
        return {
            "command": list(template.argv),
            "passing": template.passing,
            "label": self._label,
            "timeout": self._timeout,
            **self.sides.describe(),
        }

    def prepare(self, space: Space, local: bool) -> None:
        self.template.bind(space)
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


def split_words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise UsageError(f"cannot split {text!r} into words: {error}") from None
