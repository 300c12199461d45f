"""One `samcal why`, from its options to its exit status."""

from __future__ import annotations

import json
import math
import shlex
import threading
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import click

from samcal.cli.group import CommandLine, say
from samcal.cli.job import Job, exit_status
from samcal.cli.progress import Narrator
from samcal.cli.two_sides import sides_among
from samcal.errors import UsageError
from samcal.report.cause_text import cause_text, say_bisection
from samcal.report.words import Words
from samcal.run.study import Study
from samcal.run.tasks import WhyTask
from samcal.search.why.hunt import Hunt
from samcal.search.why.mixtures import members
from samcal.search.why.results import Cause, Shows, Undoing, cause_workings
from samcal.search.why.search import WhySearch, seconds_before_a_hang
from samcal.search.why.sentences import note_on_builds, note_on_lookalike_commit, say_size
from samcal.search.why.trials import Outcome
from samcal.search.why.undoing import Mending
from samcal.sides.mixing import Sides
from samcal.space.wording import counted, say_name

_MORE_TIME = 10  # times the limit at which a run was stopped


def run_why(line: CommandLine, options: Mapping[str, Any]) -> int:
    if not sides_among(options):
        raise UsageError(
            "say what works and what does not: --good-rev for edits in git, --good-dir and "
            "--bad-dir for folders, --good-file and --bad-file, --good-env and --bad-env, or "
            "--good and --bad for arguments"
        )
    job = Job(WhyTask, line, options)
    if job.task.box is None and options["error"] is not None:
        raise UsageError(
            "--error needs what a run printed, and --interactive asks only for a label. Give your "
            "error a label of its own, or use samcal ask and samcal tell --output"
        )
    return job.run(lambda study: WhyNarrator(study, job.words(study)), partial(_show, job))


def _show(job: Job[Cause], cause: Cause) -> None:
    if job.as_json:
        click.echo(json.dumps(_with_real_values(cause, job.sides)))
    else:
        click.echo(cause_text(cause, job.sides, str(job.journal_path)).rstrip("\n"))
    if advice := "\n".join(_advice(cause, job)):
        if exit_status(cause) or job.as_json:
            say(advice)
        else:
            click.echo(f"\n{advice}")


def _with_real_values(cause: Cause, sides: Sides) -> dict[str, Any]:
    """Return a cause for `--json`, with values in place of stand-ins. Secrets stay masked."""
    words = Words.of(cause, sides).within(cause_workings(cause).step)

    def real(values: dict[str, Any]) -> dict[str, Any]:
        return {name: words.real_value(name, value) for name, value in values.items()}

    def shown(text: Any) -> Any:
        return sides.masker.shown(text) if isinstance(text, str) else text

    members = cause.to_dict()
    for key in ("changes", "point", "undo"):
        members[key] = members[key] and real(members[key])
    for key in ("label", "summary", "error"):
        members[key] = shown(members[key])
    members["causes"] = [real(changes) for changes in members["causes"]]
    members["errors"] = [shown(error) for error in members["errors"]]
    members["places"] = [
        {"file": file, "line": lines.bad.start, "function": lines.function or None}
        for finding in cause_workings(cause).findings[:1]
        for file, *names in finding.marked or [piece.path for piece in finding.pieces]
        if (part := words.within(finding.step).text_at((file, *names))) and (lines := part.lines)
    ]
    return members


def _advice(cause: Cause, job: Job[Cause]) -> Iterator[str]:
    """Yield what the user may want to do next."""
    workings = cause_workings(cause)
    if cause.status != "stopped":
        yield from _advice_after_a_cause(cause, job)
    elif workings.good_side_varied:
        yield "Give each run a folder of its own with {tmp}, and start a new journal."
    elif workings.trouble is None and cause.reason != "cannot test":
        yield job.resuming_advice(cause.queries, cause.reason)
    good_fails = False
    if not workings.findings and workings.trouble in ("same label", "cannot test"):
        meaning = workings.origin.box.label_meaning
        shown = {exhibit.shows: exhibit.answer for exhibit in workings.exhibits}
        good_label = shown[Shows.GOOD_SIDE].label
        good_fails = meaning.is_status and not meaning.is_success(good_label)
        if hint := job.sides.same_label_hint:
            yield hint
    may_be_flaky = workings.trouble in ("flaky", "same label") and not workings.good_side_varied
    if may_be_flaky and not good_fails and not workings.origin.settings.flaky:
        yield f"If the failure comes only sometimes: {job.going_on(flaky=True)}"


def _advice_after_a_cause(cause: Cause, job: Job[Cause]) -> Iterator[str]:
    workings = cause_workings(cause)
    undoing, sides = workings.undoing, job.sides
    may_find_all = not workings.origin.settings.find_all
    if workings.is_code and undoing and cause.undo:
        yield _to_undo(cause, undoing, job)
        return
    if workings.is_code and undoing and workings.step:
        if may_find_all and undoing.outcome is not Outcome.UNTESTABLE:
            yield _to_find_all(job)
        return

    # If more was undone than has been shown, a patch could lose edits that the user wants.
    mend = cause.undo if undoing and not undoing.other_pieces else None
    if undoing and mend and sides.are_paths(mend):
        yield _to_undo(cause, undoing, job)
    has_parts = any(parts.names for parts in workings.parts.values())
    if undoing and undoing.answer.stopped_after:
        seconds = math.ceil(_MORE_TIME * undoing.answer.stopped_after)
        patient = job.going_on(budget=None, timeout=seconds)
        yield f"If the mended bad side is only slow, give it longer:\n    {patient}"
    elif mend is None and may_find_all:
        yield _to_find_all(job)
    elif not has_parts and not workings.ends_share_a_label:  # `learn` could not tell those apart
        learn = job.going_on("learn", budget=None, all=None, error=None)
        yield f"To go on from these runs to the rules for every mixture:\n    {learn}"


