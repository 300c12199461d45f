"""One run on a mixture of two sides, with the terminal as its own."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

from samcal.boxes.command.template import with_placeholders_filled
from samcal.cli.group import say
from samcal.cli.two_sides import take_sides
from samcal.errors import BlackBoxError, UsageError, suggest
from samcal.sides.interface import unique_name
from samcal.sides.mixing import Sides
from samcal.sides.part_options import left_out_beside
from samcal.sides.registry import KINDS, open_sides
from samcal.space.values import Point

_SIGNALLED = 128  # plus the number of the signal is the exit status, as a shell has it


def run_trial(command: Sequence[str], options: dict[str, Any]) -> int:
    """Run a command on the mixture that the options name, and return its exit status."""
    sides = Sides(open_sides(take_sides(options).options))
    point = _bind_named_changes(sides, options)
    mixtures = sides.mixtures(point, left_out_beside(sides, options["part"]))
    with sides.in_use(say), sides.lay_out(mixtures) as layout:
        argv = [with_placeholders_filled(word, layout.placeholders) for word in command]
        return _call(argv, layout.variables, layout.folder)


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
            sides.bind(feature, key, name, applied_at=True)
            point[feature] = True
    return point


def _call(argv: Sequence[str], variables: Mapping[str, str | None], folder: str | None) -> int:
    env = {name: text for name, text in {**os.environ, **variables}.items() if text is not None}
    try:
        status = subprocess.call(argv, env=env, cwd=folder)
    except OSError as error:
        raise BlackBoxError(f"cannot run {argv[0]}: {error.strerror}") from error
    return status if status >= 0 else _SIGNALLED - status
