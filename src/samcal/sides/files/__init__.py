"""Two files. What their changes and parts are depends on their format.

`pair` chooses the format, and compares the files in one of two ways:

- By keys. `readers`, `toml_keys` and `yaml_keys` turn a text into one of the `documents`.
  `matching` tells which keys belong together, `comparing` finds the changes, and `locks` joins
  those of one package.
- As text. That is read as `statements`, between which `hunks` finds the changes.

Both ask `packages` for the version that a change sets.
"""

from __future__ import annotations

import re

from samcal.sides.changes import Change, Edit, shortened
from samcal.sides.interface import (
    GivenOptions,
    Side,
    SideKind,
    SideOption,
    Wording,
)

_NUMBER_OF_A_REPEAT = re.compile(r" \(\d+\)$")
_FOR_MORE_FILES = "; for several files, put them in two folders and give --good-dir and --bad-dir"


class _FileWording(Wording):
    def statement(self, change: Change) -> str:
        setting = self.instruction(change, to_bad=True)
        if _is_only_named(change):
            return setting
        if change.is_version and change.edit is Edit.CHANGED:
            return f"{change.name} from {change.good} to {change.bad}"
        if change.edit is Edit.CHANGED and change.has_values:
            return f"{setting}  (was {(change.good or '').strip() or 'empty'})"
        return f"add {setting}" if change.edit is Edit.ADDED else setting

    def instruction(self, change: Change, to_bad: bool) -> str:
        value = change.bad if to_bad else change.good
        if value is None or _is_only_named(change):
            return super().instruction(change, to_bad)
        if not change.has_values:
            return f"{change.name} = its {value}"
        is_undone = not to_bad and change.edit is Edit.CHANGED
        if change.is_version:
            setting = f"{change.name} back to {value}" if is_undone else f"{change.name} {value}"
        elif (where := _after_its_line(value, change.name)) is not None:
            setting = value.strip() + where
        elif is_undone and _after_its_line(change.bad or "", change.name) is not None:
            setting = f"{value.strip()}  (in place of {change.name})"
        else:
            setting = f"{change.name} = {value}"
        return f"restore {setting}" if change.edit is Edit.REMOVED else setting


def _is_only_named(change: Change) -> bool:
    """Tell whether a change's values are left to the patch, where alone a block is readable."""
    return change.is_a_move or any("\n" in (value or "") for value in (change.good, change.bad))


def _after_its_line(value: str, name: str) -> str | None:
    """Return the block in a name, or "", if the name is otherwise a line's text or subject."""
    from samcal.sides.files.statements import subject

    unnumbered = _NUMBER_OF_A_REPEAT.sub("", name)
    for own in filter(None, (subject(value), shortened(value))):
        if own in (name, unnumbered) or unnumbered.startswith(f"{own} in "):
            return unnumbered[len(own) :]
    return None


def _open(given: GivenOptions) -> Side | None:
    if "--good-file" not in given:
        return None
    from samcal.sides.files.pair import FileSide
    from samcal.workspaces.in_place import make_readable

    paths = given["--good-file"], given["--bad-file"]
    make_readable(paths)
    return FileSide(*paths, given.get("--format"))


KIND = SideKind(
    key="file",
    options=(
        SideOption(
            "--good-file",
            "FILE",
            "A file that works.",
            needs="--bad-file",
            instead_of_repeating=_FOR_MORE_FILES,
        ),
        SideOption(
            "--bad-file",
            "FILE",
            "A file that does not.",
            needs="--good-file",
            instead_of_repeating=_FOR_MORE_FILES,
        ),
        SideOption(
            "--format",
            "NAME",
            "How to compare the files, such as json or text.  [default: guessed]",
            needs="--bad-file",
        ),
    ),
    open=_open,
    change_option=SideOption("--key", "NAME", "Take it from --bad-file."),
    placeholders=("file",),
    wording=_FileWording(),
    journal_has_values=True,
)
