"""What a reader of a `Cause` should know beside its summary."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from samcal.search.interface import Answer, Freshness
from samcal.search.labels import LabelKind
from samcal.search.origin import Origin
from samcal.search.why.course import Position
from samcal.search.why.errors import Gist, Likeness
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import GOOD_END, Mixtures, members
from samcal.search.why.narrowing import bracket
from samcal.search.why.state import WhyState
from samcal.search.why.summaries import say_label
from samcal.search.why.trials import Outcome
from samcal.space.features.reals import Real
from samcal.space.wording import counted, say_name, say_value, shorten

_MOST_NAMES = 12
_MOST_KEPT_NAMES = 3
_MOST_OTHER_ERRORS = 3
_WIDEST_OTHER_ERROR = 100


def notes_on(
    position: Position,
    freshness: Freshness,
    answers: Sequence[Answer],
    origin: Origin,
    is_finished: bool,
) -> Iterator[str]:
    if note := note_on_builds(freshness, answers):
        yield note
    if position.kept.names:
        yield note_on_kept_files(position.kept.names)
    yield from map(note_on_decoy_commit, position.decoy_commits)
    if position.state:
        yield from _on_search(position.state, origin, is_finished)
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


def note_on_decoy_commit(commit: str) -> str:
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


def _on_search(state: WhyState, origin: Origin, is_finished: bool) -> Iterator[str]:
    review = state.review()
    if any(hunt.failure.least_likeness is Likeness.RENAMED for hunt in review.hunts):
        yield "The error also names a change that it does not need, so any name counted there."
    if is_finished and review.mend:
        yield from _on_mend(review.hunts[0], review.mend.pieces, bool(review.marked))
    elif is_finished:
        for hunt in state.hunts_of_causes():
            yield from _on_cause(hunt)
        yield from _on_decoys(review.hunts)
        yield from _on_other_values(review.hunts[0])
        if _have_a_change_in_common(state.hunts_of_causes()):
            yield (
                "Some causes lie in the same change. A later one may do no harm in the bad side, "
                "and fail only once an earlier one is undone."
            )
        if state.settings.find_all and review.hunts[-1].undo().outcome is Outcome.UNTESTABLE:
            yield "The rest of the bad side could not be tested, so it may hold more causes."
    if (is_finished and not state.ground.is_code) or (
        review.trouble == "flaky" and not review.clash
    ):
        yield from _on_other_outcomes(state, origin)
    yield from _on_ends(state, origin)


def _on_mend(hunt: Hunt, mend: int, has_marks: bool) -> Iterator[str]:
    pieces = members(mend)
    outcomes = {hunt.outcome_at(hunt.ceiling_without(mend & ~(1 << piece))) for piece in pieces}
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
    trials = hunt.trials
    top = trials.top
    untested = trials.untested_pieces()
    if len(untested) > 1 and untested == members(top.mask):
        yield (
            "These run only together, so the runs cannot say which is at fault: without any one "
            "of them, the run neither passed nor failed in this way."
        )
    elif untested and not hunt.ground.is_code:  # There the hunks are listed apart.
        it = "it" if len(untested) == 1 else "any one of them"
        yield (
            f"{_listed(hunt.mixtures, untested)} may be innocent, and only needed by the rest: "
            f"without {it}, the run neither passed nor failed in this way."
        )
    tied = [
        piece for piece in members(top.mask) if trials.without(piece) != top.without(1 << piece)
    ]
    if tied:
        yield f"The constraints do not allow {_listed(hunt.mixtures, tied)} to be left out alone."
    if not hunt.ground.settings.flaky and trials.gaps()[0]:
        yield (
            "A run with all of these changes, and others, gave the good label. Either another "
            "change cures the failure, or it comes only sometimes and needs flaky."
        )
    for piece in trials.ordered_pieces():
        yield _where_it_begins(hunt, piece)


def _have_a_change_in_common(hunts: Sequence[Hunt]) -> bool:
    changes = [hunt.mixtures.whole_changes(hunt.trials.top.mask) for hunt in hunts]
    return any(one & other for one, other in itertools.combinations(changes, 2))


def _on_decoys(hunts: Sequence[Hunt]) -> Iterator[str]:
    """Mention the decoys of the first hunt, unless a later one found them to be causes."""
    hunt, *later_hunts = hunts
    decoys = hunt.target.decoys
    for later in later_hunts:
        decoys &= ~later.trials.top.mask
    if decoys:
        yield (
            f"Not blamed: {_listed(hunt.mixtures, members(decoys))}. That failed in nearly the "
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
    passed, failed = bracket(hunt.trials, piece)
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


def _on_other_outcomes(state: WhyState, origin: Origin) -> Iterator[str]:
    """Mention the runs that neither passed nor had any of the failures that were explained."""
    hunts = state.review().hunts
    explained = {
        run.mix
        for hunt in hunts
        for run, outcome in hunt.judged
        if outcome in (Outcome.PASS, Outcome.FAIL) and not state.settings.flaky
    }
    reader = state.judge.reader
    errors: Counter[Gist] = Counter()
    first_lines: dict[Gist, str] = {}
    labels = []
    for run, outcome in hunts[0].judged:
        is_other = outcome in (Outcome.OTHER_FAILURE, Outcome.UNTESTABLE)
        if not is_other or run.mix in explained or run.answer.stopped_after:
            continue
        if any(hunt.likeness(run) is Likeness.SAME for hunt in hunts[1:]):
            continue
        if error := reader.choose(run.lines, state.judge.harmless):
            errors[reader.gist(error.text)] += 1
            first_lines.setdefault(reader.gist(error.text), error.text)
        else:
            labels.append(say_label(origin, run.answer.label))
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


def _on_ends(state: WhyState, origin: Origin) -> Iterator[str]:
    review = state.review()
    meaning = origin.box.label_meaning
    printed = {answer.error_text for answer in state.answers}
    differ = len(printed) > 1 and "" not in printed
    good_fails = bool(
        review.good and meaning.is_status and not meaning.is_success(review.good.answer.label)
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
        good, bad = review.good.answer.label, review.hunts[0].ceiling_run.answer.label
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
