"""Turn the state of a search into a `Cause`, which says exactly what was established."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.errors import Error, Likeness
from samcal.search.why.flaky.hunt import FlakyHunt
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import GOOD_END, Mix, Mixtures, members
from samcal.search.why.notes import notes_on
from samcal.search.why.parts import PartPath
from samcal.search.why.results import (
    Cause,
    CauseWorkings,
    Cost,
    Exhibit,
    Finding,
    NamedPiece,
    Restore,
    RestoredRuns,
    Shows,
    Trouble,
    Undoing,
)
from samcal.search.why.state import WhyState
from samcal.search.why.summaries import summary_of_cause, summary_of_stop
from samcal.search.why.trials import MixtureRun, Outcome

_MOST_UNSHOWN = 8  # with more pieces whose removal could not be tested, no cause was found
_PART_SEPARATOR = " > "


def cause_of(
    state: WhyState,
    stop_reason: Reason,
    origin: Origin,
    queries: int,
    restore: Restore,
) -> Cause:
    """Return the result. `stop_reason` is why the loop stopped, should the search be unfinished."""
    workings = _workings_of(state, origin)
    review = state.review()
    space = workings.domain.space

    def values(key_row: tuple[int, ...], paths: Iterable[PartPath]) -> dict[str, Any]:
        point = restore(space.decode(key_row))
        return {path[0]: point.get(path[0]) for path in paths}

    reason = _reason_of(state, stop_reason)
    findings = workings.findings
    causes = [values(finding.key.row, _paths(finding.pieces)) for finding in findings]
    if review.spread:
        causes = [values(state.mixtures.bad, (cost.path for cost in workings.costs))]
    undo = None
    if workings.undoing and workings.undoing.outcome is Outcome.PASS:
        undo = values(state.mixtures.bad, _paths(workings.undoing.pieces))

    status: Literal["found", "likely", "stopped"] = "stopped"
    confidence = rate = None
    if reason is not None:
        summary = summary_of_stop(state, reason, origin)
    else:
        status = "found"
        summary = origin.hedge(summary_of_cause(state, origin))
        if isinstance(first := review.hunts[0], FlakyHunt):
            failures, runs = first.counts(with_cause=True)
            status, confidence, rate = "likely", review.confidence(), failures / runs
    return Cause(
        status=status,
        changes=causes[0] if causes else {},
        queries=queries,
        point=restore(space.decode(workings.row)),
        summary=summary,
        notes=(*origin.note_texts, *notes_on(state, origin, is_finished=reason is None)),
        label=review.hunts[0].ceiling_run.answer.label if review.hunts else None,
        error=findings[0].error if findings else None,
        causes=[changes for changes in causes if changes],
        errors=[finding.error for finding in findings],
        undo=undo,
        details=_details(findings),
        costs=_costs_by_name(workings) if review.spread else None,
        confidence=confidence,
        rate=rate,
        reason=reason,
        runs=RestoredRuns(space, workings.answers, restore),
        _workings=workings,
    )


def _reason_of(state: WhyState, stop_reason: Reason) -> Reason | Trouble | None:
    """Return why no cause is claimed, or None if one is."""
    review = state.review()
    if review.trouble:
        return review.trouble
    if review.plan:
        return stop_reason
    return "cannot test" if any(map(_is_mostly_untestable, review.hunts)) else None


def _is_mostly_untestable(hunt: Hunt) -> bool:
    trials = hunt.trials
    gaps = trials.gaps()
    unshown = 0
    for piece in trials.untested_pieces():
        outcomes = {outcome for _, outcome in hunt.judged_at(trials.without(piece))}
        unshown += 1 << piece not in gaps and outcomes == {Outcome.UNTESTABLE}
    return unshown > _MOST_UNSHOWN or unshown == hunt.mixtures.count


def _workings_of(state: WhyState, origin: Origin) -> CauseWorkings:
    review = state.review()
    mixtures = state.mixtures
    findings = []
    if not review.spread:
        for number, hunt in enumerate(review.hunts):
            findings.append(_finding_of(hunt, is_confirmed=number < review.causes_confirmed))
    dearest = [stretch.pieces[0] for stretch in review.spread.dearest] if review.spread else []
    key = findings[0].key if findings else mixtures.key(Mix(sum(1 << piece for piece in dearest)))
    return CauseWorkings(
        domain=mixtures.domain,
        origin=origin,
        answers=list(state.answers),
        change_count=len(mixtures.changed_features),
        parts=dict(state.opened),
        findings=findings,
        undoing=_undoing_of(state),
        costs=[
            Cost(mixtures.pieces[stretch.pieces[0]].path, stretch.adds)
            for stretch in (review.spread.dearest if review.spread else ())
        ],
        exhibits=_exhibits(state),
        trouble=review.trouble,
        ends_share_a_label=bool(review.hunts) and review.hunts[0].failure.has_the_good_label,
        good_side_varied=bool(review.clash and review.clash[0].mix == GOOD_END),
        row=key.row,
        left_out=key.left_out,
    )


def _finding_of(hunt: Hunt, is_confirmed: bool) -> Finding:
    top = hunt.trials.top
    failed = [run for run, outcome in hunt.judged_at(top) if outcome is Outcome.FAIL]
    run = failed[-1] if failed else hunt.ceiling_run
    culprits = hunt.culprits() if is_confirmed else top.mask
    pieces = [
        _named_piece(hunt.mixtures, top, piece)._replace(is_culprit=bool(culprits >> piece & 1))
        for piece in members(top.mask)
    ]
    error = hunt.failure.kept_error
    lines = _lines_to_show(hunt, run)
    return Finding(
        key=hunt.mixtures.key(top),
        pieces=pieces,
        answer=run.answer,
        error=error and error.line,
        shown_lines=lines,
        is_confirmed=is_confirmed,
        has_other_values=hunt.has_other_values(),
    )


def _named_piece(mixtures: Mixtures, mix: Mix, piece: int) -> NamedPiece:
    path, _, step_names = mixtures.pieces[piece]
    if not step_names:
        return NamedPiece(path)
    return NamedPiece((*path, step_names[mixtures.steps(mix, piece) - 1]), is_step=True)


def _lines_to_show(hunt: Hunt, run: MixtureRun) -> list[str]:
    """Return a run's excerpt, or else the lines of its error if the excerpt is about another."""
    excerpt = run.answer.error_text.splitlines()
    error = hunt.failure.kept_error
    if error is None:
        return excerpt
    reader = hunt.ground.reader
    parts_of_error = [error._replace(companion=None)]
    if error.companion:
        parts_of_error.insert(0, Error(error.companion))
    matching = []
    for part in parts_of_error:
        alike = (line for line in run.lines if reader.likeness(part, [line]) >= Likeness.RENAMED)
        matching += list(alike)[:1]
    missing = [line for line in matching if line not in excerpt]
    return matching if missing == matching and matching else excerpt + missing


