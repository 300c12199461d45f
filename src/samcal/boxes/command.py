"""A program as a black box."""

from __future__ import annotations

import contextlib
import os
import shlex
import shutil
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

from samcal.boxes.base import Box, Reply
from samcal.boxes.labelling import LabelRule
from samcal.boxes.process import run_process
from samcal.boxes.template import Template
from samcal.errors import BlackBoxError, UsageError
from samcal.learning.settings import check_positive
from samcal.model.excerpts import excerpt
from samcal.model.features import Space
from samcal.model.values import Point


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
            scratch = ""
            if self.template.needs_scratch:
                folder = tempfile.TemporaryDirectory(prefix="samcal-", ignore_cleanup_errors=True)
                scratch = stack.enter_context(folder)
            argv, env, stdin = self.template.fill(point, scratch)
            try:
                ending = run_process(
                    argv,
                    env,
                    stdin.encode(),
                    keep=self._rule.streams,
                    timeout=self._timeout,
                    stop=self._stopping,
                )
                if ending.cut_short == "stopped":
                    raise InterruptedError("it was stopped")
                said = excerpt(ending.stderr) or (excerpt(ending.stdout) if ending.status else "")
                return Reply(self._rule(ending), said)
            except (OSError, ValueError) as error:
                why = getattr(error, "strerror", None) or error
                raise BlackBoxError(
                    f"no label from `{self.template.line(point)}`: {why}"
                ) from error

    def describe(self) -> dict[str, Any]:
        template = self.template
        return {
            "command": list(template.argv),
            "passing": template.passing,
            "label": self._label,
            "timeout": self._timeout,
        }

    def prepare(self, space: Space, local: bool) -> None:
        self.template.bind(space)
        self._bound, self._stopping = True, threading.Event()
        program = self.template.argv[0]
        if local and "{" not in program and shutil.which(program) is None:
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
