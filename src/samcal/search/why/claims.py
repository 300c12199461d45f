"""Turn where a search stands into a `Cause`, which says exactly what was established."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from samcal.search.interface import Answer, Freshness
from samcal.search.messages import LineKind, kind_of
from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.course import Stage, Standing
from samcal.search.why.errors import Error, Likeness, digest_of
from samcal.search.why.flaky import FlakyHunt
from samcal.search.why.frames import StepFrame
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import GOOD_END, Mix, mask_of, members
from samcal.search.why.parts import PartPath, Parts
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
from samcal.search.why.sentences import notes_on, summary_of_cause, summary_of_stop
from samcal.search.why.state import Review, WhyState
from samcal.search.why.trials import Outcome
from samcal.search.why.undoing import Mending
from samcal.space.features import Row

_PART_SEPARATOR = " > "
_MOST_LINES_UNDER_A_HUNK = 4


def cause_of(
    standing: Standing,
    answers: Sequence[Answer],
    freshness: Freshness,
    opened: Mapping[PartPath, Parts],
    stop_reason: Reason,
    origin: Origin,
    queries: int,
    restore: Restore,
) -> Cause:
    """Return the result. `stop_reason` is why the loop stopped, should the search be unfinished."""
    workings = _workings_of(standing, origin, answers, opened)
    findings = workings.findings
    space = workings.domain.space
    reason = _reason_of(standing, stop_reason)

    def values(point: dict[str, Any], paths: Iterable[PartPath]) -> dict[str, Any]:
        restored = restore(point)
        return {path[0]: restored.get(path[0]) for path in paths}

    causes = [values(finding.point, _paths(finding.pieces)) for finding in findings]
    bad = space.decode(standing.whole.mixtures.bad)
    costs = None
    if workings.trouble == "spread":
        costs = {_PART_SEPARATOR.join(cost.path): cost.adds for cost in workings.costs}
        causes = [values(workings.bad_point, (cost.path for cost in workings.costs))]
    undo = None
    if workings.undoing and workings.undoing.outcome is Outcome.PASS:
        undo = values(bad | workings.bad_point, _paths(workings.undoing.pieces))

    status: Literal["found", "likely", "stopped"] = "stopped"
    confidence = rate = None
    if reason is not None:
        summary = summary_of_stop(standing, reason, origin)
        if workings.is_code and findings and not workings.trouble and workings.undoing is None:
            summary += " No mend is known."
    else:
        status = "found"
        summary = origin.hedge(summary_of_cause(standing, len(findings), origin))
        if isinstance(first := standing.review.hunts[0], FlakyHunt):
            failures, runs = first.counts(with_cause=True)
            status, confidence, rate = "likely", standing.confidence(), failures / runs
    hunts = standing.ends.hunts
    return Cause(
        status=status,
        changes=causes[0] if causes else {},
        queries=queries,
        commit=standing.stages[0].commit,
        point=restore(findings[0].point if findings else space.decode(workings.key.row)),
        summary=summary,
        notes=(*origin.note_texts, *notes_on(standing, freshness, answers, origin, not reason)),
        label=hunts[0].bad_run.label if hunts else None,
        error=findings[0].error if findings else None,
        causes=[changes for changes in causes if changes],
        errors=[finding.error for finding in findings],
        undo=undo,
        details=_details(findings),
        marked=_parts_by_change(path for finding in findings for path in finding.marked),
        costs=costs,
        confidence=confidence,
        rate=rate,
        reason=reason,
        runs=RestoredRuns(space, workings.answers, restore),
        _workings=workings,
    )


def _reason_of(standing: Standing, stop_reason: Reason) -> Reason | Trouble | None:
    """Return why no cause is claimed, or None if one is."""
    stage, review = standing.stages[-1], standing.review
    if review.trouble:
        return review.trouble
    if standing.plan or standing.parts_wanted:
        return stop_reason
    is_untested = not review.mend and any(hunt.is_mostly_untestable() for hunt in review.hunts)
    if stage.state is None or stage.has_other_values or review.is_inconclusive or is_untested:
        return "cannot test"
    return None


def _workings_of(
    standing: Standing, origin: Origin, answers: Sequence[Answer], opened: Mapping[PartPath, Parts]
) -> CauseWorkings:
    assert origin.ends
    stage = standing.stages[-1]
    state = stage.state or standing.whole
    review = stage.review if stage.state else standing.ends
    mixtures = state.mixtures
    findings = [
        finding for each in standing.stages for finding in _findings_of(each, origin.ends.good)
    ]
    stretches = review.spread.dearest if review.spread else []
    dearest = mixtures.key(Mix(mask_of(stretch.pieces[0] for stretch in stretches)))
    exhibits = [
        Exhibit(shows, answer._replace(**state.frame.outer_key(answer.key)._asdict()))
        for shows, answer in (_exhibits(state, review) if stage.state else ())
    ]
    if stage.has_other_values:
        exhibits.append(Exhibit(Shows.BAD_SIDE, standing.ends.hunts[0].bad_run))
    return CauseWorkings(
        domain=standing.whole.mixtures.domain,
        origin=origin,
        answers=list(answers),
        change_count=len(mixtures.changed_features),
        is_code=state.context.is_code,
        parts=dict(opened),
        bisections=[each.bisection for each in standing.stages if each.bisection],
        findings=findings,
        undoing=_undoing_on_bad_side(standing),
        costs=[Cost(mixtures.pieces[each.pieces[0]].path, each.adds) for each in stretches],
        exhibits=exhibits,
        trouble=review.trouble,
        ends_share_a_label=bool(review.hunts) and review.hunts[0].failure.has_the_good_label,
        good_side_varied=bool(review.clash and review.clash.mix == GOOD_END),
        step=stage.step,
        good_point=mixtures.domain.space.decode(mixtures.good),
        bad_point=mixtures.domain.space.decode(mixtures.bad),
        key=findings[0].failing_key if findings else state.frame.outer_key(dearest),
    )


def _findings_of(stage: Stage, good_end: Row) -> list[Finding]:
    """Return a stage's causes; or, if it is unfinished, the least that has failed."""
    review = stage.review
    if review.spread or not review.hunts:
        return []
    first = review.hunts[0]
    if mend := review.mend:
        finding = _finding(stage, good_end, first, Mix(mend.pieces), mend.pieces, is_confirmed=True)
        findings = [finding._replace(fails_alone=mend.fails_alone, has_other_values=False)]
    else:
        findings = []
        for hunt in review.hunts_of_causes():
            is_confirmed = review.hunts.index(hunt) < review.causes_confirmed
            is_confirmed = is_confirmed and not (
                review.is_inconclusive and hunt is first and hunt.leaves_doubt()
            )
            cause = hunt.smallest.without(hunt.context.protected)
            culprits = hunt.culprits() if is_confirmed else cause.mask
            findings.append(_finding(stage, good_end, hunt, cause, culprits, is_confirmed))
    if stage.has_other_values:
        findings[0] = findings[0]._replace(has_other_values=True)
    if review.marked:
        pieces = [
            piece._replace(is_culprit=any(path[:2] == piece.path[:2] for path in review.marked))
            for piece in findings[0].pieces
        ]
        if any(piece.is_culprit for piece in pieces):
            findings[0] = findings[0]._replace(pieces=pieces, marked=review.marked)
    return findings


