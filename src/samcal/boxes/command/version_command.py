"""Run the command of `--versions`, which lists the versions of a package."""

from __future__ import annotations

import os
import threading
from dataclasses import dataclass

from samcal.boxes.command.process import Streams, run_process
from samcal.boxes.command.shell import shell_call
from samcal.errors import BlackBoxError, UsageError
from samcal.search.messages import excerpt, telling_line
from samcal.secrets.masking import Masker

_TIME_LIMIT_SECONDS = 120  # which is long enough for a slow package index


@dataclass(frozen=True)
class VersionCommand:
    """A line for the shell, in which `{name}` stands for a package. The name is only ever text."""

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
                b"",
                keep=Streams(stdout=True, stderr=False),
                timeout=_TIME_LIMIT_SECONDS,
                stop=threading.Event(),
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
