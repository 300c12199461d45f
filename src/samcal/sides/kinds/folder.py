"""Two folders, or two git revisions. Each file that differs is a change, which `folders` finds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from samcal.errors import UsageError
from samcal.sides.interface import Change, Edit, GivenOptions, Side, SideKind, SideOption, Wording

if TYPE_CHECKING:
    from samcal.sides.folders.side import FolderSide, GitSide

IN_PLACE = SideOption(
    "--in-place", None, "Write mixtures over the bad file, folder or working tree, then restore it."
)


class _PathWording(Wording):
    def statement(self, change: Change) -> str:
        if change.edit is Edit.CHANGED and change.has_values:
            return f"{change.name}: {change.bad}"
        return super().statement(change)


def _open(given: GivenOptions) -> Side | None:
    if "--bad-dir" not in given and "--good-rev" not in given:
        return None
    if "--bad-dir" in given and "--good-rev" in given:
        raise UsageError("give two folders or two revisions, but not both")
    if "--bad-file" in given and IN_PLACE.name in given:
        raise UsageError("--in-place serves one file or one folder, but not both at once")
    from samcal.sides.in_place.side import tree_in_place

    side = _open_folders(given) if "--bad-dir" in given else _open_revisions(given)
    return tree_in_place(side) if IN_PLACE.name in given else side


def _open_folders(given: GivenOptions) -> FolderSide:
    from samcal.sides.folders.ends import FolderEnds
    from samcal.sides.folders.side import FolderSide
    from samcal.sides.in_place.restoring import make_readable

    ends = FolderEnds.named(given.get("--good-dir"), given["--bad-dir"])
    make_readable(filter(None, (ends.good, ends.bad)))
    return FolderSide(ends)


def _open_revisions(given: GivenOptions) -> GitSide:
    from samcal.sides.folders.ends import GitEnds
    from samcal.sides.folders.side import GitSide
    from samcal.sides.in_place.restoring import make_readable

    ends = GitEnds.named(given["--good-rev"], given.get("--bad-rev"))
    if ends.bad_commit is None or IN_PLACE.name in given:
        make_readable([ends.repository.top])
    return GitSide(ends)


KIND = SideKind(
    key="folder",
    options=(
        SideOption(
            "--good-dir", "FOLDER", "A folder that works [default: an empty one].", "--bad-dir"
        ),
        SideOption("--bad-dir", "FOLDER", "A folder that does not; {dir} is a mixture."),
        SideOption("--good-rev", "REV", "A git revision that works; the command runs in a copy."),
        SideOption(
            "--bad-rev", "REV", "One that does not [default: the working tree].", "--good-rev"
        ),
        IN_PLACE,
    ),
    open=_open,
    change_option=SideOption("--path", "PATH", "Take it from the bad folder or revision."),
    placeholders=("dir",),
    wording=_PathWording(),
    journal_has_values=True,
)