def _to_undo(cause: Cause, undoing: Undoing, job: Job[Cause]) -> str:
    sides = job.sides
    row, left_out, revision = undoing.answer.key
    mixtures = sides.mixtures(cause_workings(cause).domain.space.decode(row), left_out, revision)
    patch = sides.patch(mixtures, of_bad_end=True) or ""
    _, has_secrets = sides.masker.masked_patch(patch)
    export = shlex.join(["samcal", "export", str(job.journal_path), "--format", "undo"])
    export += " --with-secrets" if has_secrets else ""
    what = "all that" if undoing.other_pieces else "just that"
    return f"To undo {what} in your files:\n    {export} | {sides.patch_command(patch)}"


def _to_find_all(job: Job[Cause]) -> str:
    line = job.going_on(budget=None, all=True)
    return f"To go on from these runs to every cause in the bad side:\n    {line}"


# Say how the search of `why` is going.

_CLOSING_CONTROLS = 2
_MOST_LISTED = 8  # pieces of the smallest failure


class WhyNarrator(Narrator[WhySearch]):
    findings_title = "The smallest failure so far:"

    def __init__(self, study: Study[Cause], words: Words) -> None:
        super().__init__(study)
        self._words = words
        self._told: set[str] = set()
        self._steps_told: set[object] = set()
        self._alarm: threading.Timer | None = None

    def state(self) -> str | None:
        """Say what is left. Steps are counted only while every run has told something."""
        standing = self.search.standing()
        stage = standing.stages[-1]
        if not standing.plan:
            return None
        if stage.state is None:
            assert stage.bisection
            return f"{counted(len(stage.bisection.suspects), 'commit')} left to tell apart"
        if not stage.review.hunts:
            return None
        hunt = stage.review.hunts[-1]
        if hunt.context.is_code and hunt.smallest == hunt.bad_end:
            return f"the cause is in {say_size(hunt.mixtures, Mending(hunt).mend)}"
        size = f"it fails with {say_size(hunt.mixtures, hunt.smallest.mask)}"
        if hunt.tally.broken or hunt.context.is_code:
            return size
        about = "at least" if hunt.settings.flaky or hunt.settings.find_all else "about"
        steps = len(standing.plan) if standing.plan[0].role == "control" else _steps_left(hunt)
        return f"{about} {counted(steps, 'step')} left; {size}"

    def findings(self) -> Sequence[str]:
        hunts = self.search.standing().review.hunts
        if not hunts or hunts[-1].smallest.mask.bit_count() > _MOST_LISTED:
            return []
        pieces = hunts[-1].mixtures.pieces
        paths = [pieces[piece].path for piece in members(hunts[-1].smallest.mask)]
        return [self._words.shown(": ".join([say_name(name), *parts])) for name, *parts in paths]

    def news(self, live: bool) -> Sequence[str]:
        search = self.search
        self._watch_for_a_hanging_end()
        standing = search.standing()
        lines = []
        hunts = standing.ends.hunts
        for hunt in [*hunts, *standing.review.hunts[1:]]:
            error = hunt.failure.kept_error
            if error and error.sought_text:
                sought, line = map(self._words.shown, (error.sought_text, error.line))
                lines.append(f'Keeping to runs that print "{sought}", as in: {line}')
            elif error:
                lines.append(f"Keeping to this error: {self._words.shown(error.text)}")
        lines += map(note_on_lookalike_commit, standing.lookalike_commits)
        for stage in standing.stages:
            if stage.bisection and stage.bisection.step not in self._steps_told and standing.plan:
                self._steps_told.add(stage.bisection.step)
                if said := say_bisection(stage.bisection, self._words):
                    lines.append("\n    ".join(said) + "\nSearching its hunks.")
        lines += filter(None, [note_on_builds(search.freshness, search.answers)])
        # Only the first stop is announced, as the limit creeps up with the slowest run.
        limits = (answer.stopped_after for answer in search.answers if answer.stopped_after)
        if limit := next(limits, None):
            lines.append(
                f"A mixture was stopped after {limit:g} s, many times as long as either side "
                "took. It gets longer if the answer depends on it. --timeout sets another limit."
            )
        new_lines = [line for line in dict.fromkeys(lines) if line not in self._told]
        self._told.update(new_lines)
        return new_lines

    def _watch_for_a_hanging_end(self) -> None:
        """Speak up if the second end takes far longer than the first, as nothing will stop it."""
        if self._alarm:
            self._alarm.cancel()
        answers = self.search.answers
        if len(answers) == 1 and self.search.stops_hangs and answers[0].seconds is not None:
            seconds = seconds_before_a_hang(answers[0].seconds)
            warning = (
                f"The other side has not ended after {seconds:g} s, many times as long as the "
                f"first took. If it hangs, press Ctrl-C and add --timeout {math.ceil(seconds)}, "
                "which makes the hang the failure."
            )
            self._alarm = threading.Timer(seconds, say, [warning])
            self._alarm.daemon = True
            self._alarm.start()


def _steps_left(hunt: Hunt) -> int:
    """Count roughly the runs to come, if no further change turns out to be needed."""
    tally = hunt.tally
    undecided = (hunt.smallest.mask & ~tally.needed()).bit_count()
    sizes = (omission.bit_count() for omission in tally.omissions() if omission)
    # These are the numbers of possibilities in the bisections that lie ahead.
    widths = [undecided + 1] if tally.needed() else [min(sizes, default=undecided), 2]
    if undecided <= 1:
        widths += [failed - passed for passed, failed in map(tally.bracket, tally.ordered_pieces())]
    return max(1, sum((width - 1).bit_length() for width in widths)) + _CLOSING_CONTROLS
