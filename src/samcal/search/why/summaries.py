"""The one sentence that says what `why` established, or why it claims nothing."""

from __future__ import annotations

import math

from samcal.search.labels import Ending
from samcal.search.measures import TOO_CLOSE, Measure
from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.course import Position
from samcal.search.why.flaky.hunt import FlakyHunt
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import GOOD_END, Mixtures
from samcal.search.why.results import Trouble
from samcal.search.why.spread import Spread
from samcal.search.why.state import WhyState
from samcal.search.why.trials import MixtureRun, Outcome, is_untestable
from samcal.space.values import Label, label_key
from samcal.space.wording import counted, shorten

_STOPS = {"budget": "the budget ran out", "cannot test": "too few mixtures could be tested"}


def say_label(origin: Origin, label: Label) -> str:
    return shorten(origin.box.label_meaning.say(label), 200)


def say_size(mixtures: Mixtures, mask: int) -> str:
    """Say how much of the bad side some pieces are, as in "3 parts of 2 changes"."""
    pieces = mask.bit_count()
    row = mixtures.row(mixtures.everything.only(mask))
    changes = sum(value != good for value, good in zip(row, mixtures.good, strict=True))
    if mixtures.whole_changes(mask) == mask:
        return counted(changes, "change")
    return f"{counted(pieces, 'part')} of {counted(changes, 'change')}"


def summary_of_cause(position: Position, cause_count: int, origin: Origin) -> str:
    """Sum up a search that is finished."""
    state, on_bad_side = position.state, position.stages[-1].on_bad_side
    assert state
    review = state.review()
    assert review.good
    first = review.hunts[0]
    good = say_label(origin, review.good.answer.label)
    bad = say_label(origin, first.ceiling_run.answer.label)
    if first.failure.has_the_good_label:
        good += " without that error"
    is_mended = on_bad_side[1] is Outcome.PASS if on_bad_side else bool(review.mended())
    if cause_count > 1:
        return _of_several(first, cause_count, position.confidence(), is_mended, good)
    if review.mend and not review.mend.fails_alone:
        where = " in its commit" if on_bad_side and on_bad_side[0].revision else ""
        return f"Found: undoing this{where} turns {bad} into {good}, and did so again in a control."
    if first.has_other_values() and not review.mend:
        bad += " with the bad side's error, though with other values"
    elif first.failure.kept_error:
        bad += " with the bad side's error"
    if review.mend:
        return f"Found: this alone turns {good} into {bad}, and undoing it turns it back."
    is_one = first.trials.top.mask.bit_count() == 1
    these = "this change" if is_one else "these changes"
    if isinstance(first, FlakyHunt):
        return _of_flaky(first, position.confidence(), f"{bad} needs {these}")
    if is_one:
        return f"Found: {these} alone turns {good} into {bad}, and did so again in a control."
    removals = [first.trials.without(piece) for piece in first.trials.untested_pieces()]
    outcomes = {outcome for mix in removals for _, outcome in first.judged_at(mix)}
    unless = ", where that could be tested" if Outcome.UNTESTABLE in outcomes else ""
    return (
        f"Found: {these} together turn {good} into {bad}, and did so again in a control. "
        f"With any one left out, they do not{unless}."
    )


def summary_of_stop(position: Position, reason: Reason | Trouble, origin: Origin) -> str:
    """Sum up a search that claims no cause."""
    stop = _STOPS.get(reason, reason)
    state, bisection = position.state, position.stages[-1].bisection
    if state is None:
        assert bisection
        commits = counted(len(bisection.suspects), "commit")
        return f"Stopped ({stop}) with {commits} left to tell apart."
    review = state.review()
    if review.trouble:
        return _of_trouble(state, review.trouble, origin)
    if not review.hunts:
        if review.good is None or not state.runs_at(state.mixtures.everything):
            return f"Stopped ({stop}) before both sides had been run."
        return f"Stopped ({stop}) before the bad side had failed."
    if position.stages[-1].leaves_doubt and reason == "cannot test":
        return (
            "Stopped, and no cause is claimed: the check begins to fail there, but with other "
            "values than on the bad side, which may have another fault. To follow that, name a "
            "value of its own with --error TEXT."
        )
    if review.is_inconclusive and review.hunts[0].leaves_doubt():
        return (
            "Stopped, and no cause is claimed: a mixture failed, but perhaps not as the bad side "
            "does, and undoing it did not mend the bad side."
        )
    if review.mended() and reason != "cannot test":
        return f"Stopped ({stop}) after the cause was confirmed, before the last runs on its mend."
    if review.causes_confirmed == len(review.hunts) and reason != "cannot test":
        return f"Stopped ({stop}) before the closing control, so the result is not yet confirmed."
    hunt = review.hunts[-1]
    bad = say_label(origin, hunt.ceiling_run.answer.label)
    size = say_size(state.mixtures, hunt.trials.top.mask)
    return (
        f"Stopped ({stop}): {bad} came with {size} of {len(state.mixtures.changed_features):,}, "
        "which is not yet confirmed as the cause."
    )


