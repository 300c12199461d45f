"""Write a cause as a patch against the good side."""

from __future__ import annotations

from typing import NamedTuple

from samcal.boxes.description import PassingDescription
from samcal.boxes.reopening import reopen_sides
from samcal.errors import UsageError
from samcal.search.why.results import Cause, cause_workings

_NO_FILES = "the cause has no change between two files or folders, so there is no patch"


class CausePatch(NamedTuple):
    """A patch, and what its reader must know of it."""

    text: str  # bytes that are no UTF-8 are kept as surrogates
    is_masked: bool  # whether a secret is masked, so that it no longer gives the same files
    missing_changes: list[str]  # those of the cause that no patch can make, such as arguments


def cause_patch(cause: Cause, with_secrets: bool = False) -> CausePatch:
    """Return a cause as a diff. The user's files are read again, and must not have changed."""
    workings = cause_workings(cause)
    box, ends = workings.origin.box, workings.origin.ends
    if not cause.changes or workings.trouble:
        raise UsageError("no cause was found, so there is no patch")
    if not isinstance(box, PassingDescription) or ends is None or not box.passing.side_options:
        raise UsageError(_NO_FILES)
    decode = workings.domain.space.decode
    sides = reopen_sides(box, decode(ends.good), decode(ends.bad))
    sides.recall(workings.parts)
    mixtures = sides.mixtures(decode(workings.row), workings.left_out)
    exact = sides.patch(mixtures)
    if exact is None:
        raise UsageError(_NO_FILES)
    patched_keys = {key for key in mixtures if sides.patch({key: mixtures[key]})}
    missing = [
        name
        for name in cause.changes
        if name not in sides.bound or sides.bound[name].key not in patched_keys
    ]
    if with_secrets:
        return CausePatch(exact, False, missing)
    return CausePatch(*sides.masker.masked_patch(exact), missing)
