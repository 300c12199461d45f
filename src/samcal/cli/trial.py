"""One run on a mixture of two environments or two files, with the terminal as its own."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Sequence
from typing import Any

from samcal.boxes.command.template import FILE
from samcal.cli.two_sides import read_sides, take_sides
from samcal.errors import BlackBoxError, UsageError, suggest

_SIGNALLED = 128  # plus the signal, as a shell has it


def run_trial(command: Sequence[str], options: dict[str, Any]) -> int:
    sides = read_sides(take_sides(options), [])
    for option, known in (("variable", sides.variables), ("key", sides.keys)):
        for name in options[option]:
            if name not in known:
                raise UsageError(f"the sides differ in no {option} {name!r}{suggest(name, known)}")
    own = {**os.environ, **sides.environment(options["variable"])}
    env = {name: value for name, value in own.items() if value is not None}
    with sides.mixture(options["key"]) as file:
        try:
            status = subprocess.call(
                [word.replace(FILE, file or FILE) for word in command], env=env
            )
        except OSError as error:
            raise BlackBoxError(f"cannot run {command[0]}: {error.strerror}") from error
    return status if status >= 0 else _SIGNALLED - status