def _percent(chance: float) -> str:
    return f"{min(math.floor(1000 * chance), 999) / 10:g}%"


def _of_several(first: Hunt, count: int, confidence: float, is_mended: bool, good: str) -> str:
    if isinstance(first, FlakyHunt):
        claim = f"Likely, with {_percent(confidence)} confidence: there are {count} causes."
    elif first.ground.is_code:
        claim = f"Found {count} causes, each confirmed in a control."
    else:
        claim = f"Found {count} causes: each fails by itself, and did so again in a control."
    if is_mended:
        return f"{claim} With them undone, the bad side gives {good}."
    return f"{claim} There may be more, as the rest of the bad side could not be tested."


def _of_flaky(hunt: FlakyHunt, confidence: float, claim: str) -> str:
    failures, runs = hunt.counts(with_cause=True)
    other_failures, other_runs = hunt.counts(with_cause=False)
    return (
        f"Likely, with {_percent(confidence)} confidence: {claim}, and then came at a rate "
        f"of about {failures / runs:.0%} ({failures:,} of {counted(runs, 'run')}). Otherwise it "
        f"came in {other_failures:,} of {counted(other_runs, 'run')}."
    )


def _of_trouble(state: WhyState, trouble: Trouble, origin: Origin) -> str:
    review = state.review()
    tries = state.runs_at(state.mixtures.everything)
    if review.clash:
        return _of_clash(*review.clash, state.mixtures, origin)
    if review.spread:
        assert state.judge.measure
        return _of_spread(review.spread, state.judge.measure)
    if trouble == "flaky":
        judged = review.hunts[-1].judged_at(GOOD_END)
        failures = sum(outcome is Outcome.FAIL for _, outcome in judged)
        return (
            f"Stopped, and no cause is claimed: the good side itself failed in {failures:,} of "
            f"{counted(len(judged), 'run')}, and no change failed clearly more often."
        )
    if trouble == "no regression":
        return "Stopped: this is no regression. The changed test fails on the good code too."
    times = f" in {len(tries):,} runs" if len(tries) > 1 else ""
    if trouble == "no such error":
        return f"Stopped: the bad side did not print {state.settings.error!r}{times}."
    if trouble == "same label":
        times = f", the bad one {len(tries):,} times" if len(tries) > 1 else ""
        label = say_label(origin, tries[0].answer.label)
        assert review.good
        if (
            state.ground.is_code
            and state.judge.error_of(tries[0].answer)
            and state.judge.agree(review.good.answer, tries[0].answer)
        ):
            return (
                f"Stopped: the good and the bad side both gave {label}, with the same error. So "
                "this is no regression, or the command cannot work."
            )
        return (
            f"Stopped: the good and the bad side both gave {label}{times}, so there is no "
            "difference to explain."
        )
    assert review.good
    end, run = ("good", review.good) if is_untestable(review.good.answer) else ("bad", tries[-1])
    if run.answer.ending is Ending.TOO_CLOSE:
        return f"Stopped: the {end} side itself is {TOO_CLOSE}."
    return f"Stopped: the {end} side itself cannot be tested."


def _of_clash(first: MixtureRun, second: MixtureRun, mixtures: Mixtures, origin: Origin) -> str:
    ends = {GOOD_END: "the good side", mixtures.everything: "the bad side"}
    which = ends.get(first.mix, "the same changes")
    if label_key(first.answer.label) == label_key(second.answer.label):
        gave = "the bad side's error and later did not"
    else:
        labels = [say_label(origin, run.answer.label) for run in (first, second)]
        gave = " and later ".join(labels)
    advice = "Something else has changed, or the failure comes only sometimes: go on with flaky."
    if first.mix == GOOD_END:
        advice = "A run may have left something behind, or the failure needs no change at all."
    return f"Stopped, and no cause is claimed: a control differs, as {which} gave {gave}. {advice}"


def _of_spread(spread: Spread, measure: Measure) -> str:
    adds = "add" if spread.total > 0 else "take off"
    total = measure.say_roughly(abs(spread.total))
    count = sum(len(stretch.pieces) for stretch in (*spread.dearest, *spread.others))
    opening = f"No single cause: the {count:,} changes {adds} {total} in all"
    others = sum(len(stretch.pieces) for stretch in spread.others)
    if not others:
        return f"{opening}."
    others_add = spread.total - sum(stretch.adds for stretch in spread.dearest)
    each = measure.say_roughly(others_add / others * math.copysign(1, spread.total))
    if spread.dearest:
        return f"{opening}. The other {others:,} {adds} about {each} each, on average."
    largest = max(abs(stretch.adds) for stretch in spread.others)
    return (
        f"{opening}, about {each} each. No change stands out: measured alone or in small groups, "
        f"none came to more than {measure.say_roughly(largest)}."
    )
