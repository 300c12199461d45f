"""Open the sides of a journal again, for what the journal does not hold: the user's own text."""

from __future__ import annotations

import contextlib
import os
import shlex
from collections.abc import Sequence

from samcal.boxes.command.programs import scripts_and_tests
from samcal.boxes.command.template import Passing
from samcal.boxes.description import CommandDescription, PassingDescription
from samcal.errors import FileError
from samcal.sides import arguments
from samcal.sides.arguments import ArgumentChange
from samcal.sides.interface import Side
from samcal.sides.mixing import SPLIT_OTHERWISE, Sides, use_of
from samcal.sides.registry import open_sides, options_from_words
from samcal.space.values import Point


def reopen_sides(box: PassingDescription, good: Point, bad: Point) -> Sides:
    """Return the sides between two ends, or raise `FileError` if they have since changed."""
    passing = box.passing
    opened: dict[str, Side] = {}
    argument_changes = argument_changes_of(passing, good, bad)
    if argument_changes:
        opened[arguments.KEY] = arguments.ArgumentSide(passing.shared_arguments, argument_changes)
    changes = {
        name: route.side_change for name, route in passing.routes.items() if route.side_change
    }
    # Where the folder is gone, the user may have moved the files and the journal together.
    folder = box.folder if box.folder and os.path.isdir(box.folder) else os.curdir
    with contextlib.chdir(folder):
        _check_can_be_read_again(passing.side_options)
        options = options_from_words(passing.side_options)
        opened.update(open_sides(options))
        argv = box.argv if isinstance(box, CommandDescription) else ()
        for side in opened.values():
            side.keep_for_command(scripts_and_tests(argv))
            side.disregard_new_files({change.name for change in changes.values()})
    sides = Sides(opened, use=use_of(options, argv))

    if sides.digests.contradicts(box.side_digests):
        raise FileError(
            f"the files of {shlex.join(passing.side_options)} have changed since the journal's "
            "runs, on either side. The journal holds none of their text, so put them back first"
        )
    if any(change.name not in sides.changes.get(change.key, ()) for change in changes.values()):
        raise FileError(SPLIT_OTHERWISE)
    for feature in argument_changes:
        sides.bind(feature, arguments.KEY, feature, bad[feature])
    for feature, change in changes.items():
        sides.bind(feature, *change)
    return sides


def _check_can_be_read_again(option_words: Sequence[str]) -> None:
    """Refuse a side that came from a pipe, since reading one again could wait for ever."""
    for word in option_words:
        is_special = os.path.exists(word) and not (os.path.isfile(word) or os.path.isdir(word))
        if word != os.devnull and (is_special or word.startswith("/dev/fd/")):
            raise FileError(f"{word} was a pipe, so that side cannot be read again")


def argument_changes_of(passing: Passing, good: Point, bad: Point) -> dict[str, ArgumentChange]:
    return {
        name: ArgumentChange(route.placed.get(bool(good[name])), route.placed.get(bool(bad[name])))
        for name, route in passing.routes.items()
        if route.placed
    }
