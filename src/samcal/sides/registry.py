"""The list of the kinds of side, and the options of the command line that follow from it."""

from __future__ import annotations

from collections.abc import Sequence

from samcal.errors import UsageError
from samcal.sides import environments, files, folders
from samcal.sides.interface import Side

# Features are made in this order, so add to the end: journals depend on it.
KINDS = {kind.key: kind for kind in (environments.KIND, files.KIND, folders.KIND)}
OPTIONS = {option.name: option for kind in KINDS.values() for option in kind.options}


def open_sides(words: Sequence[str]) -> dict[str, Side]:
    """Open every side that some words of a command line ask for, by the key of its kind."""
    given: dict[str, str] = {}
    remaining = iter(words)
    for name in remaining:
        if name not in OPTIONS:
            raise UsageError(f"the journal has the option {name}, which this samcal does not know")
        value = "" if OPTIONS[name].metavar is None else next(remaining, "")
        given[name] = "\0".join([*OPTIONS[name].values_in(given), value])
    for name in given:
        needed = OPTIONS[name].needs
        if needed and needed not in given:
            raise UsageError(f"{name} needs {needed} as well")
    opened = {key: kind.open(given) for key, kind in KINDS.items()}
    sides = {key: side for key, side in opened.items() if side is not None}
    if given and not sides:
        raise UsageError(f"{next(iter(given))} needs a good and a bad side that it can apply to")
    return sides
