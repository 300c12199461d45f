"""What to know about a result that rests on measurements."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from samcal.run.journal.state import Journal
from samcal.run.measuring.repeater import Repeater
from samcal.search.interface import RunKey
from samcal.search.measures import TOO_CLOSE, Measure
from samcal.space.wording import counted, say_changes, shorten

_MOST_NAMED = 12


def jobs_note(journal: Journal) -> list[str]:
    measure, jobs = journal.box.label_meaning.measure, journal.settings.jobs
    if not measure or measure.kind != "time" or jobs == 1:
        return []
    return [f"With {jobs} jobs, runs disturb each other's timings. One job is safer."]


def measure_notes(judge: Repeater, journal: Journal) -> Iterator[str]:
    measure = judge.measure
    if measure and judge.end_values:
        good, bad = map(measure.say, judge.end_values)
        ends = f"The {measure.kind} is {good} on the good side and {bad} on the bad"
        if measure.threshold is None:
            yield f"{ends}, which is no clear difference."
        else:
            yield f"{ends}, so the threshold is {measure.say(measure.threshold)}."
    elif measure and (values := [value for own in judge.measurements.values() for value in own]):
        yield f"The {measure.kind} was {_span(measure, values)} in {counted(len(values), 'run')}."
    if judge.close:
        advice = (
            "Another threshold, with the same journal, uses these measurements again."
            if measure
            else "A longer timeout, with the same journal, settles them."
        )
        yield (
            f"{counted(len(judge.close), 'point')} stayed {TOO_CLOSE}, being near the "
            f"{'threshold' if measure else 'time limit'}: {_named(judge.close, judge, journal)}. "
            f"Points like them that were not run may fall on either side. {advice}"
        )
    if judge.unsettled_runs:
        yield f"Not yet repeated until clear: {_named(judge.unsettled_runs, judge, journal)}."


def _span(measure: Measure, values: Collection[float]) -> str:
    return " to ".join(dict.fromkeys(map(measure.say, (min(values), max(values)))))


def _named(keys: Collection[RunKey], judge: Repeater, journal: Journal) -> str:
    space, names = journal.space, []
    plain = space.decode(journal.ends.good if journal.ends else (0,) * len(space.features))
    for key in list(keys)[:_MOST_NAMED]:
        name = shorten(say_changes(space.decode(key.row), plain), 200)
        if judge.measure and (values := judge.measurements.get(key)):
            name += f" ({_span(judge.measure, values)})"
        names.append(name)
    return "; ".join(names) + f"; and {len(keys) - len(names):,} more" * (len(keys) > len(names))
