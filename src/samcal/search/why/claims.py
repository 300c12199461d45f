"""From the state of a search to exactly what may be said of it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial

from samcal.search.interface import Answer
from samcal.search.labels import LabelKind
from samcal.search.measures import TOO_CLOSE
from samcal.search.origin import Origin
from samcal.search.results import Reason
from samcal.search.why.flaky import sureness
from samcal.search.why.mixtures import Mix, members
from samcal.search.why.narrowing import bracket
from samcal.search.why.results import (
    Cause,
    CauseWorkings,
    Exhibit,
    Restore,
    RestoredRuns,
    Shows,
    Trouble,
)
from samcal.search.why.state import MixtureRun, WhyState
from samcal.space.features.reals import Real
from samcal.space.values import Label
from samcal.space.wording import counted, say_name, say_value, shorten

_MOST_UNSHOWN = 8  # with more changes that nothing shows to be needed, no cause was found
_MOST_NAMES = 12
_STOPS = {"budget": "the budget ran out", "interrupted": "interrupted"}


def cause_of(
    search: WhyState, reason: Reason, origin: Origin, queries: int, restore: Restore
) -> Cause:
    """`reason` is why the search stopped, if it turns out to be unfinished."""
    mixtures, trials = search.mixtures, search.trials
    top = trials.top if search.bad else Mix(0)
    point = restore(mixtures.domain.space.decode(mixtures.row(top)))
    why: Reason | Trouble | None = search.trouble or (reason if search.plan() else None)
    if why is None and _mostly_untestable(search):
        why = "cannot test"
    flaky = why is None and search.settings.flaky
    failures, runs = _times(search)
    answers = [Answer(*run[:5]) for run in search.answers]
    return Cause(
        status="stopped" if why else "likely" if flaky else "found",
        changes={name: point.get(name) for name in _names(search, members(top.mask))},
        queries=queries,
        point=point,
        summary=_stopped(search, why, origin) if why else origin.hedge(_found(search, origin)),
        notes=(*origin.note_texts, *(() if why else _caveats(search)), *_of_ends(search, origin)),
        label=search.bad.label if search.bad else None,
        confidence=sureness(trials) if flaky else None,
        rate=failures / runs if flaky else None,
        reason=why,
        runs=RestoredRuns(mixtures.domain.space, answers, restore),
        _workings=CauseWorkings(
            domain=mixtures.domain,
            origin=origin,
            answers=answers,
            change_count=mixtures.count,
            row=mixtures.row(top),
            exhibits=[Exhibit(shows, Answer(*run[:5])) for shows, run in _exhibits(search)],
            trouble=search.trouble,
            good_side_varied=bool(search.clash and search.clash[0].row == mixtures.good),
        ),
    )


def _exhibits(search: WhyState) -> list[tuple[Shows, MixtureRun]]:
    if search.clash:
        return list(zip((Shows.FIRST_LABEL, Shows.SECOND_LABEL), search.clash, strict=True))
    if search.bad is None or search.trouble:
        good = [(Shows.GOOD_SIDE, search.good)] if search.good else []
        tries = search.runs_at(search.mixtures.everything)
        return good + [(Shows.BAD_SIDE, run) for run in tries[-1:]]
    failed = [run for run in search.runs_at(search.trials.top) if search.verdict(run) == "fail"]
    return [(Shows.CAUSE, failed[-1])]


def say_label(origin: Origin, label: Label) -> str:
    return shorten(origin.box.label_meaning.say(label), 200)


def _names(search: WhyState, changes: Sequence[int]) -> list[str]:
    mixtures = search.mixtures
    return [mixtures.domain.space.names[mixtures.features[change]] for change in changes]


def _listed(search: WhyState, changes: Sequence[int]) -> str:
    more = f" and {len(changes) - _MOST_NAMES:,} more" * (len(changes) > _MOST_NAMES)
    return ", ".join(map(say_name, _names(search, changes[:_MOST_NAMES]))) + more


def _times(search: WhyState) -> tuple[int, int]:
    """The failures and the runs among those that had the whole cause."""
    trials = search.trials
    reached = partial(search.mixtures.reached, top=trials.top)
    failures = sum(n for mix, n in trials.failures.items() if reached(mix) == trials.top.mask)
    return failures, failures + trials.gaps()[0]


def _untested(search: WhyState) -> list[int]:
    trials = search.trials
    return [c for c in members(trials.top.mask) if trials.untestable(trials.without(c))]


def _mostly_untestable(search: WhyState) -> bool:
    gaps = search.trials.gaps()
    unshown = sum(1 << change not in gaps for change in _untested(search))
    return unshown > _MOST_UNSHOWN or unshown == search.mixtures.count


def _found(search: WhyState, origin: Origin) -> str:
    assert search.good
    assert search.bad
    good, bad = (say_label(origin, end.label) for end in (search.good, search.bad))
    one = search.trials.top.mask.bit_count() == 1
    these = "this change" if one else "these changes"
    if search.settings.flaky:
        failures, runs = _times(search)
        percent = min(math.floor(1000 * sureness(search.trials)), 999) / 10
        return (
            f"Likely, with {percent:g}% confidence: {bad} needs {these}, and then came at a rate "
            f"of about {failures / runs:.0%} ({failures:,} of {counted(runs, 'run')}). That "
            "holds if the good point never fails."
        )
    if one:
        return f"Found: {these} alone turns {good} into {bad}, and did so again in a control."
    unless = ", where that could be tested" if _untested(search) else ""
    return (
        f"Found: {these} together turn {good} into {bad}, and did so again in a control. "
        f"With any one left out, they do not{unless}."
    )


def _stopped(search: WhyState, why: Reason | Trouble, origin: Origin) -> str:
    say, tries = partial(say_label, origin), search.runs_at(search.mixtures.everything)
    if search.clash:
        first, second = search.clash
        ends = {Mix(0): "the good point", search.mixtures.everything: "the bad point"}
        which = next((name for mix, name in ends.items() if mix == first.mix), "the same changes")
        advice = (
            "If the failure comes only sometimes, go on with flaky."
            if first.mix != Mix(0)
            else "A run may have left something behind, or the failure needs no change at all."
        )
        return (
            f"Stopped, and no cause is claimed: a control differs, as {which} gave "
            f"{say(first.label)} and later {say(second.label)}. {advice}"
        )
    if why == "same label":
        times = f", the bad one {len(tries):,} times" * (len(tries) > 1)
        same = f"the good and the bad point both gave {say(tries[0].label)}{times}"
        return f"Stopped: {same}, so there is no difference to explain."
    if search.trouble:
        which = "good" if search.good and search.good.ending in search.untestable else "bad"
        if search.good and (search.good if which == "good" else tries[-1]).label == TOO_CLOSE:
            return f"Stopped: the {which} point itself is {TOO_CLOSE}."
        return f"Stopped: the {which} point itself cannot be tested."
    stop = "too few mixtures could be tested" if why == "cannot test" else _STOPS.get(why, why)
    if not search.bad:
        return f"Stopped ({stop}) before the bad point had given another label than the good one."
    left = counted(search.trials.top.mask.bit_count(), "change")
    return (
        f"Stopped ({stop}): {say(search.bad.label)} came with {left} of "
        f"{search.mixtures.count:,}, which is not yet confirmed as the cause."
    )


def _caveats(search: WhyState) -> Iterator[str]:
    trials = search.trials
    if untested := _untested(search):
        yield (
            f"It is not shown that {_listed(search, untested)} must be there: the run without "
            f"{'it' if len(untested) == 1 else 'each'} gave neither the good label nor the bad."
        )
    top = trials.top
    if tied := [c for c in members(top.mask) if trials.without(c) != top.only(~(1 << c))]:
        yield f"The constraints do not allow {_listed(search, tied)} to be left out alone."
    if not search.settings.flaky and trials.gaps()[0]:
        yield (
            "A run with all of these changes, and others, gave the good label. Either another "
            "change cures the failure, or it comes only sometimes and needs flaky."
        )
    yield from (_beginning(search, change) for change in trials.ordered())
    skips = [a for a in search.answers if a.mix is not None and search.verdict(a) == "skip"]
    if skips:
        labels = shorten(", ".join(dict.fromkeys(say_value(a.label) for a in skips)), 200)
        yield f"{counted(len(skips), 'run')} gave another label ({labels}), and told nothing."


def _beginning(search: WhyState, change: int) -> str:
    mixtures, steps = search.mixtures, bracket(search.trials, change)
    at = mixtures.features[change]
    feature = mixtures.domain.space.features[at]
    rows = (mixtures.row(mixtures.moved(Mix(0), change, own)) for own in steps)
    before, value = (say_value(feature.values[row[at]]) for row in rows)
    name = say_name(feature.name)
    if steps[1] - steps[0] > 1:
        return (
            f"It begins after {name} = {before}, and at {value} at the latest; the values tried "
            "between them are forbidden or could not be tested."
        )
    within = f", {feature.values.say_tolerance()}" if isinstance(feature.values, Real) else ""
    return f"It begins at {name} = {value}{within}: {before} still gave the good label."


def _of_ends(search: WhyState, origin: Origin) -> Iterator[str]:
    said = {own.said for own in search.answers}
    if (
        search.trouble == "same label"
        and len(said) > 1
        and "" not in said
        and not origin.box.label_meaning.measure
    ):
        yield "They printed different things. A label such as regex:PATTERN can tell them apart."
    if (
        search.good
        and search.bad
        and origin.box.label_meaning.kind is LabelKind.EXIT_STATUS
        and search.bad.label == 0
    ):
        good = say_label(origin, search.good.label)
        yield f"The good point gives {good}, and the bad one exit 0. Are they the right way round?"
