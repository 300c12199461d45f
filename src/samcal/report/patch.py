"""Write the causes as a patch against the good side, or what undoes them in the bad side."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from samcal.boxes.description import PassingDescription, reopen_sides
from samcal.errors import UsageError
from samcal.search.interface import RunKey
from samcal.search.why.parts import PartPath
from samcal.search.why.results import Cause, Finding, NamedPiece, cause_workings
from samcal.search.why.trials import Outcome

_NO_FILES = "the cause has no change between two files or folders, so there is no patch"


class CausePatch(NamedTuple):
    """A patch, and what its reader must know of it."""

    text: str  # bytes that are no UTF-8 are kept as surrogates
    is_masked: bool  # whether a secret is masked, so that it no longer gives the same files
    missing_changes: list[str]  # those of the cause that no patch can make, such as arguments


def cause_patch(cause: Cause, with_secrets: bool = False) -> CausePatch:
    """Return all causes as one diff. The user's files are read again, and must not have changed."""
    workings = cause_workings(cause)
    if not cause.changes or workings.trouble:
        raise UsageError("no cause was found, so there is no patch")
    first, *others = workings.findings
    findings = [first, *(finding for finding in others if finding.is_confirmed)]
    pieces = [piece for finding in findings for piece in finding.pieces]
    steps = itertools.groupby(findings, lambda finding: finding.step)
    keys = [_together(cause, list(group)) for _, group in steps]
    return _patch(cause, keys, pieces, with_secrets, of_bad_end=False)


def undoing_patch(cause: Cause, with_secrets: bool = False) -> CausePatch:
    """Return the diff from the bad side to the run that had it without the causes."""
    undoing = cause_workings(cause).undoing
    if undoing is None or (undoing.answer.revision and undoing.outcome is Outcome.UNTESTABLE):
        raise UsageError("the bad side has not been run without a cause, so there is no patch")
    return _patch(cause, [undoing.answer.key], undoing.pieces, with_secrets, of_bad_end=True)


def _together(cause: Cause, findings: Sequence[Finding]) -> RunKey:
    """Return the mixture that has all that any of some findings has."""
    workings = cause_workings(cause)
    assert workings.origin.ends
    paths = {path for finding in findings for path in finding.key.left_out}
    left_out = frozenset(path for path in paths if not any(_has(each, path) for each in findings))
    if findings[0].step:
        return findings[0].key._replace(left_out=left_out)
    row = list(workings.origin.ends.good)
    for finding in findings:
        for name in {piece.path[0] for piece in finding.pieces}:
            index = workings.domain.space.names.index(name)
            row[index] = finding.key.row[index]
    return RunKey(tuple(row), left_out)


def _has(finding: Finding, path: PartPath) -> bool:
    """Tell whether the mixture of a finding makes a part."""
    if any(path[: length + 1] in finding.key.left_out for length in range(len(path))):
        return False
    return bool(finding.step) or any(piece.path[0] == path[0] for piece in finding.pieces)


def _patch(
    cause: Cause,
    keys: Sequence[RunKey],
    pieces: Iterable[NamedPiece],
    with_secrets: bool,
    of_bad_end: bool,
) -> CausePatch:
    workings = cause_workings(cause)
    box, ends = workings.origin.box, workings.origin.ends
    if not isinstance(box, PassingDescription) or ends is None or not box.passing.side_options:
        raise UsageError(_NO_FILES)
    decode = workings.domain.space.decode
    sides = reopen_sides(box, workings.domain.space, ends, workings.parts)
    all_mixtures = [sides.mixtures(decode(key.row), key.left_out, key.revision) for key in keys]
    exact = "".join(sides.patch(mixtures, of_bad_end) or "" for mixtures in all_mixtures)
    if not exact:
        raise UsageError(_NO_FILES)
    missing = []
    if not workings.is_code:
        (mixtures,) = all_mixtures
        patched = {kind for kind in mixtures if sides.patch({kind: mixtures[kind]}, of_bad_end)}
        names = dict.fromkeys(piece.path[0] for piece in pieces)
        missing = [n for n in names if n not in sides.bound or sides.bound[n].key not in patched]
    if with_secrets:
        return CausePatch(exact, False, missing)
    text, is_masked = sides.masker.masked_patch(exact)
    if is_masked:  # With stars only in added lines, git would write them into the user's file.
        text = text.replace("\n@@ -", "\n@@ -masked -")
    return CausePatch(text, is_masked, missing)