def _finding(
    stage: Stage, good_end: Row, hunt: Hunt, cause: Mix, culprits: int, is_confirmed: bool
) -> Finding:
    assert stage.state
    mixtures, frame, mend = hunt.mixtures, stage.state.frame, stage.review.mend
    with_tests = cause._replace(mask=cause.mask | hunt.smallest.mask & hunt.context.protected)
    failed = [t.answer for t in hunt.trials_at(with_tests) if t.outcome is Outcome.FAIL]
    run = failed[-1] if failed and (mend is None or mend.fails_alone) else hunt.bad_run
    pieces = [
        _named_piece(hunt, piece)._replace(is_culprit=bool(culprits >> piece & 1))
        for piece in members(cause.mask)
    ]
    key = mixtures.key(cause)
    point = mixtures.domain.space.decode(key.row)
    if isinstance(frame, StepFrame):
        key = frame.key_of_patch(key)
    else:  # The files that are kept are no part of it.
        ends = zip(key.row, mixtures.good, good_end, strict=True)
        key = key._replace(
            row=tuple(good if value == kept else value for value, kept, good in ends)
        )
    error = hunt.failure.kept_error
    return Finding(
        step=frame.step,
        key=key,
        failing_key=frame.outer_key(run.key),
        point=point,
        pieces=pieces,
        answer=run,
        error=error and error.line,
        shown_lines=_lines_to_show(hunt, run),
        is_confirmed=is_confirmed,
        has_other_values=hunt.has_other_values(),
    )