def _undoing_of(state: WhyState) -> Undoing | None:
    """Say how the bad side did without all the causes, if that has been run."""
    review = state.review()
    if review.trouble or not review.hunts or review.causes_confirmed < len(review.hunts):
        return None
    hunt = review.hunts[-1]
    undo = hunt.undo()
    if undo.outcome is None or undo.run is None:
        return None
    mixtures = state.mixtures
    removed = mixtures.everything.mask & ~undo.mix.mask
    paths: dict[PartPath, None] = {}
    for piece in members(removed):
        paths[mixtures.largest_lacking(undo.mix, piece)] = None
    error = state.ground.reader.choose(undo.run.lines, state.harmless)
    outcomes = [outcome for _, outcome in hunt.judged_at(undo.mix)]
    causes = 0
    for each in review.hunts:
        causes |= mixtures.with_contents(each.trials.top.mask)
    return Undoing(
        pieces=[NamedPiece(path) for path in paths],
        outcome=undo.outcome,
        answer=undo.run.answer,
        error=error.line if error and undo.outcome is not Outcome.PASS else None,
        error_if_narrower=_error_without_just_the_cause(state, hunt, undo.mix),
        other_pieces=(removed & ~causes).bit_count(),
        less_may_do=any((each.joint_culprits() & removed).bit_count() > 1 for each in review.hunts),
        passes=outcomes.count(Outcome.PASS),
        runs=len(outcomes),
    )


def _error_without_just_the_cause(state: WhyState, hunt: Hunt, undone: Mix) -> str | None:
    """Return what went wrong without just the cause, if more than that had to be undone."""
    narrower = hunt.ceiling_without(hunt.trials.top.mask)
    if state.mixtures.includes(undone, narrower) or not hunt.judged_at(narrower):
        return None
    run, _ = hunt.judged_at(narrower)[-1]
    error = state.ground.reader.choose(run.lines, state.harmless)
    return error.line if error else ""


def _exhibits(state: WhyState) -> list[Exhibit]:
    review = state.review()
    if review.clash:
        first, second = review.clash
        return [
            Exhibit(Shows.FIRST_LABEL, first.answer),
            Exhibit(Shows.SECOND_LABEL, second.answer),
        ]
    if review.hunts:
        return []
    exhibits = [Exhibit(Shows.GOOD_SIDE, review.good.answer)] if review.good else []
    tries = state.runs_at(state.mixtures.everything)
    return exhibits + [Exhibit(Shows.BAD_SIDE, run.answer) for run in tries[-1:]]


def _paths(pieces: Iterable[NamedPiece]) -> list[PartPath]:
    return [piece.path for piece in pieces]


def _details(findings: Iterable[Finding]) -> dict[str, list[str]]:
    """Return the needed parts of each change, as the first cause that has the change needs them."""
    details: dict[str, list[str]] = {}
    for finding in findings:
        parts_by_change: dict[str, list[str]] = {}
        for name, *part_names in _paths(finding.pieces):
            parts = parts_by_change.setdefault(name, [])
            if part_names:
                parts.append(_PART_SEPARATOR.join(part_names))
        details = {**details, **parts_by_change, **details}
    return details


def _costs_by_name(workings: CauseWorkings) -> dict[str, float]:
    return {_PART_SEPARATOR.join(cost.path): cost.adds for cost in workings.costs}
