"""Ask whether a steady hunt follows the bad end's own failure, and set it right if not.

A cause is a *lookalike* if its failure only looks like the bad end's, as `failures` decides. The
hunt then starts again among the other pieces.
"""

from __future__ import annotations

from samcal.search.labels import Ending
from samcal.search.messages import names_in
from samcal.search.why.errors import Likeness
from samcal.search.why.failures import Failure
from samcal.search.why.hunt import Hunt, Planned, Target, questions
from samcal.search.why.mixtures import Mix, members
from samcal.search.why.trials import Outcome

# While no mixture has given the bad end's error, the error itself comes under suspicion. After so
# many similar errors the bad end is run again, to see whether its text varies by itself.
_SIMILAR_BEFORE_RERUN = 2
MOST_NEEDED = 8  # pieces, for a cause or a mend to say anything


def check_the_error(hunt: Hunt) -> list[Planned]:
    """Plan a run that tests the error itself, if no mixture has given it so far."""
    error = hunt.failure.kept_error
    if error is None or error.sought_text or hunt.smallest != hunt.bad_end:
        return []
    others = (trial.answer for trial in hunt.trials if trial.outcome is Outcome.OTHER_FAILURE)
    similar = {
        run.lines for run in others if hunt.matcher.likeness(hunt.failure, run) is Likeness.SIMILAR
    }
    if len(similar) >= _SIMILAR_BEFORE_RERUN and len(hunt.trials_at(hunt.bad_end)) == 1:
        return [Planned(hunt.bad_end, "control", "to see whether its error varies by itself")]
    return []


def check_the_bad_end(hunt: Hunt) -> list[Planned]:
    """Undo a hunk as soon as a mixture is seen to need it, before more runs rest on it."""
    untried = [mix for mix in _doubtful_hunks(hunt).values() if not hunt.trials_at(mix)]
    return questions(untried[:1], "to see whether the bad side needs that too")


def look_past_lookalikes(hunt: Hunt) -> list[Planned]:
    """Plan the run that shows whether a second or later cause is a lookalike too."""
    rest = hunt.bad_end_without(hunt.target.lookalikes | hunt.culprits())
    if hunt.trials_at(rest) or not _may_be_a_lookalike(hunt):
        return []
    return questions([rest], "to see whether the bad side's very error has another cause")


def revised_target(hunt: Hunt) -> Target | None:
    """Return another notion of the failure, if runs show the hunt's to be too narrow or wide."""
    target, failure = hunt.target, hunt.failure
    if _may_be_a_lookalike(hunt):
        lookalikes = target.lookalikes | hunt.culprits()
        if stricter := _stricter_failure(hunt, hunt.bad_end_without(lookalikes)):
            return Target(stricter, hunt.bad_end, lookalikes)
    if hunt.smallest.mask.bit_count() > MOST_NEEDED:
        for piece, rest in _doubtful_hunks(hunt).items():
            if hunt.outcome_at(rest) is Outcome.FAIL:
                return target._replace(lookalikes=target.lookalikes | piece)
    if _error_names_a_bystander(hunt):
        return target._replace(failure=failure._replace(least_likeness=Likeness.RENAMED))
    return None


def leaves_doubt(hunt: Hunt) -> bool:
    """Tell whether the cause has neither shown the very failure, nor mended it when undone."""
    outcome, failure = hunt.undo().outcome, hunt.failure
    if hunt.smallest == hunt.bad_end and hunt.tally.untested().bit_count() > MOST_NEEDED:
        return outcome is not None
    if outcome in (None, Outcome.PASS) or hunt.settings.label_decides:
        return False
    if failure.error and not failure.kept_error:
        return True  # The bad side did not print the same error twice.
    if not hunt.context.is_code or hunt.settings.find_all:
        return False
    # Half an edit of code hangs, or fails a check, all too easily.
    is_vague = failure.error is None or failure.error.is_vague
    if is_vague and outcome is Outcome.FAIL:
        return True
    return hunt.has_other_values() or hunt.bad_run.ending is Ending.TIMEOUT


def _may_be_a_lookalike(hunt: Hunt) -> bool:
    """Tell whether the cause is confirmed, and the bad end's very error comes without it."""
    if hunt.cause_controls():
        return False
    return _stricter_failure(hunt, hunt.bad_end_without(hunt.culprits())) is not None


def _stricter_failure(hunt: Hunt, rest: Mix) -> Failure | None:
    """Return a failure that the cause lacks, if a mixture without it is more like the bad end."""
    if hunt.outcome_at(rest) is not Outcome.FAIL or rest == hunt.bad_end:
        return None
    cause, without_it = hunt.answers_at(hunt.smallest), hunt.answers_at(rest)[-1]
    return hunt.matcher.without_lookalike(hunt.failure, hunt.bad_run, cause, without_it)


def _doubtful_hunks(hunt: Hunt) -> dict[int, Mix]:
    """Return the hunks that may only have faked a vague failure, with the bad end less each."""
    error = hunt.failure.kept_error
    if not hunt.context.is_code or hunt.settings.find_all or (error and not error.is_vague):
        return {}
    needed = (omission for omission in hunt.tally.omissions() if omission.bit_count() == 1)
    return {piece: hunt.bad_end_without(hunt.target.lookalikes | piece) for piece in needed}


def _error_names_a_bystander(hunt: Hunt) -> bool:
    """Tell whether a piece is in the cause only so that the error can name it."""
    failure, error = hunt.failure, hunt.failure.kept_error
    if error is None or error.sought_text or failure.least_likeness is not Likeness.SAME:
        return False
    pieces = members(hunt.smallest.mask)
    if not all(hunt.tally.has_run(hunt.tally.without(piece)) for piece in pieces):
        return False
    for piece in members(hunt.tally.untested()):
        run = hunt.answers_at(hunt.tally.without(piece))[0]
        is_named = names_in(error.line, hunt.mixtures.pieces[piece].path[-1:])
        if is_named and hunt.matcher.likeness(failure, run) is Likeness.RENAMED:
            return True
    return False