def _named_piece(hunt: Hunt, piece: int) -> NamedPiece:
    """Name a piece, and its first bad step if the one before that has passed."""
    path, _, step_names = hunt.mixtures.pieces[piece]
    if not step_names:
        return NamedPiece(path)
    passed, failed = hunt.tally.bracket(piece)
    if failed - passed != 1 and not hunt.settings.flaky:
        return NamedPiece(path)
    return NamedPiece((*path, step_names[failed - 1]), is_step=True)


def _lines_to_show(hunt: Hunt, run: Answer) -> list[str]:
    """Return a run's excerpt, or else the lines of its error if the excerpt is about another."""
    excerpt = run.error_text.splitlines()
    of_error = _lines_of_error(hunt, run)
    missing = [line for line in of_error if line not in excerpt]
    if missing and missing == of_error:
        return of_error
    begins_above_the_excerpt = bool(of_error) and of_error[0] in missing
    lines = missing + excerpt if begins_above_the_excerpt else excerpt + missing
    return (
        _few_for_a_hunk(lines, of_error, hunt.matcher.harmless) if hunt.context.is_code else lines
    )


def _lines_of_error(hunt: Hunt, run: Answer) -> list[str]:
    """Return the hunted error and its companion, as a run printed them and in that order."""
    error = hunt.failure.kept_error
    if error is None:
        return []
    parts_of_error = [error._replace(companion=None)]
    if error.companion:
        parts_of_error.append(Error(error.companion))
    reader = hunt.matcher.reader
    matching = []
    for part in parts_of_error:
        alike = (line for line in run.lines if reader.likeness(part, [line]) >= Likeness.RENAMED)
        matching += list(alike)[:1]
    return sorted(matching, key=run.lines.index)


def _few_for_a_hunk(lines: list[str], of_error: list[str], harmless: set[str]) -> list[str]:
    """Choose the lines that fit under a hunk: the error's first, and none of a build's progress."""
    own = (line for line in lines if digest_of(line) not in harmless)
    telling = [line for line in own if line in of_error or kind_of(line) >= LineKind.PLAIN]
    best = sorted(telling, key=lambda line: line not in of_error)[:_MOST_LINES_UNDER_A_HUNK]
    return sorted(best, key=telling.index)


def _undoing_on_bad_side(standing: Standing) -> Undoing | None:
    """Say how the real bad side did without all the causes, if that has been run."""
    undoings = [_undoing_of(stage.review) for stage in standing.stages]
    last, stage = undoings[-1], standing.stages[-1]
    if last is None or stage.step is None:
        return last
    if stage.on_bad_side is None:
        return None
    answer, outcome = stage.on_bad_side
    error = None if outcome is Outcome.PASS else standing.whole.matcher.error_of(answer)
    return last._replace(
        pieces=[piece for undoing in undoings if undoing for piece in undoing.pieces],
        outcome=outcome,
        answer=answer,
        error=error and error.line,
        error_if_narrower=None,
        other_pieces=sum(undoing.other_pieces for undoing in undoings if undoing),
    )


