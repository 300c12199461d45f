"""Say what `why` established, or why it claims nothing: in a summary, and in notes beside it."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from samcal.search.interface import Answer, Freshness
from samcal.search.labels import Ending, LabelKind
from samcal.search.measures import TOO_CLOSE, Measure
from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.course import Standing
from samcal.search.why.errors import Gist, Likeness
from samcal.search.why.flaky import FlakyHunt
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import GOOD_END, Mixtures, members
from samcal.search.why.results import Trouble
from samcal.search.why.spread import Spread
from samcal.search.why.state import Clash, Review, WhyState
from samcal.search.why.trials import BROKEN, Outcome
from samcal.space.reals import Real
from samcal.space.values import Label, label_key
from samcal.space.wording import counted, say_name, say_value, shorten

_MOST_NAMES = 12
_MOST_KEPT_NAMES = 3
_MOST_OTHER_ERRORS = 3
_WIDEST_OTHER_ERROR = 100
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


# The summary


def summary_of_cause(standing: Standing, cause_count: int, origin: Origin) -> str:
    """Sum up a search that is finished."""
    review, on_bad_side = standing.review, standing.stages[-1].on_bad_side
    assert review.good
    first = review.hunts[0]
    good = say_label(origin, review.good.label)
    bad = say_label(origin, first.bad_run.label)
    if first.failure.has_the_good_label:
        good += " without that error"
    is_mended = on_bad_side[1] is Outcome.PASS if on_bad_side else bool(review.mended())
    if cause_count > 1:
        return _of_several(first, cause_count, standing.confidence(), is_mended, good)
    if review.mend and not review.mend.fails_alone:
        where = " in its commit" if on_bad_side and on_bad_side[0].revision else ""
        return f"Found: undoing this{where} turns {bad} into {good}, and did so again in a control."
    if first.has_other_values() and not review.mend:
        bad += " with the bad side's error, though with other values"
    elif first.failure.kept_error:
        bad += " with the bad side's error"
    if review.mend:
        return f"Found: this alone turns {good} into {bad}, and undoing it turns it back."
    is_one = first.smallest.mask.bit_count() == 1
    these = "this change" if is_one else "these changes"
    if isinstance(first, FlakyHunt):
        return _of_flaky(first, standing.confidence(), f"{bad} needs {these}")
    if is_one:
        return f"Found: {these} alone turns {good} into {bad}, and did so again in a control."
    removals = map(first.tally.without, members(first.tally.untested()))
    outcomes = {trial.outcome for mix in removals for trial in first.trials_at(mix)}
    unless = ", where that could be tested" if Outcome.UNTESTABLE in outcomes else ""
    return (
        f"Found: {these} together turn {good} into {bad}, and did so again in a control. "
        f"With any one left out, they do not{unless}."
    )


def summary_of_stop(standing: Standing, reason: Reason | Trouble, origin: Origin) -> str:
    """Sum up a search that claims no cause."""
    stop = _STOPS.get(reason, reason)
    stage, review = standing.stages[-1], standing.review
    if (state := stage.state) is None:
        assert stage.bisection
        commits = counted(len(stage.bisection.suspects), "commit")
        return f"Stopped ({stop}) with {commits} left to tell apart."
    if review.trouble:
        return _of_trouble(state, review, origin)
    if not review.hunts:
        if review.good is None or not state.answers_at(state.mixtures.everything):
            return f"Stopped ({stop}) before both sides had been run."
        return f"Stopped ({stop}) before the bad side had failed."
    if stage.has_other_values and reason == "cannot test":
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
    bad = say_label(origin, hunt.bad_run.label)
    size = say_size(state.mixtures, hunt.smallest.mask)
    return (
        f"Stopped ({stop}): {bad} came with {size} of {len(state.mixtures.changed_features):,}, "
        "which is not yet confirmed as the cause."
    )


def _percent(chance: float) -> str:
    return f"{min(math.floor(1000 * chance), 999) / 10:g}%"


def _of_several(first: Hunt, count: int, confidence: float, is_mended: bool, good: str) -> str:
    if isinstance(first, FlakyHunt):
        claim = f"Likely, with {_percent(confidence)} confidence: there are {count} causes."
    elif first.context.is_code:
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


def _of_trouble(state: WhyState, review: Review, origin: Origin) -> str:
    trouble, tries = review.trouble, state.answers_at(state.mixtures.everything)
    if review.clash:
        return _of_clash(review.clash, state.mixtures, origin)
    if review.spread:
        assert state.matcher.measure
        return _of_spread(review.spread, state.matcher.measure)
    if trouble == "flaky":
        trials = review.hunts[-1].trials_at(GOOD_END)
        failures = sum(trial.outcome is Outcome.FAIL for trial in trials)
        return (
            f"Stopped, and no cause is claimed: the good side itself failed in {failures:,} of "
            f"{counted(len(trials), 'run')}, and no change failed clearly more often."
        )
    if trouble == "no regression":
        return "Stopped: this is no regression. The changed test fails on the good code too."
    times = f" in {len(tries):,} runs" if len(tries) > 1 else ""
    if trouble == "no such error":
        return f"Stopped: the bad side did not print {state.settings.error!r}{times}."
    assert review.good
    if trouble == "same label":
        times = f", the bad one {len(tries):,} times" if len(tries) > 1 else ""
        label = say_label(origin, tries[0].label)
        if (
            state.context.is_code
            and state.matcher.error_of(tries[0])
            and state.matcher.agree(review.good, tries[0])
        ):
            return (
                f"Stopped: the good and the bad side both gave {label}, with the same error. So "
                "this is no regression, or the command cannot work."
            )
        return (
            f"Stopped: the good and the bad side both gave {label}{times}, so there is no "
            "difference to explain."
        )
    end, run = ("good", review.good) if review.good.is_untestable else ("bad", tries[-1])
    if run.ending is Ending.TOO_CLOSE:
        return f"Stopped: the {end} side itself is {TOO_CLOSE}."
    return f"Stopped: the {end} side itself cannot be tested."


def _of_clash(clash: Clash, mixtures: Mixtures, origin: Origin) -> str:
    ends = {GOOD_END: "the good side", mixtures.everything: "the bad side"}
    which = ends.get(clash.mix, "the same changes")
    if label_key(clash.first.label) == label_key(clash.second.label):
        gave = "the bad side's error and later did not"
    else:
        gave = " and later ".join(
            say_label(origin, run.label) for run in (clash.first, clash.second)
        )
    advice = "Something else has changed, or the failure comes only sometimes: go on with flaky."
    if clash.mix == GOOD_END:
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


# The notes


def notes_on(
    standing: Standing,
    freshness: Freshness,
    answers: Sequence[Answer],
    origin: Origin,
    is_finished: bool,
) -> Iterator[str]:
    if note := note_on_builds(freshness, answers):
        yield note
    if standing.kept.names:
        yield note_on_kept_files(standing.kept.names)
    yield from map(note_on_lookalike_commit, standing.lookalike_commits)
    if state := standing.stages[-1].state:
        yield from _on_search(state, standing.review, origin, is_finished)
    if note := _note_on_hangs(answers):
        yield note


def note_on_builds(freshness: Freshness, answers: Sequence[Answer]) -> str | None:
    """Say if the search had to go on with workspaces that are fresher than at first."""
    if freshness is Freshness.CLEAN:
        return (
            "The two sides gave the same, so the later runs were made without the ignored files "
            "that are newer than a change."
        )
    if freshness is Freshness.FRESH and any(run.freshness is Freshness.REUSED for run in answers):
        return (
            "A control in a fresh workspace disagreed with an earlier run, as with a stale build. "
            "So the search began again, with a fresh one for every run."
        )
    return None


def note_on_lookalike_commit(commit: str) -> str:
    return (
        f"It fails from {commit[:10]} on, but with other output than the bad side's, and undoing "
        "that left the bad side's failure as it was. So that is another fault."
    )


def note_on_kept_files(names: Collection[str]) -> str:
    listed = sorted(names)
    if len(listed) > _MOST_KEPT_NAMES:
        counts = Counter(name.partition("/")[0] for name in listed)
        listed = [name for name in listed if counts[name.partition("/")[0]] == 1]
        listed += (f"{count:,} files in {top}/" for top, count in counts.items() if count > 1)
    if len(listed) > _MOST_KEPT_NAMES:
        listed[_MOST_KEPT_NAMES:] = ["and more"]
    return f"Kept as on the bad side in every run, and so not suspected: {', '.join(listed)}."


def _on_search(state: WhyState, review: Review, origin: Origin, is_finished: bool) -> Iterator[str]:
    if any(hunt.failure.least_likeness is Likeness.RENAMED for hunt in review.hunts):
        yield "The error also names a change that it does not need, so any name counted there."
    if is_finished and review.mend:
        yield from _on_mend(review.hunts[0], review.mend.pieces, bool(review.marked))
    elif is_finished:
        for hunt in review.hunts_of_causes():
            yield from _on_cause(hunt)
        yield from _on_lookalikes(review.hunts)
        yield from _on_other_values(review.hunts[0])
        if _have_a_change_in_common(review.hunts_of_causes()):
            yield (
                "Some causes lie in the same change. A later one may do no harm in the bad side, "
                "and fail only once an earlier one is undone."
            )
        if state.settings.find_all and review.hunts[-1].undo().outcome is Outcome.UNTESTABLE:
            yield "The rest of the bad side could not be tested, so it may hold more causes."
    if (is_finished and not state.context.is_code) or (
        review.trouble == "flaky" and not review.clash
    ):
        yield from _on_other_outcomes(review.hunts, origin)
    yield from _on_ends(state, review, origin)


def _on_mend(hunt: Hunt, mend: int, has_marks: bool) -> Iterator[str]:
    pieces = members(mend)
    outcomes = {hunt.outcome_at(hunt.bad_end_without(mend & ~(1 << piece))) for piece in pieces}
    if len(pieces) == 1 or has_marks:
        return
    if outcomes == {Outcome.FAIL}:
        yield "Each of these keeps the failure by itself, so all of them must be undone."
    else:
        yield (
            "These go together, as far as the runs can tell: with fewer undone, it broke in "
            "another way or still failed."
        )


def _note_on_hangs(answers: Sequence[Answer]) -> str | None:
    ended = {answer.key for answer in answers if not answer.stopped_after}
    limits = [run.stopped_after for run in answers if run.stopped_after and run.key not in ended]
    if not limits:
        return None
    return (
        f"{counted(len(limits), 'run')} had to be stopped after {min(limits):g} s or more, many "
        "times as long as either side took, and counted as untestable. A timeout of your own "
        "replaces that limit."
    )


def _on_cause(hunt: Hunt) -> Iterator[str]:
    tally, cause = hunt.tally, hunt.smallest
    untested = members(tally.untested())
    if len(untested) > 1 and untested == members(cause.mask):
        yield (
            "These run only together, so the runs cannot say which is at fault: without any one "
            "of them, the run neither passed nor failed in this way."
        )
    elif untested and not hunt.context.is_code:  # There the hunks are listed apart.
        it = "it" if len(untested) == 1 else "any one of them"
        yield (
            f"{_listed(hunt.mixtures, untested)} may be innocent, and only needed by the rest: "
            f"without {it}, the run neither passed nor failed in this way."
        )
    tied = [
        piece for piece in members(cause.mask) if tally.without(piece) != cause.without(1 << piece)
    ]
    if tied:
        yield f"The constraints do not allow {_listed(hunt.mixtures, tied)} to be left out alone."
    if not hunt.settings.flaky and tally.omissions()[0]:
        yield (
            "A run with all of these changes, and others, gave the good label. Either another "
            "change cures the failure, or it comes only sometimes and needs flaky."
        )
    for piece in tally.ordered_pieces():
        yield _where_it_begins(hunt, piece)


def _have_a_change_in_common(hunts: Sequence[Hunt]) -> bool:
    changes = [hunt.mixtures.whole_changes(hunt.smallest.mask) for hunt in hunts]
    return any(one & other for one, other in itertools.combinations(changes, 2))


def _on_lookalikes(hunts: Sequence[Hunt]) -> Iterator[str]:
    """Mention the lookalikes of the first hunt, unless a later one found them to be causes."""
    hunt, *later_hunts = hunts
    lookalikes = hunt.target.lookalikes
    for later in later_hunts:
        lookalikes &= ~later.smallest.mask
    if lookalikes:
        yield (
            f"Not blamed: {_listed(hunt.mixtures, members(lookalikes))}. That failed in nearly the "
            "same way in a mixture, but undoing it left the bad side's failure just as it was."
        )


def _on_other_values(hunt: Hunt) -> Iterator[str]:
    error = hunt.failure.kept_error
    if error and hunt.has_other_values():
        yield (
            f"The bad side's error has other values ({shorten(error.text, _WIDEST_OTHER_ERROR)}), "
            "so the same check may have caught another fault here."
        )


def _where_it_begins(hunt: Hunt, piece: int) -> str:
    mixtures = hunt.mixtures
    passed, failed = hunt.tally.bracket(piece)
    path, feature_index, step_names = mixtures.pieces[piece]
    has_a_gap = failed - passed > 1
    within = ""
    if step_names and (passed, failed) == (0, len(step_names)):
        return f"Nothing between the two sides' {say_name(path[-1])} could be tested."
    if step_names:
        # A phrase, such as "a before b", names its own subject. A version does not.
        is_a_phrase = " " in step_names[failed - 1]
        spelt_steps = [f'"{name}"' if is_a_phrase else name for name in step_names]
        first_bad = spelt_steps[failed - 1]
        if passed:
            last_good = spelt_steps[passed - 1]
        elif has_a_gap:
            last_good = "as on the good side"
        else:
            last_good = "the good side's"
        at = "" if is_a_phrase else f"{say_name(path[-1])} "
    else:
        feature = mixtures.domain.space.features[feature_index]
        rows = (mixtures.row(mixtures.moved(GOOD_END, piece, steps)) for steps in (passed, failed))
        last_good, first_bad = (say_value(feature.values[row[feature_index]]) for row in rows)
        at = f"{say_name(feature.name)} = "
        if isinstance(feature.values, Real):
            within = f", {feature.values.say_tolerance()}"
    if has_a_gap:
        return (
            f"It begins after {at}{last_good}, and at {first_bad} at the latest; the values tried "
            "between them are forbidden or could not be tested."
        )
    return f"It begins at {at}{first_bad}{within}: {last_good} still gave the good label."


def _on_other_outcomes(hunts: Sequence[Hunt], origin: Origin) -> Iterator[str]:
    """Mention the runs that neither passed nor had any of the failures that were explained."""
    explained = {
        trial.mix
        for hunt in hunts
        for trial in hunt.trials
        if trial.outcome not in BROKEN and not origin.settings.flaky
    }
    matcher = hunts[0].matcher
    errors: Counter[Gist] = Counter()
    first_lines: dict[Gist, str] = {}
    labels = []
    for mix, run, outcome in hunts[0].trials:
        if outcome not in BROKEN or mix in explained or run.stopped_after:
            continue
        if any(matcher.likeness(hunt.failure, run) is Likeness.SAME for hunt in hunts[1:]):
            continue
        if error := matcher.reader.choose(run.lines, matcher.harmless):
            errors[matcher.reader.gist(error.text)] += 1
            first_lines.setdefault(matcher.reader.gist(error.text), error.text)
        else:
            labels.append(say_label(origin, run.label))
    if errors:
        commonest = [
            f'"{shorten(first_lines[gist], _WIDEST_OTHER_ERROR)}"'
            for gist, _ in errors.most_common(_MOST_OTHER_ERRORS)
        ]
        if len(errors) > _MOST_OTHER_ERRORS:
            commonest.append(f"and {len(errors) - _MOST_OTHER_ERRORS:,} more")
        runs = counted(errors.total(), "run")
        yield f"{runs} failed in another way, which did not count: {'; '.join(commonest)}."
    if labels:
        listed = shorten(", ".join(dict.fromkeys(labels)), 200)
        yield f"{counted(len(labels), 'run')} neither passed nor failed in this way ({listed})."


def _on_ends(state: WhyState, review: Review, origin: Origin) -> Iterator[str]:
    meaning = origin.box.label_meaning
    printed = {answer.error_text for answer in state.answers}
    differ = len(printed) > 1 and "" not in printed
    good_fails = bool(
        review.good and meaning.is_status and not meaning.is_success(review.good.label)
    )
    if review.trouble == "same label" and differ and not meaning.measure:
        first = "The good side fails too, so mend that first if you can. " if good_fails else ""
        yield (
            f"{first}They printed different things. --error TEXT can name what only the bad one "
            "prints."
        )
    if good_fails and review.hunts and review.hunts[0].failure.has_the_good_label:
        yield (
            "Warning: the good side fails too, in another way. If it stops before your error can "
            "come, the cause includes innocent changes that only let the program get that far."
        )
    if review.good and review.hunts and meaning.kind is LabelKind.EXIT_STATUS:
        good, bad = review.good.label, review.hunts[0].bad_run.label
        if meaning.is_success(bad) and not meaning.is_success(good):
            yield (
                f"The good side gives {say_label(origin, good)}, and the bad one exit 0. Are they "
                "the right way round?"
            )


def _listed(mixtures: Mixtures, pieces: Sequence[int]) -> str:
    parts_by_change: dict[str, list[str]] = {}
    for piece in pieces[:_MOST_NAMES]:
        change, *parts = mixtures.pieces[piece].path
        parts_by_change.setdefault(say_name(change), []).extend(parts[-1:])
    listed = ", ".join(
        f"{change} ({', '.join(parts)})" if parts else change
        for change, parts in parts_by_change.items()
    )
    if len(pieces) > _MOST_NAMES:
        listed += f" and {len(pieces) - _MOST_NAMES:,} more"
    return listed
