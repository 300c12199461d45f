"""What the user should know about a result that rests on measurements."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from samcal.run.journal.state import Journal
from samcal.run.measuring.repeater import Repeater
from samcal.search.interface import RunKey
from samcal.search.measures import TOO_CLOSE, Measure
from samcal.space.wording import counted, say_changes, shorten

# A note is read on a screen, so it names only some points, each in a line or two.
_MOST_POINTS_NAMED = 12
_LONGEST_NAME = 200


def jobs_note(journal: Journal) -> list[str]:
    """Return a warning if runs at the same time would change each other's measurements."""
    measure, jobs = journal.box.label_meaning.measure, journal.settings.jobs
    if not measure or not measure.quantity.disturbed_by_jobs or jobs == 1:
        return []
    return [f"With {jobs} jobs, runs disturb each other's timings. One job is safer."]


def measure_notes(repeater: Repeater, journal: Journal) -> Iterator[str]:
    """Yield notes on what was measured, and on the points that it left in doubt."""
    if repeater.measure:
        yield from _amount_notes(repeater.measure, repeater)
    if repeater.too_close:
        yield _too_close_note(repeater, journal)
    if repeater.unsettled_runs:
        points = _name_points(repeater.unsettled_runs, repeater, journal)
        yield f"Not yet repeated until clear: {points}."


def _amount_notes(measure: Measure, repeater: Repeater) -> Iterator[str]:
    """Yield what the two sides measured or else all runs, and a word if all is at the floor."""
    quantity = measure.quantity
    amounts = [amount for at_point in repeater.measurements.values() for amount in at_point]
    if repeater.end_amounts:
        good, bad = map(measure.say, repeater.end_amounts)
        ends = f"The {quantity.name} is {good} on the good side and {bad} on the bad"
        if measure.threshold is None:
            yield f"{ends}, which is no clear difference."
        else:
            yield f"{ends}, so the threshold is {quantity.say(measure.threshold)}."
    elif amounts:
        runs = counted(len(amounts), "run")
        yield f"The {quantity.name} was {_say_range(measure, amounts)} in {runs}."
    if amounts and measure.may_be_floor(max(amounts)):
        yield (
            f"So little {quantity.name} is near the floor of what can be measured: the process "
            "that starts a program counts too, so the program itself may have used less."
        )


def _too_close_note(repeater: Repeater, journal: Journal) -> str:
    if repeater.measure:
        boundary = "threshold"
        advice = "Another threshold, with the same journal, uses these measurements again."
    else:
        boundary = "time limit"
        advice = "A longer timeout, with the same journal, settles them."
    points = _name_points(repeater.too_close, repeater, journal)
    return (
        f"{counted(len(repeater.too_close), 'point')} stayed {TOO_CLOSE}, being near the "
        f"{boundary}: {points}. Points like them that were not run may fall on either side. "
        f"{advice}"
    )


def _say_range(measure: Measure, amounts: Collection[float]) -> str:
    """Spell the lowest and the highest amount, or just one if they read the same."""
    lowest, highest = min(amounts), max(amounts)
    if measure.may_be_floor(highest) or measure.say(lowest) == measure.say(highest):
        return measure.say(highest)
    if measure.may_be_floor(lowest):
        return f"{measure.quantity.say(lowest)} or less to {measure.say(highest)}"
    return f"{measure.say(lowest)} to {measure.say(highest)}"


def _name_points(keys: Collection[RunKey], repeater: Repeater, journal: Journal) -> str:
    """Name points by how they differ from the good side, or else from every first value."""
    space = journal.space
    first_values = (0,) * len(space.features)
    baseline = space.decode(journal.ends.good if journal.ends else first_values)
    names = []
    for key in list(keys)[:_MOST_POINTS_NAMED]:
        name = shorten(say_changes(space.decode(key.row), baseline), _LONGEST_NAME)
        if repeater.measure and (amounts := repeater.measurements.get(key)):
            name += f" ({_say_range(repeater.measure, amounts)})"
        names.append(name)
    if len(keys) > len(names):
        names.append(f"and {len(keys) - len(names):,} more")
    return "; ".join(names)
