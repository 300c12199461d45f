"""Write and read the `--part` options, with which `samcal try` makes only some parts of a change.

An option has a path, as in `app.py > lines 3-9`. Of ordered parts only the last that is made is
named, so a version is `numpy > 1.26.4`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from samcal.errors import UsageError, suggest
from samcal.search.why.parts import PartPath, Parts
from samcal.sides.interface import last_step_made
from samcal.sides.kinds import arguments
from samcal.sides.mixing import Sides
from samcal.space.values import Point

SEPARATOR = " > "


def part_options(sides: Sides, point: Point, left_out: Collection[PartPath]) -> list[str]:
    """Return the options for a run. Parts of arguments need none, as the line spells them out."""
    options = []
    partly_made = {path[0] for path in left_out}
    for feature, change in sides.applied(point).items():
        if feature in partly_made and change.key != arguments.KEY:
            for path in _made_paths(sides, (feature,), left_out):
                options.append(f"--part={SEPARATOR.join([change.public_name, *path[1:]])}")
    return options


def left_out_beside(sides: Sides, texts: Collection[str]) -> set[PartPath]:
    """Return what is left out if, of the changes that they belong to, just these parts are made."""
    made = {_read_path(sides, text) for text in texts}
    opened = {path[:length] for path in made for length in range(1, len(path))}
    left_out = set()
    for parent in opened:
        parts = sides.parts(parent)
        for name in reversed(parts.names):
            is_made = (*parent, name) in made or (*parent, name) in opened
            if is_made and parts.ordered:
                break
            if not is_made:
                left_out.add((*parent, name))
    return left_out


def _made_paths(
    sides: Sides, parent: PartPath, left_out: Collection[PartPath]
) -> Iterator[PartPath]:
    """Yield the fewest paths that make all of a parent that is not left out."""
    if not any(path[: len(parent)] == parent for path in left_out):
        yield parent
        return
    parts = sides.parts(parent)
    omitted = {path[-1] for path in left_out if path[:-1] == parent}
    if not parts.ordered:
        for name in parts.names:
            if name not in omitted:
                yield from _made_paths(sides, (*parent, name), left_out)
    elif step := last_step_made(parts.names, omitted):
        yield (*parent, step)


def _read_path(sides: Sides, text: str) -> PartPath:
    """Return the path that a text spells. A name may hold the separator, so each is looked up."""
    features = {change.public_name: feature for feature, change in sides.bound.items()}
    change_name = _leading_name(text, features)
    if change_name is None or change_name == text:
        raise UsageError(
            f"--part takes a change that is applied, then '{SEPARATOR}' and one of its parts; "
            f"not {text!r}"
        )
    path: PartPath = (features[change_name],)
    rest = text.removeprefix(change_name)
    while rest:
        rest = rest.removeprefix(SEPARATOR)
        if sides.has_versions(path):
            # The version is taken as typed, so no list is asked for. This gives the change two
            # steps: that version, and "" for all later ones, which are left out.
            sides.recall({path: Parts((rest, ""), ordered=True)})
        names = sides.parts(path).names
        name = _leading_name(rest, names)
        if name is None:
            owner = (change_name, *path[1:])[-1]
            raise UsageError(f"{owner} has no part {rest!r}{suggest(rest, names)}")
        path = (*path, name)
        rest = rest.removeprefix(name)
    return path


def _leading_name(text: str, names: Collection[str]) -> str | None:
    """Return the longest of the names with which the text of a path begins."""
    fitting = [name for name in names if text == name or text.startswith(name + SEPARATOR)]
    return max(fitting, key=len, default=None)
