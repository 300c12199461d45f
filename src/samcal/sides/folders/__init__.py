"""Two folders, or two git revisions. Each file that differs is a change, named by its path.

`changes` reads and compares two trees, and `side` mixes them. `revisions` does so for commits,
about which `git` asks the repository.
"""

from __future__ import annotations

from samcal.errors import UsageError
from samcal.sides.changes import Change, Edit
from samcal.sides.interface import GivenOptions, Side, SideKind, SideOption, Wording

_IN_PLACE = SideOption(
    "--in-place", None, "For a daemon or a game: write mixtures over your files, then restore them."
)
_KEEP = SideOption(
    "--keep", "PATH", "Have it as on the bad side in every run; repeatable.", is_repeatable=True
)


class _PathWording(Wording):
    def statement(self, change: Change) -> str:
        if change.edit is Edit.CHANGED and change.has_values:
            return f"{change.name}: {change.bad}"
        return super().statement(change)


def _open(given: GivenOptions) -> Side | None:
    if "--bad-dir" not in given and "--good-rev" not in given:
        if _KEEP.name in given:
            raise UsageError("--keep needs two folders or two revisions")
        return None
    if "--bad-dir" in given and "--good-rev" in given:
        raise UsageError("give two folders or two revisions, but not both")
    if "--bad-file" in given and _IN_PLACE.name in given:
        raise UsageError("--in-place serves one file or one folder, but not both at once")
    from samcal.sides.folders.revisions import open_revisions
    from samcal.sides.folders.side import open_folders

    if "--bad-dir" in given:
        return open_folders(given.get("--good-dir"), given["--bad-dir"], _KEEP.values_in(given))
    return open_revisions(given["--good-rev"], given.get("--bad-rev"), _KEEP.values_in(given))


KIND = SideKind(
    key="folder",
    options=(
        SideOption(
            "--good-dir", "FOLDER", "A folder that works [default: an empty one].", "--bad-dir"
        ),
        SideOption("--bad-dir", "FOLDER", "A folder that does not."),
        SideOption("--good-rev", "REV", "A git revision that works. Later commits are bisected."),
        SideOption(
            "--bad-rev", "REV", "One that does not [default: the working tree].", "--good-rev"
        ),
        _KEEP,
        _IN_PLACE,
    ),
    open=_open,
    change_option=SideOption("--path", "PATH", "Take it from the bad folder or revision."),
    placeholders=("dir",),
    wording=_PathWording(),
    journal_has_values=True,
)