def _undoing_of(review: Review) -> Undoing | None:
    """Say how the bad end of a frame did without all the causes, if that has been run."""
    if review.trouble or not review.hunts:
        return None
    hunt = review.hunts[0 if review.is_inconclusive else -1]
    mixtures, trial, causes = hunt.mixtures, None, 0
    if review.mend:
        causes, trial = review.mend.pieces, review.mend.trial
    elif review.is_inconclusive:  # Even with no cause, less than all may have been undone.
        mending = Mending(hunt)
        if hunt.context.is_code and mending.mend != mending.scope:
            causes, trial = mending.mend, hunt.trials_at(hunt.bad_end.without(mending.mend))[-1]
    elif review.causes_confirmed == len(review.hunts):
        trial = hunt.undo().trial
        for each in review.hunts_of_causes():
            causes |= mixtures.with_contents(each.smallest.mask)
    if trial is None:
        return None
    mix, answer, outcome = trial
    removed = mixtures.everything.mask & ~mix.mask
    paths = dict.fromkeys(mixtures.largest_lacking(mix, piece) for piece in members(removed))
    error = None if outcome is Outcome.PASS else hunt.matcher.error_of(answer)
    outcomes = [each.outcome for each in hunt.trials_at(mix)]
    undoing = Undoing(
        pieces=[NamedPiece(path) for path in paths],
        outcome=outcome,
        answer=answer,
        error=error and error.line,
        other_pieces=(removed & ~causes).bit_count(),
        passes=outcomes.count(Outcome.PASS),
        runs=len(outcomes),
    )
    if review.mend or review.is_inconclusive:
        return undoing
    return undoing._replace(
        error_if_narrower=_error_without_just_the_cause(review.hunts_of_causes()[-1], mix),
        less_may_do=any((each.tally.needed() & removed).bit_count() > 1 for each in review.hunts),
    )


def _error_without_just_the_cause(hunt: Hunt, undone: Mix) -> str | None:
    """Return what went wrong without just the cause, if more than that had to be undone."""
    narrower = hunt.bad_end_without(hunt.smallest.mask)
    if hunt.mixtures.includes(undone, narrower) or not hunt.trials_at(narrower):
        return None
    error = hunt.matcher.error_of(hunt.answers_at(narrower)[-1])
    return error.line if error else ""


def _exhibits(state: WhyState, review: Review) -> list[Exhibit]:
    if clash := review.clash:
        return [Exhibit(Shows.FIRST_LABEL, clash.first), Exhibit(Shows.SECOND_LABEL, clash.second)]
    if review.trouble == "no regression":
        return [Exhibit(Shows.GOOD_WITH_TESTS, state.answers_at(Mix(state.context.protected))[0])]
    if review.hunts:
        return []
    exhibits = [Exhibit(Shows.GOOD_SIDE, review.good)] if review.good else []
    tries = state.answers_at(state.mixtures.everything)
    return exhibits + [Exhibit(Shows.BAD_SIDE, run) for run in tries[-1:]]


def _paths(pieces: Iterable[NamedPiece]) -> list[PartPath]:
    return [piece.path for piece in pieces]


def _details(findings: Sequence[Finding]) -> dict[str, list[str]]:
    """Return the needed parts of each change, as the first cause that has the change needs them."""
    details: dict[str, list[str]] = {}
    for finding in findings:
        details = {**details, **_parts_by_change(_paths(finding.pieces)), **details}
    return details


def _parts_by_change(paths: Iterable[PartPath]) -> dict[str, list[str]]:
    parts_by_change: dict[str, list[str]] = {}
    for name, *part_names in paths:
        parts = parts_by_change.setdefault(name, [])
        if part_names:
            parts.append(_PART_SEPARATOR.join(part_names))
    return parts_by_change
